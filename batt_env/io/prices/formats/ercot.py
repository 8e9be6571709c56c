"""ERCOT's settlement point prices, in Central time. Hours are numbered by their end, and quarters within them."""

from batt_env.io.meters.tables.table import Table
from batt_env.io.prices.tables.layout import Layout
from batt_env.io.prices.tables.table import column_named
from batt_env.io.prices.units import Unit


def recognise(table: Table) -> Layout | None:
    prices = column_named(table, "settlementpointprice")
    point = column_named(table, "settlementpoint(name)?")
    hours = column_named(table, "hourending|deliveryhour")
    if prices is None or point is None or hours is None or column_named(table, "deliverydate") is None:
        return None
    zones = table.cells[point].str.strip()
    if (kind := column_named(table, "settlementpointtype")) is not None:
        # A load zone has a second, energy-weighted price under the same name.
        zones = zones.mask(table.cells[kind].str.strip().str.endswith("EW"), zones + "_EW")
    if (flag := column_named(table, "repeatedhourflag|dstflag")) is not None:
        is_repeated = table.cells[flag].str.strip().str.upper().isin(("Y", "TRUE"))
        table.cells[hours] = table.cells[hours].mask(is_repeated, table.cells[hours].str.strip() + "X")
    layout = Layout("ERCOT", table, {prices: None}, zones, Unit("USD", "MWh"), "America/Chicago", "mdy")
    return layout._replace(mark_ends=True, intervals_an_hour=4)
