"""Energy-Charts: the day-ahead auction among columns of generation, intraday prices and the price of carbon."""

import re

from batt_env.io.meters.tables.table import Table
from batt_env.io.prices.tables.layout import Layout

_AUCTION = re.compile(r"Day.Ahead Au[ck]tion[^(]*(\((?P<zone>[^/]+?)\))?", re.IGNORECASE)


def recognise(table: Table) -> Layout | None:
    zones = {k: found["zone"] for k, name in enumerate(table.names) if (found := _AUCTION.match(name))}
    if not zones or not re.match(r"(Date|Datum) \(", table.names[0]):
        return None
    # Its header gives a local clock's offset on one day of the year.
    times = re.sub(r"(GMT|UTC)\+2", "local", re.sub(r"(GMT|UTC)\+1\b", "CET", table.names[0]))
    return Layout("Energy-Charts", table._replace(names=[times, *table.names[1:]]), zones, mark_ends=False)
