"""Any other table: times, and either a column for each zone or a column that names each row's."""

import re

from batt_env.io.meters.tables.numbers import MISSING
from batt_env.io.meters.tables.table import Table, kind_of
from batt_env.io.prices.layout import Layout
from batt_env.io.prices.stamps import clock_columns
from batt_env.io.prices.table import column_named
from batt_env.io.prices.units import names_a_price
from batt_env.io.prices.zones import is_known_zone

_ZONES = "(price|bidding|load)?(zone|area|region)(name|code|id)?|p?node(name)?|hub|location|country|bzn|mapcode"
_BRACKETED = re.compile(r"\s*[(\[].*")


def recognise(table: Table) -> Layout:
    clocks = clock_columns(table)
    zones = column_named(table, _ZONES)
    taken = {*clocks.datetimes, *clocks.dates, *clocks.times, *clocks.counted, *clocks.parts.values(), zones}
    numbers = [k for k in range(len(table.names)) if k not in taken and _holds_numbers(table, k)]
    found = [k for k in numbers if names_a_price(table.names[k]) or _zone_in(table.names[k])] or numbers
    if zones is not None:
        return Layout("a plain table", table, dict.fromkeys(found), table.cells[zones])
    columns = {k: _zone_in(table.names[k]) for k in found}
    if len(found) > 1:  # --zone tells them apart by their names, whatever those are
        columns = {k: zone or _BRACKETED.sub("", table.name_of(k)) or table.name_of(k) for k, zone in columns.items()}
    return Layout("a plain table", table, columns)


def _holds_numbers(table: Table, column: int) -> bool:
    if table.kinds[column] == "number":
        return True
    first = next((cell for cell in table.cells[column].unique() if cell.strip().lower() not in MISSING), None)
    return names_a_price(table.names[column]) if first is None else kind_of(first) == "number"


def _zone_in(name: str) -> str | None:
    """A known zone that is the whole name but for its unit, or a word of it."""
    whole = _BRACKETED.sub("", name)
    if is_known_zone(whole):
        return whole
    # Two small letters could be any word: "de" in "prix de gros".
    words = [word for word in re.findall(r"[^\W_]+(?:-[A-Z]+)*", name) if len(word) > 2 or word.isupper()]
    zones = [word for word in words if is_known_zone(word)]
    return zones[0] if len(zones) == 1 and names_a_price(name) else None
