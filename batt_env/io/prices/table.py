"""Find a price file's table, with what sets it apart from a meter's: two header rows, and long runs of no price."""

import re

from batt_env.io.meters.tables.dotted_times import with_colons_in_times
from batt_env.io.meters.tables.table import DATE, Table, find_table, first_lines, kind_of
from batt_env.io.text import find_delimiter, join_quoted_lines, split_row

# Old exports garble the no-break spaces in "00 - 01".
_HOUR_RANGE = re.compile(r"^\s*(\d\d?)\D{0,3}[-–]\D{0,3}(\d\d?)\s*$")
_LONG_RUN = 100


class NoPricesError(ValueError):
    """It is no fault in one file or sheet among others."""


def find_price_table(text: str) -> Table:
    text, lines_cut = _without_unpriced_start(join_quoted_lines(text))
    table = with_colons_in_times(find_table(text))
    if table.names[-1] == "block":
        raise ValueError("it holds several tables, one beneath another; save each as a file of its own")
    table.cells.index += lines_cut
    return _with_hour_ranges(_with_both_header_rows(table))


def _without_unpriced_start(text: str) -> tuple[str, int]:
    """A table is found by its numbers, and a zone's first year can begin with months of "N/A"."""
    head = first_lines(text)
    delimiter = find_delimiter(head) or ","
    dated = [k for k, line in enumerate(head) if DATE.search(line)]
    if len(dated) <= _LONG_RUN and not any(_has_number(line, delimiter) for line in head):
        raise NoPricesError("no rows of prices were found")
    if len(dated) <= _LONG_RUN or any(_has_number(head[k], delimiter) for k in dated[:_LONG_RUN]):
        return text, 0
    lines = text.split("\n")
    first = next(k for k in dated if k + 1 in dated and k + 2 in dated)
    priced = next((k for k in range(first, len(lines)) if _has_number(lines[k], delimiter)), None)
    if priced is None:
        raise NoPricesError("no rows of prices were found")
    return "\n".join(lines[:first] + lines[priced:]), priced - first


def _has_number(line: str, delimiter: str) -> bool:
    return "number" in map(kind_of, split_row(line, delimiter))


def _with_both_header_rows(table: Table) -> Table:
    """Names above units, as Energy-Charts and Nord Pool's workbooks have them."""
    upper = table.preamble[-1] if table.preamble else []
    if table.names[0].lower() not in ("", "unit", "einheit") or sum(map(bool, upper)) < 2 or not upper[0]:
        return table
    upper = upper + [""] * len(table.names)
    names = [upper[0], *(f"{above} {below}".strip() for above, below in zip(upper[1:], table.names[1:], strict=False))]
    return table._replace(names=names, preamble=table.preamble[:-1])


def _with_hour_ranges(table: Table) -> Table:
    for index, kind in enumerate(table.kinds):
        if kind == "text" and table.cells[index].iloc[:_LONG_RUN].str.match(_HOUR_RANGE.pattern).all():
            table.cells[index] = table.cells[index].str.replace(_HOUR_RANGE, r"\1:00 - \2:00", regex=True)
            table.kinds[index] = "time"
    return table


def column_named(table: Table, pattern: str) -> int | None:
    """The first whose name matches, once it is cut down to lower-case letters and digits."""
    names = (re.sub(r"[\W_]", "", name.lower()) for name in table.names)
    return next((k for k, name in enumerate(names) if re.fullmatch(pattern, name)), None)
