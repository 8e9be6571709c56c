"""Find a price file's table, with what sets it apart from a meter's: two header rows, and long runs of no price."""

import re

import numpy as np

from batt_env.io.meters.options import MeterOptions
from batt_env.io.meters.tables.day_rows import find_day_rows
from batt_env.io.meters.tables.dotted_times import with_colons_in_times
from batt_env.io.meters.tables.table import DATE, Table, find_table, first_lines, kind_of
from batt_env.io.prices.options import PriceOptions
from batt_env.io.prices.units import CURRENCY_CODES
from batt_env.io.text import find_delimiter, join_quoted_lines, split_row

MAX_LINE_CHARACTERS = 50_000
# Old exports garble the no-break spaces in "00 - 01".
_HOUR_RANGE = re.compile(r"^\s*(\d\d?)\D{0,3}[-–]\D{0,3}(\d\d?)\s*$")
_UNQUOTED_ZONE = re.compile(r'(?<=[,;\t])BZN\|[^,;\t\n"]*')  # ENTSO-E's bar would pass for the delimiter
_TYPES = ("Date", "HE", "String", "Number")
_SIGN = f"[€$£]|{CURRENCY_CODES.replace(' ', '|')}"
_AMOUNT = re.compile(rf'(?<![^,;\t"\n])(?:(-?)({_SIGN}) ?(-?\d[\d.]*)|(-?\d[\d.]*) ?({_SIGN}))(?![^,;\t"\n])')
_DATE_AND_HOUR = r"\s*(\d+[-/.]\d+[-/.]\d+) (\d\d?[xX*]?)\s*"
_LONG_RUN = 100


class NoPricesError(ValueError):
    """It is no fault in one file or sheet among others."""


def find_price_table(text: str, options: PriceOptions) -> Table:
    if max(map(len, first_lines(text))) > MAX_LINE_CHARACTERS:
        raise ValueError(f"a line is longer than the limit of {MAX_LINE_CHARACTERS:,} characters")
    text, currency = _with_bare_amounts(_UNQUOTED_ZONE.sub(r'"\g<0>"', join_quoted_lines(text)))
    table = _from_day_rows(text, options) or _from_interval_rows(text)
    return _with_column(table, "Currency", "text", currency) if currency else table


def _with_column(table: Table, name: str, kind: str, cells: object) -> Table:
    table.cells[len(table.names)] = cells
    return table._replace(names=[*table.names, name], kinds=[*table.kinds, kind])


def _from_day_rows(text: str, options: PriceOptions) -> Table | None:
    """With a row for each interval."""
    as_meter = MeterOptions(date_order=options.date_order, timezone=options.clock or options.timezone)
    if not (found := find_day_rows(text, as_meter)):
        return None
    table, stamps = found
    if stamps.typical_year:
        raise ValueError("its dates have no year")
    table = table._replace(names=[*table.names[:-1], "price"], notes=[*table.notes, *stamps.notes])
    return _with_column(table, "start", "datetime", np.datetime_as_string(stamps.times.to_numpy(), "m").astype(object))


def _from_interval_rows(text: str) -> Table:
    text, lines_cut = _without_unpriced_start(text)
    table = with_colons_in_times(find_table(text))
    if table.names[-1] == "block":
        raise ValueError("it holds several tables, one beneath another; save each as a file of its own")
    table.cells.index += lines_cut
    return _with_hours_apart(_with_hour_ranges(_with_both_header_rows(_without_trailer(table))))


def _without_trailer(table: Table) -> Table:
    """A report may close by counting its rows, in words."""
    kinds = set(map(kind_of, table.cells.iloc[-1]))
    return table._replace(cells=table.cells[:-1].copy()) if kinds <= {"text", "empty"} else table


def _with_hours_apart(table: Table) -> Table:
    """An hour's number may follow its date in one cell, as in 06/14/2025 01."""
    for index, kind in enumerate(table.kinds):
        if kind == "date" and table.cells[index].iloc[:_LONG_RUN].str.fullmatch(_DATE_AND_HOUR).all():
            parts = table.cells[index].str.extract(_DATE_AND_HOUR).fillna("")
            table.cells[index] = parts[0]
            return _with_column(table, f"hour of {table.names[index]}", "number", parts[1])
    return table


def _with_bare_amounts(text: str) -> tuple[str, str | None]:
    """Without the currency in cells such as €41.50 and 41.50 EUR, and that currency."""
    if not any(map(_AMOUNT.search, first_lines(text))):
        return text, None
    signs = sorted({found[2] or found[5] for found in _AMOUNT.finditer(text)})
    if len(signs) > 1:
        raise ValueError(f"its prices are in {', '.join(signs)}; keep those of one")
    return _AMOUNT.sub(r"\1\3\4", text), signs[0]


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
    """Names above units, as Energy-Charts and Nord Pool's workbooks have them, or above types, as ISO-NE does."""
    upper = table.preamble[-1] if table.preamble else []
    if table.names[0].lower() not in ("", "unit", "einheit", "h") or sum(map(bool, upper)) < 2 or not upper[0]:
        return table
    if table.names[0].lower() == "h" and upper[0] != table.names[0]:
        return table
    upper = upper + [""] * len(table.names)
    table = table._replace(names=["" if name in _TYPES else name for name in table.names])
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
