"""ENTSO-E's day-ahead prices. The old layout names its zone in the header, and the new one in a column."""

import pandas as pd

from batt_env.io.meters.tables.table import Table
from batt_env.io.prices.clocks import HOUR_SECONDS, Stamps, as_times
from batt_env.io.prices.tables.layout import Layout
from batt_env.io.prices.tables.table import column_named

_ZONE_PREFIX = "BZN|"
_ZONES_OF_EXAA = ("DE-LU", "DE-AT-LU", "AT")
_QUARTER_HOURS_COUPLED = pd.Timestamp("2025-09-30 22:00")  # in UTC; it is midnight in Germany


def recognise(table: Table) -> Layout | None:
    prices = column_named(table, "dayahead.*")
    if prices is None or column_named(table, "mtu.*") is None:
        return None
    area = column_named(table, "area")
    if area is None:
        zone = next((name.removeprefix(_ZONE_PREFIX) for name in table.names if name.startswith(_ZONE_PREFIX)), None)
        return Layout("ENTSO-E", table, {prices: zone}, date_order="dmy", doubts_about=_other_auction)
    if (sequence := column_named(table, "sequence")) is not None:
        table = _main_auction(table, prices, table.cells[area], table.cells[sequence])
    return Layout("ENTSO-E", table, {prices: None}, table.cells[area].str.removeprefix(_ZONE_PREFIX), date_order="dmy")


def _other_auction(zone: str | None, stamps: Stamps) -> list[str]:
    is_early = as_times(stamps.wall_seconds) < _QUARTER_HOURS_COUPLED
    if zone not in _ZONES_OF_EXAA or not (is_early & (stamps.length_seconds < HOUR_SECONDS)).any():
        return []
    return [
        f"before October 2025, {zone}'s quarter-hour prices are from EXAA's own auction, and not the coupled one that "
        "tariffs follow; for that, download its hourly prices"
    ]


def _main_auction(table: Table, prices: int, areas: pd.Series, sequences: pd.Series) -> Table:
    """Sequence 1, or none, is the coupled auction. Germany and Austria also list a second one."""
    numbers = sequences.str.extract(r"(\d+)", expand=False).astype(float).fillna(1)
    is_priced = table.cells[prices].str.contains(r"\d")
    lowest = numbers.where(is_priced).groupby(areas).transform("min")
    is_other = lowest.notna() & (numbers != lowest)
    if (is_other & is_priced).any():
        table.notes.append("of a zone with several sequences, only the first was read")
    if (lowest > 1).any():
        table.notes.append(f"{areas[lowest > 1].iloc[0]} has no prices in Sequence 1, the main auction, but in another")
    return table._replace(cells=table.cells[~is_other])
