"""NYISO's LBMP files, in Eastern time. Hours are stamped at their start, and real-time dispatches at their end."""

from batt_env.io.meters.tables.table import Table
from batt_env.io.prices.clocks import Stamps
from batt_env.io.prices.layout import Layout
from batt_env.io.prices.options import DateOrder, PriceOptions
from batt_env.io.prices.stamps import read_price_stamps
from batt_env.io.prices.table import column_named
from batt_env.io.prices.units import Unit

_DISPATCH_SECONDS = 300


def recognise(table: Table) -> Layout | None:
    prices = column_named(table, "lbmpmwhr?|(dam|rtd|twi)zonallbmp")
    times = column_named(table, "(rtdend)?timestamp|easterndatehour")
    if prices is None or times is None:
        return None
    name = column_named(table, "(zone)?name")
    zones = None if name is None else table.cells[name]
    layout = Layout("NYISO", table, {prices: None}, zones, Unit("USD", "MWh"), "America/New_York", "mdy")
    is_real_time = table.cells[times].str.contains(r"[ T]\d\d?:(?!00)\d\d").any()
    return layout._replace(read_stamps=_read_ends, dispatch_seconds=_DISPATCH_SECONDS) if is_real_time else layout


def _read_ends(table: Table, usual_order: DateOrder | None, options: PriceOptions) -> Stamps:
    return read_price_stamps(table, usual_order, options)._replace(mark_ends=True)
