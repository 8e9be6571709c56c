"""Energy-Charts: the day-ahead auction among columns of generation, intraday prices and the price of carbon."""

import re

from batt_env.io.meters.tables.table import Table
from batt_env.io.prices.clocks import CENTRAL_EUROPE, Stamps
from batt_env.io.prices.layout import Layout
from batt_env.io.prices.options import DateOrder, PriceOptions
from batt_env.io.prices.stamps import read_price_stamps

_AUCTION = re.compile(r"Day.Ahead Au[ck]tion[^(]*(\((?P<zone>[^/]+?)\))?", re.IGNORECASE)
# Its header gives a local clock's offset on one day of the year.
_LOCAL_CLOCKS = {"Etc/GMT-1": CENTRAL_EUROPE, "Etc/GMT-2": None}


def recognise(table: Table) -> Layout | None:
    zones = {k: found["zone"] for k, name in enumerate(table.names) if (found := _AUCTION.match(name))}
    if not zones or not re.match(r"(Date|Datum) \(", table.names[0]):
        return None
    return Layout("Energy-Charts", table, zones, read_stamps=_read_stamps)


def _read_stamps(table: Table, usual_order: DateOrder | None, options: PriceOptions) -> Stamps:
    stamps = read_price_stamps(table, usual_order, options)
    return stamps._replace(clock=_LOCAL_CLOCKS.get(str(stamps.clock), stamps.clock), mark_ends=False)
