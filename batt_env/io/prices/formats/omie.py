"""OMIE's marginalpdbc files, with no header: year, month, day, period, and the prices of Portugal and Spain."""

import re

from batt_env.io.meters.tables.table import Table
from batt_env.io.prices.clocks import CENTRAL_EUROPE
from batt_env.io.prices.tables.layout import Layout
from batt_env.io.prices.units import Unit

_NAMES = ["year", "month", "day", "hour", "PT", "ES"]  # the hours are quarters from October 2025


def recognise(table: Table) -> Layout | None:
    title = table.preamble[0][0] if table.preamble else ""
    if not re.fullmatch("MARGINALPDBC(PT)?", title) or table.kinds.count("number") != len(_NAMES):
        return None
    table = table._replace(names=[*_NAMES, *table.names[len(_NAMES) :]], notes=[])  # they tell of its closing star
    zones: dict[int, str | None] = {_NAMES.index(zone): zone for zone in ("PT", "ES")}
    return Layout("OMIE", table, zones, unit=Unit("EUR", "MWh"), clock=CENTRAL_EUROPE, mark_ends=True)
