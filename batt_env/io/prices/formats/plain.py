"""Any other table: times, and either a column for each zone or a column that names each row's."""

import re

from batt_env.io.meters.tables.numbers import MISSING
from batt_env.io.meters.tables.table import DATE, TIME, Table, kind_of
from batt_env.io.meters.words import other_commodity_in
from batt_env.io.prices.clocks import clock_named
from batt_env.io.prices.options import PriceOptions
from batt_env.io.prices.tables.layout import Layout, without_unit
from batt_env.io.prices.tables.long_form import with_whole_prices, zones_of_rows
from batt_env.io.prices.tables.stamps import clock_columns
from batt_env.io.prices.tables.table import NoPricesError
from batt_env.io.prices.units import names_a_part, names_a_price, words_in
from batt_env.io.prices.zones import is_known_zone

_BRACKETED_LETTERS = re.compile(r"\(([A-Z]{3,4})\)")


def recognise(table: Table, options: PriceOptions) -> Layout:
    clocks = clock_columns(table)
    times = [*clocks.datetimes, *clocks.dates, *clocks.times, *clocks.counted, *clocks.parts.values()]
    others = [k for k in range(len(table.names)) if k not in times]
    numbers = [k for k in others if _holds_numbers(table, k)]
    labels = [k for k in others if k not in numbers and table.kinds[k] == "text"]
    table = with_whole_prices(table, labels)
    columns = {k: _zone_in(table.names[k]) for k in _price_columns(table, numbers, options)}
    zones = zones_of_rows(table, times, labels, options.zone, knows_zones=not any(columns.values()))
    return Layout("a plain table", table, columns, zones, clock=_clock_in_titles(table))


def _price_columns(table: Table, numbers: list[int], options: PriceOptions) -> list[int]:
    """Of electricity, and without the parts of a price that stand beside it."""
    names = table.names
    found = [k for k in numbers if names_a_price(names[k]) or _zone_in(names[k])] or numbers
    electric = [k for k in found if not other_commodity_in(names[k])]
    if found and not electric and not options.column:
        raise NoPricesError(f"{names[found[0]]!r} is not a price of electricity")
    if any(names_a_part(names[k]) for k in electric):
        return [k for k in electric if not (names_a_part(names[k]) or "energy" in words_in(names[k]))] or electric
    return electric


def _holds_numbers(table: Table, column: int) -> bool:
    if table.kinds[column] == "number":
        return True
    first = next((cell for cell in table.cells[column].unique() if cell.strip().lower() not in MISSING), None)
    return names_a_price(table.names[column]) if first is None else kind_of(first) == "number"


def _zone_in(name: str) -> str | None:
    """A known zone that is the whole name but for its unit, or a word of it."""
    whole = without_unit(name)
    if is_known_zone(whole):
        return whole
    # Two small letters could be any word: "de" in "prix de gros".
    words = [word for word in re.findall(r"[^\W_]+(?:-[A-Z]+)*", name) if len(word) > 2 or word.isupper()]
    zones = [word for word in words if is_known_zone(word)]
    return zones[0] if len(zones) == 1 and names_a_price(name) else None


def _clock_in_titles(table: Table) -> str | None:
    """As in "All hours are Eastern Standard Time (EST)". A line with a time of its own tells when it was made."""
    lines = [line for line in map(" ".join, table.preamble) if not (DATE.search(line) or TIME.search(line))]
    return clock_named(" ".join(_BRACKETED_LETTERS.findall(" ".join(lines))))
