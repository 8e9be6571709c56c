"""SMARD's wholesale prices, in German or English: a column for each zone, on Germany's clock."""

import re

from batt_env.io.meters.tables.table import Table
from batt_env.io.prices.clocks import CENTRAL_EUROPE
from batt_env.io.prices.tables.layout import Layout
from batt_env.io.prices.tables.table import column_named
from batt_env.io.prices.zones import is_known_zone

_PRICES = re.compile(r"(?P<zone>.+?)\s*\[(€|Euro)/MWh\](?P<resolution>.*(aufl|resolution))?", re.IGNORECASE)


def recognise(table: Table) -> Layout | None:
    if column_named(table, "datum|datumvon|date|startdate") is None:
        return None
    found = {k: match for k, name in enumerate(table.names) if (match := _PRICES.match(name))}
    if not any(match["resolution"] or is_known_zone(match["zone"]) for match in found.values()):
        return None
    columns: dict[int, str | None] = {k: match["zone"] for k, match in found.items()}
    return Layout("SMARD", table, columns, clock=CENTRAL_EUROPE, date_order="dmy")
