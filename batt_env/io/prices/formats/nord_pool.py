"""Nord Pool's data portal, and its old Elspot sheets: a column for each zone, for each MWh."""

import re

from batt_env.io.meters.tables.table import Table
from batt_env.io.prices.clocks import CENTRAL_EUROPE
from batt_env.io.prices.tables.layout import Layout
from batt_env.io.prices.tables.table import column_named
from batt_env.io.prices.units import Unit

_PRICE = re.compile(r"Price \([A-Z]{3}(/MWh)?\)", re.IGNORECASE)


def recognise(table: Table) -> Layout | None:
    if column_named(table, "deliverystart.*") is not None:
        zones = {k: _PRICE.sub("", name).strip() or None for k, name in enumerate(table.names) if _PRICE.search(name)}
        return Layout("Nord Pool", table, zones, unit=Unit(energy="MWh"), date_order="dmy") if zones else None
    hours = column_named(table, "hours")
    if hours is None or not any("Elspot Prices" in cell for row in table.preamble for cell in row):
        return None
    zones = {
        k: name for k, name in enumerate(table.names) if name and table.kinds[k] not in ("date", "datetime", "time")
    }
    return Layout("Nord Pool", table, zones, clock=CENTRAL_EUROPE, date_order="dmy")
