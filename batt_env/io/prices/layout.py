"""Where a table keeps its prices, and the choice of one zone's."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from batt_env.io.meters.tables.table import Table
from batt_env.io.meters.timeline import listed
from batt_env.io.prices.clocks import Stamps
from batt_env.io.prices.options import DateOrder, PriceOptions
from batt_env.io.prices.stamps import read_price_stamps
from batt_env.io.prices.units import Unit, unit_in
from batt_env.io.prices.zones import choose_zone

_MOST_LISTED = 20


class Layout(NamedTuple):
    """The fields from `unit` on are what the publisher's files leave unsaid."""

    publisher: str
    table: Table
    columns: dict[int, str | None]  # each column of prices, with its zone if it names one
    row_zones: pd.Series | None = None  # in a long form
    unit: Unit = Unit()
    clock: str | None = None
    date_order: DateOrder | None = None
    read_stamps: Callable[[Table, DateOrder | None, PriceOptions], Stamps] = read_price_stamps
    dispatch_seconds: int | None = None  # the usual length, where intervals may end at any second


def choose_series(layout: Layout, options: PriceOptions) -> tuple[Table, int, str | None]:
    """The rows of one zone, its column of prices, and its name."""
    table = layout.table
    columns = _named_columns(layout, options.column) if options.column else layout.columns
    zone = None
    if layout.row_zones is not None:
        zones = layout.row_zones.str.strip()
        if (lacking := zones.index[zones == ""]).size:
            raise ValueError(f"line {lacking[0]} names no zone")
        zone = choose_zone(list(zones.unique()), options.zone)
        table = table._replace(cells=table.cells[zones == zone])
    elif names := list(dict.fromkeys(filter(None, columns.values()))):
        zone = choose_zone(names, options.zone)
        columns = {k: name for k, name in columns.items() if name == zone}
    currency = options.currency or unit_in(options.unit or "").currency
    found = [k for k in columns if currency and unit_in(table.names[k]).currency == currency] or list(columns)
    if len(found) != 1:
        raise ValueError(
            f"it has {len(found) or 'no'} columns of prices; name one with --price-column: {_listing(table, found)}"
        )
    return table, found[0], zone


def _named_columns(layout: Layout, name: str) -> dict[int, str | None]:
    table = layout.table
    found = [k for k in range(len(table.names)) if table.name_of(k).lower() == name.strip().lower()]
    if not found:
        raise ValueError(f"it has no column {name!r}; --price-column can be: {_listing(table, [])}")
    return {k: layout.columns.get(k) for k in found}


def _listing(table: Table, columns: list[int]) -> str:
    return listed([repr(table.name_of(k)) for k in columns or range(len(table.names))], _MOST_LISTED)
