"""One table in several formats. In each, text stays text."""

import csv
import html
import io
import re
from collections.abc import Sequence
from typing import Any

from rich import box
from rich.table import Table

Cells = Sequence[Sequence[str]]
_LATEX_WORDS = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater", "|": "bar"}


def as_terminal_table(headers: Sequence[str], cells: Cells) -> Table:
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1), pad_edge=False, show_edge=False)
    for column, header in enumerate(headers):
        table.add_column(header, justify="right" if column else "left", overflow="fold")
    for row in cells:
        table.add_row(*row)
    return table


def as_csv(records: list[dict[str, Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value

    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: inert(value) for key, value in record.items()} for record in records)
    return text.getvalue()


def as_markdown(headers: Sequence[str], cells: Cells) -> str:
    def line(row: Sequence[str]) -> str:
        escaped = (re.sub(r"[\\`*\[\]<>|&$]|\b_|_\b", r"\\\g<0>", " ".join(cell.split())) for cell in row)
        return f"| {' | '.join(escaped)} |\n"

    return line(headers) + "|---" + "|--:" * (len(headers) - 1) + "|\n" + "".join(map(line, cells))


def as_latex(headers: Sequence[str], *groups: Cells) -> str:
    """A rule stands above each group of rows."""

    def escape(found: re.Match[str]) -> str:
        mark = found[0]
        return f"\\text{_LATEX_WORDS[mark]}{{}}" if mark in _LATEX_WORDS else "{[}" if mark == "[" else f"\\{mark}"

    def line(row: Sequence[str]) -> str:
        return " & ".join(re.sub(r"[\\~^<>|&%$#_{}\[]", escape, cell) for cell in row) + r" \\"

    begin = r"\begin{tabular}{l" + "r" * (len(headers) - 1) + "}"
    lines = [r"% needs \usepackage{booktabs}", begin, r"\toprule", line(headers)]
    lines += [each for cells in groups for each in (r"\midrule", *map(line, cells))]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def as_html(headers: Sequence[str], cells: Cells) -> str:
    head = "".join(f'<th scope="col">{html.escape(cell)}</th>' for cell in headers)
    rows = (
        f'<tr><th scope="row">{html.escape(name)}</th>'
        + "".join(f"<td>{html.escape(cell)}</td>" for cell in rest)
        + "</tr>"
        for name, *rest in cells
    )
    return f'<div class="table"><table><thead><tr>{head}</tr></thead><tbody>{"".join(rows)}</tbody></table></div>'
