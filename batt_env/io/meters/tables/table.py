"""Find the table in a CSV file: its header, its rows, and what stands round them."""

import io
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from batt_env.io.meters.tables.blocks import Block, label_blocks
from batt_env.io.meters.tables.numbers import MISSING
from batt_env.io.meters.words import OBIS_CODE
from batt_env.io.text import find_delimiter, split_row

MAX_COLUMNS = 500
_CLOCK_KINDS = ("date", "time", "datetime")
_ROWS_FOR_A_TOTAL = 20  # with more undated rows than one in so many, they are readings
_LINES_SEARCHED = 300
_LONGEST_LINE = 20_000
_NUMBER = re.compile(r"[-+(]?[\d.,' ]*\d[\d.,]*(e[-+]?\d+)?\)?-?( ?[km]?wh?)?", re.IGNORECASE)
_MONTH = r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d{{1,2}}\1\d{{1,4}}|^\d\d?/\d\d?\b|{_MONTH}\.?[ ,-]+\d|\d[ -]{_MONTH}", re.IGNORECASE
)
TIME = re.compile(r"\d{1,2}:\d\d|\b\d{1,2} ?[ap]\.?m\b", re.IGNORECASE)
_OBIS_CODE = re.compile(OBIS_CODE)
_UNIT_CELL = re.compile(r"[(\[]?([km]?wh?|[-$%]?|°?[cf])[)\]]?", re.IGNORECASE)
_SUMMARY = re.compile(r"\W*(grand |sub)?(totals?|sum|summe|gesamt|average|mean|min(imum)?|max(imum)?)\b", re.IGNORECASE)


class Table(NamedTuple):
    """`cells` holds text, indexed by line number, with one numbered column for each of `names`.

    A `label` is what the file says of every row, such as "Active import (kW)". Where a row was gathered from
    several lines, `lines` has each column's own.
    """

    names: list[str]
    kinds: list[str]
    cells: pd.DataFrame
    preamble: list[list[str]]
    delimiter: str | None
    notes: list[str]
    label: str = ""
    lines: list[np.ndarray] | None = None

    def lines_of(self, index: int) -> np.ndarray:
        return self.lines[index] if self.lines else self.cells.index.to_numpy()

    def name_of(self, index: int) -> str:
        """A name that no other column has."""
        name = self.names[index]
        if name and [each.lower() for each in self.names].count(name.lower()) == 1:
            return name
        return f"{name} (column {index + 1})" if name else f"column {index + 1}"


def kind_of(cell: str) -> str:
    """ "datetime", "date", "time", "number", "text" or "empty"."""
    cell = cell.strip().lstrip("'")
    if _OBIS_CODE.fullmatch(cell):
        return "text"
    has_date, has_time = (len(cell) < 70 and bool(pattern.search(cell)) for pattern in (DATE, TIME))
    if has_date or has_time:
        return "date" * has_date + "time" * has_time
    return "empty" if not cell else "number" if len(cell) < 60 and _NUMBER.fullmatch(cell) else "text"


def first_lines(text: str) -> list[str]:
    return text[: _LINES_SEARCHED * _LONGEST_LINE].split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED]


def find_table(text: str) -> Table:
    head = first_lines(text)
    delimiter = find_delimiter(head)
    if delimiter == "," and 2 * sum(bool(re.fullmatch(r"\s*-?\d+,\d+\s*", line)) for line in head) > len(head):
        named_pair = any(re.search(r"[a-z].*,.*[a-z]", line, re.IGNORECASE) for line in head[:20])
        delimiter = "," if named_pair else None  # one column with decimal commas
    separator = delimiter or "\x1f"
    rows = [split_row(line, separator) for line in head]
    first, kinds = _first_data_row(rows)
    if len(kinds) == 1 and first and rows[first - 1] and rows[first - 1][0].lower() in MISSING:
        first -= 1  # a missing first reading, not a header
    above = [row for row in rows[:first] if any(row) and not (_is_summary_row(row) or _is_rule(row))]
    if above and _is_undated(above[-1], kinds):  # totals beneath the header
        above.pop()
    # One word above rows of many cells is a title, unless commas may have split their numbers.
    is_title = delimiter != "," and above and sum(map(bool, above[-1])) == 1 < kinds.count("number") - 1
    names = [] if is_title else _header(above, kinds)
    width = max(len(kinds), len(names), *map(len, rows[first:]))
    if width > MAX_COLUMNS:
        raise ValueError(f"it has {width} columns, above the limit of {MAX_COLUMNS}")
    body = io.BytesIO(text.split("\n", first)[-1].encode())
    try:
        cells = pd.read_csv(
            body, sep=separator, header=None, names=range(width), dtype=object, na_filter=False,
            skip_blank_lines=False, skipinitialspace=True, index_col=False,
        )  # fmt: skip
    except pd.errors.ParserError as error:
        cause = re.sub(
            r"line (\d+)", lambda found: f"line {int(found[1]) + first}", str(error).split("error: ")[-1].strip()
        )
        raise ValueError(f"its rows do not line up: {cause}") from None
    cells.index += first + 1
    if names and any(any(row[len(names) :]) for row in rows[first:] if row and not _is_summary_row(row)):
        hint = "; if commas are both the separator and the decimal mark, save it again with semicolons"
        raise ValueError(f"its rows have more cells than the {len(names)} in its header" + hint * (delimiter == ","))
    names, kinds = (each + [filler] * (width - len(each)) for each, filler in ((names, ""), (kinds, "empty")))
    return _with_data_rows(Table(names, kinds, cells, above[:-1] if any(names) else above, delimiter, []))


def _is_summary_row(row: list[str]) -> bool:
    return bool(_SUMMARY.match(next((cell for cell in row if cell), ""))) and any(
        kind_of(cell) == "number" for cell in row
    )


def _is_rule(row: list[str]) -> bool:
    return bool(re.fullmatch(r"[-=_*~#+]{3,}", "".join(row)))


def _is_undated(row: list[str], kinds: list[str]) -> bool:
    """Whether it has numbers, but nothing where other rows tell the time."""
    clock = [cell for cell, kind in zip(row, kinds, strict=False) if kind in _CLOCK_KINDS]
    return bool(clock) and not any(clock) and "number" in map(kind_of, row)


def _first_data_row(rows: list[list[str]]) -> tuple[int, list[str]]:
    """Data rows are the commonest shape of row that has a number. Returns the first one, and each column's kind."""
    shapes = [tuple(map(kind_of, row)) for row in rows]
    counts = Counter(shape for shape in shapes if "number" in shape)
    if not counts:
        raise ValueError(f"no rows of readings were found in its first {_LINES_SEARCHED} lines")
    usual = counts.most_common(1)[0][0]
    clock = [k for k, kind in enumerate(usual) if kind in _CLOCK_KINDS]
    anchors = clock or [usual.index("number")]

    def is_data(shape: tuple[str, ...]) -> bool:
        padded = shape + ("empty",) * len(usual)
        # A spreadsheet drops midnight from a date and time; a label before a date marks a preamble line.
        same_clock = all(padded[k][:4] == usual[k][:4] for k in anchors)
        return same_clock and not (padded[0] == "text" and "number" not in shape and usual[0] != "text")

    first = shapes.index(usual)
    while earlier := [k for k in range(first) if any(rows[k])]:
        if not is_data(shapes[earlier[-1]]):
            break
        first = earlier[-1]
    return first, list(usual)


def _header(above: list[list[str]], kinds: list[str]) -> list[str]:
    """The line above the data, joined to the line above that if it holds only units."""
    if not above or len(above[-1]) <= kinds.index("number") or "number" in map(kind_of, above[-1]):
        return []
    names = above[-1]
    units = [cell for cell, kind in zip(names, kinds, strict=False) if kind == "number"]
    if (
        len(above) > 1
        and len(above[-2]) == len(names) > 1
        and all(map(_UNIT_CELL.fullmatch, units))
        and all(name for name, kind in zip(above[-2][1:], kinds[1:], strict=False) if kind != "empty")
    ):
        above.pop()
        return [
            f"{name} {unit if re.search('[wW]', unit) else ''}".strip()
            for name, unit in zip(above[-1], names, strict=True)
        ]
    return names


def _with_data_rows(table: Table) -> Table:
    """Drop blank and ruled lines, further headers with their titles, totals and a footer.

    Anything else stays, to be refused by line.
    """
    names, kinds, cells = table.names, table.kinds, table.cells
    anchor = next((k for k, kind in enumerate(kinds) if kind in _CLOCK_KINDS), kinds.index("number"))
    doubtful = cells[~(cells[anchor].str.match(r"\s*'?[-+.,]?\d") & ~cells[0].str.match(_SUMMARY.pattern, case=False))]
    dropped = []
    notes = []
    blocks: list[Block] = []
    last_data = cells.index[-1]
    undated = doubtful[anchor].eq("") & doubtful.ne("").any(axis=1)
    has_few_undated = undated.sum() <= max(len(cells) / _ROWS_FOR_A_TOTAL, 1)
    title_line = None  # where a title of the header beneath could stand
    for line, *row in doubtful[::-1].itertuples():
        row = [cell.strip() for cell in row]
        words = "" if _is_rule(row) and len(kinds) > 1 else " ".join(filter(None, row))
        if (not words and len(kinds) > 1) or (line == title_line and _is_title(row, kinds)):
            if line == title_line:
                blocks[-1].titles.append(words)
                title_line = line - 1
        elif line < last_data and _is_header(row, names):
            blocks.append(Block(line, row, []))
            title_line = line - 1
        elif row != names:
            is_summary = any(_SUMMARY.match(cell) for cell in row[: anchor + 1])
            is_summary |= has_few_undated and _is_undated(row, kinds)
            is_footer = line == last_data and kind_of(row[anchor]) in ("text", "empty")
            if not (is_summary or (is_footer and "number" not in map(kind_of, row))):
                continue
            notes.append(f"line {line} is not a reading and was left out: {words[:40]!r}")
        dropped.append(line)
        last_data -= line == last_data
    table = table._replace(cells=cells.drop(dropped), notes=notes[::-1][:5])
    first = Block(0, names, [" ".join(row) for row in table.preamble[::-1]])
    names, labels = label_blocks([first, *blocks[::-1]], kinds, table.cells)
    if labels is None:
        return table
    return table._replace(names=[*names, "block"], kinds=[*kinds, "text"], cells=_with_column(table.cells, labels))


def _with_column(cells: pd.DataFrame, column: pd.Series) -> pd.DataFrame:
    return pd.concat([cells, column], axis=1, ignore_index=True)


def _is_header(row: list[str], names: list[str]) -> bool:
    """Words in just the places where the first header has them."""
    if row == names or sum(map(bool, names)) < 2:
        return row == names
    return [kind_of(cell) for cell in row] == ["text" if name else "empty" for name in names]


def _is_title(row: list[str], kinds: list[str]) -> bool:
    """It has words, and no number where the readings are."""
    readings = [kind_of(cell) for cell, kind in zip(row, kinds, strict=True) if kind == "number"]
    return "number" not in readings and bool(re.match(r"\W*[^\W\d]", " ".join(row)))
