"""NYISO's LBMP files, in Eastern time. Hours are stamped at their start, and real-time dispatches at their end."""

import re

from batt_env.io.meters.tables.table import Table
from batt_env.io.prices.tables.layout import Layout
from batt_env.io.prices.tables.table import column_named
from batt_env.io.prices.units import Unit

_DISPATCH_SECONDS = 300
_COMMITMENT_SECONDS = 900  # the look-ahead to dispatch runs each quarter of an hour


def recognise(table: Table) -> Layout | None:
    prices = column_named(table, "lbmpmwhr?|(dam|rtd|twi)zonallbmp")
    times = column_named(table, "(rtdend)?timestamp|easterndatehour")
    if prices is None or times is None:
        return None
    name = column_named(table, "(zone)?name")
    zones = None if name is None else table.cells[name]
    layout = Layout("NYISO", table, {prices: None}, zones, Unit("USD", "MWh"), "America/New_York", "mdy")
    minutes = set(re.findall(r"[ T]\d\d?:(\d\d)", "\n".join(table.cells[times].unique())))
    if minutes <= {"00"}:
        return layout
    step_seconds = _COMMITMENT_SECONDS if minutes <= {"00", "15", "30", "45"} else _DISPATCH_SECONDS
    return layout._replace(mark_ends=True, dispatch_seconds=step_seconds)
