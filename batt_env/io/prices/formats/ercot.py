"""ERCOT's settlement point prices, in Central time. Hours are numbered by their end, and quarters within them."""

import numpy as np

from batt_env.io.meters.tables.dates import parse_between, split_stamps
from batt_env.io.meters.tables.table import Table
from batt_env.io.prices.clocks import HOUR_SECONDS, Stamps, as_seconds
from batt_env.io.prices.layout import Layout
from batt_env.io.prices.options import DateOrder, PriceOptions
from batt_env.io.prices.stamps import read_days
from batt_env.io.prices.table import column_named
from batt_env.io.prices.units import Unit

_DATE = "deliverydate"
_HOUR = "hourending|deliveryhour"
_QUARTER_SECONDS = 900


def recognise(table: Table) -> Layout | None:
    prices = column_named(table, "settlementpointprice")
    point = column_named(table, "settlementpoint(name)?")
    if prices is None or point is None or None in (column_named(table, _DATE), column_named(table, _HOUR)):
        return None
    zones = table.cells[point].str.strip()
    if (kind := column_named(table, "settlementpointtype")) is not None:
        # A load zone has a second, energy-weighted price under the same name.
        zones = zones.mask(table.cells[kind].str.strip().str.endswith("EW"), zones + "_EW")
    return Layout("ERCOT", table, {prices: None}, zones, Unit("USD", "MWh"), "America/Chicago", "mdy", _read_stamps)


def _read_stamps(table: Table, usual_order: DateOrder | None, options: PriceOptions) -> Stamps:
    cells = table.cells
    days = read_days(table, split_stamps(cells[column_named(table, _DATE)])[0], usual_order, options)
    hours = cells[column_named(table, _HOUR)].str.replace(r"(:00)+\s*$", "", regex=True)
    seconds = HOUR_SECONDS * (parse_between(hours, 1, 24, "an hour ending, from 1 to 24") - 1)
    length_seconds = HOUR_SECONDS
    if (quarter := column_named(table, "deliveryinterval")) is not None:
        length_seconds = _QUARTER_SECONDS
        seconds += _QUARTER_SECONDS * (parse_between(cells[quarter], 1, 4, "a quarter of an hour, from 1 to 4") - 1)
    stamps = Stamps.at(as_seconds(days) + seconds)
    if (flag := column_named(table, "repeatedhourflag|dstflag")) is not None:
        stamps = stamps._replace(second_pass=cells[flag].str.strip().str.upper().isin(("Y", "TRUE")).to_numpy(float))
    return stamps._replace(length_seconds=np.full(len(cells), float(length_seconds)), mark_ends=False)
