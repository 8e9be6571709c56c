"""Where a table keeps its prices, and the choice of one zone's."""

import re
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from batt_env.io.meters.tables.table import Table
from batt_env.io.meters.timeline import listed
from batt_env.io.prices.clocks import Stamps
from batt_env.io.prices.options import DateOrder, PriceOptions
from batt_env.io.prices.tables.table import NoPricesError
from batt_env.io.prices.units import Unit, unit_in
from batt_env.io.prices.zones import choose_zone, zone_key

_MOST_LISTED = 20
_BRACKETED = re.compile(r"\s*[(\[].*")


class Layout(NamedTuple):
    """The fields from `unit` on are what the publisher's files leave unsaid."""

    publisher: str
    table: Table
    columns: dict[int, str | None]  # each column of prices, with its zone if it names one
    row_zones: pd.Series | None = None  # in a long form
    unit: Unit = Unit()
    clock: str | None = None
    date_order: DateOrder | None = None
    mark_ends: bool | None = None
    intervals_an_hour: int | None = None  # where they are numbered within their hour
    dispatch_seconds: int | None = None  # the usual length, where intervals may end at any second
    doubts_about: Callable[[str | None, Stamps], list[str]] | None = None  # of a zone's prices at these times


def without_unit(name: str) -> str:
    return _BRACKETED.sub("", name) or name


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
    elif names := _zones_among(table, columns, options.zone):
        zone = choose_zone(list(dict.fromkeys(names.values())), options.zone)
        columns = {k: name for k, name in names.items() if name == zone}
    currency = options.currency or unit_in(options.unit or "").currency
    found = [k for k in columns if currency and unit_in(table.names[k]).currency == currency] or list(columns)
    if not found:
        raise NoPricesError(f"none of its columns holds prices: {_listing(table, [])}")
    if len(found) > 1:
        flags = "--price-column" if zone else "--price-column or --zone"
        raise ValueError(f"it has {len(found)} columns of prices; name one with {flags}: {_listing(table, found)}")
    return table, found[0], zone


def _zones_among(table: Table, columns: dict[int, str | None], wanted: str | None) -> dict[int, str]:
    """Of several columns, those that name no known zone go by their own names, once any is taken for a zone."""
    names = {k: zone or without_unit(table.name_of(k)) for k, zone in columns.items()}
    is_wanted = wanted is not None and zone_key(wanted) in map(zone_key, names.values())
    return names if any(columns.values()) or (is_wanted and len(columns) > 1) else {}


def _named_columns(layout: Layout, name: str) -> dict[int, str | None]:
    table = layout.table
    found = [k for k in range(len(table.names)) if table.name_of(k).lower() == name.strip().lower()]
    if not found:
        raise ValueError(f"it has no column {name!r}; --price-column can be: {_listing(table, [])}")
    return {k: layout.columns.get(k) for k in found}


def _listing(table: Table, columns: list[int]) -> str:
    return listed([repr(table.name_of(k)) for k in columns or range(len(table.names))], _MOST_LISTED)
