"""Find the table in a CSV file: its header, its rows, and what stands round them."""

import io
import re
from collections import Counter
from typing import NamedTuple

import pandas as pd

from batt_env.io.meters.numbers import MISSING
from batt_env.io.text import find_delimiter, split_row

MAX_COLUMNS = 500
_LINES_SEARCHED = 300
_NUMBER = re.compile(r"[-+(]?[\d.,' ]*\d[\d.,]*(e[-+]?\d+)?\)?-?( ?[km]?wh?)?", re.IGNORECASE)
_MONTH = r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d{{1,2}}\1\d{{1,4}}|^\d\d?/\d\d?\b|{_MONTH}\.?[ ,-]+\d|\d[ -]{_MONTH}", re.IGNORECASE
)
TIME = re.compile(r"\d{1,2}:\d\d|\b\d{1,2} ?[ap]\.?m\b", re.IGNORECASE)
_UNIT_CELL = re.compile(r"[(\[]?([km]?wh?|[-$%]?|°?[cf])[)\]]?", re.IGNORECASE)
_SUMMARY = re.compile(r"\W*(grand |sub)?(totals?|sum|summe|gesamt|average|mean|min(imum)?|max(imum)?)\b", re.IGNORECASE)


class Table(NamedTuple):
    """`cells` holds text, indexed by line number, with one numbered column for each of `names`."""

    names: list[str]
    kinds: list[str]
    cells: pd.DataFrame
    preamble: list[list[str]]
    delimiter: str | None
    notes: list[str]


def kind_of(cell: str) -> str:
    """ "datetime", "date", "time", "number", "text" or "empty"."""
    cell = cell.strip().lstrip("'")
    has_date, has_time = (len(cell) < 60 and bool(pattern.search(cell)) for pattern in (DATE, TIME))
    if has_date or has_time:
        return "date" * has_date + "time" * has_time
    return "empty" if not cell else "number" if len(cell) < 60 and _NUMBER.fullmatch(cell) else "text"


def find_table(text: str) -> Table:
    head = text.split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED]
    delimiter = find_delimiter(head)
    if delimiter == "," and 2 * sum(bool(re.fullmatch(r"\s*-?\d+,\d+\s*", line)) for line in head) > len(head):
        named_pair = any(re.search(r"[a-z].*,.*[a-z]", line, re.IGNORECASE) for line in head[:20])
        delimiter = "," if named_pair else None  # one column with decimal commas
    separator = delimiter or "\x1f"
    rows = [split_row(line, separator) for line in head]
    first, kinds = _first_data_row(rows)
    if len(kinds) == 1 and first and rows[first - 1] and rows[first - 1][0].lower() in MISSING:
        first -= 1  # a missing first reading, not a header
    above = [row for row in rows[:first] if any(row) and not _is_summary_row(row)]
    names = _header(above, kinds)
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
        raise ValueError(
            f"its rows have more cells than the {len(names)} in its header; if commas are both the separator and "
            "the decimal mark, save it again with semicolons"
        )
    names, kinds = (each + [filler] * (width - len(each)) for each, filler in ((names, ""), (kinds, "empty")))
    cells, notes = _data_rows(cells, names, kinds)
    return Table(names, kinds, cells, above[:-1] if any(names) else above, delimiter, notes)


def _is_summary_row(row: list[str]) -> bool:
    return bool(_SUMMARY.match(next((cell for cell in row if cell), ""))) and any(
        kind_of(cell) == "number" for cell in row
    )


def _first_data_row(rows: list[list[str]]) -> tuple[int, list[str]]:
    """Data rows are the commonest shape of row that has a number. Returns the first one, and each column's kind."""
    shapes = [tuple(map(kind_of, row)) for row in rows]
    counts = Counter(shape for shape in shapes if "number" in shape)
    if not counts:
        raise ValueError(f"no rows of readings were found in its first {_LINES_SEARCHED} lines")
    usual = counts.most_common(1)[0][0]
    clock = [k for k, kind in enumerate(usual) if kind in ("date", "time", "datetime")]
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
        and all(above[-2][1:])
    ):
        above.pop()
        return [
            f"{name} {unit if re.search('[wW]', unit) else ''}".strip()
            for name, unit in zip(above[-1], names, strict=True)
        ]
    return names


def _data_rows(cells: pd.DataFrame, names: list[str], kinds: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """Drop blank lines, repeated headers, totals and a footer. Anything else stays, to be refused by line."""
    anchor = next((k for k, kind in enumerate(kinds) if kind in ("date", "time", "datetime")), kinds.index("number"))
    doubtful = cells[~(cells[anchor].str.match(r"\s*'?[-+.,]?\d") & ~cells[0].str.match(_SUMMARY.pattern, case=False))]
    dropped = []
    notes = []
    last_data = cells.index[-1]
    for line, *row in doubtful[::-1].itertuples():
        row = [cell.strip() for cell in row]
        words = " ".join(filter(None, row))
        summary = any(_SUMMARY.match(cell) for cell in row[: anchor + 1])
        footer = line == last_data and kind_of(row[anchor]) in ("text", "empty") and "number" not in map(kind_of, row)
        if summary or footer or row == names or (not words and len(kinds) > 1):
            dropped.append(line)
            last_data -= line == last_data
            if words and row != names:
                notes.append(f"line {line} is not a reading and was left out: {words[:40]!r}")
    return cells.drop(dropped), notes[::-1][:5]
