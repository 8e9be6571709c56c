"""Prices by the number of their hour or period in the day."""

import numpy as np

from batt_env.io.meters.tables.dates import parse_between
from batt_env.io.meters.tables.numbered import interval_seconds, parse_numbered
from batt_env.io.meters.tables.stamps import Clocks
from batt_env.io.meters.timeline import on_wall_clock
from batt_env.io.prices.clocks import HOUR_SECONDS, Stamps, as_seconds, clock_named, marks_ends
from batt_env.io.prices.options import PriceOptions
from batt_env.io.prices.tables.layout import Layout
from batt_env.io.prices.tables.table import column_named

_WITHIN_THE_HOUR = "(delivery|dispatch|opr)?(interval|quarter(hour)?|period)"
_PARTS_OF_AN_HOUR = (2, 4, 6, 12)


def numbered_stamps(
    layout: Layout, clocks: Clocks, days: np.ndarray, is_priced: np.ndarray, options: PriceOptions
) -> Stamps:
    """For the priced rows alone, since a table may keep a blank one for an hour that its day does not have."""
    are_hours = "period" not in clocks.parts
    column = clocks.parts["hour" if are_hours else "period"]
    name = layout.table.names[column]
    numbers, is_second_pass = parse_numbered(layout.table.cells[column])
    mark_ends = marks_ends(name) if layout.mark_ends is None else layout.mark_ends
    numbers = numbers - _first_number(numbers, mark_ends if are_hours else True, options)
    length_seconds = interval_seconds(days, numbers, are_hours)
    seconds = numbers * length_seconds
    if are_hours and (within := _within_the_hour(layout)):
        length_seconds = np.full(len(days), HOUR_SECONDS / within[1])
        seconds = seconds + within[0] * length_seconds
    clock = options.clock or clock_named(name) or layout.clock
    days, seconds, length_seconds = days[is_priced], seconds[is_priced], length_seconds[is_priced]
    times = on_wall_clock(days, seconds, length_seconds, days, clock or options.timezone)
    stamps = Stamps.at(as_seconds(times))._replace(length_seconds=length_seconds, clock=clock, is_settled=True)
    return stamps._replace(second_pass=is_second_pass[is_priced].astype(float)) if is_second_pass.any() else stamps


def _first_number(numbers: np.ndarray, mark_ends: bool | None, options: PriceOptions) -> int:
    """Hours are numbered from 0 by their start, or from 1 by their end."""
    if numbers.min() == 0:
        return 0
    if numbers.max() >= 24:
        return 1
    if options.stamps is None and mark_ends is None:
        raise ValueError(
            f"its hours run from {numbers.min():g} to {numbers.max():g}, so they could be numbered by either end; "
            "give --price-stamps start or end"
        )
    return int(options.stamps == "end" if options.stamps else bool(mark_ends))


def _within_the_hour(layout: Layout) -> tuple[np.ndarray, int] | None:
    """Each row's place in its hour, from 0, and how many an hour has."""
    table = layout.table
    column = column_named(table, _WITHIN_THE_HOUR)
    if column is None or table.kinds[column] != "number":
        return None
    places = parse_between(table.cells[column], 0, 60, "the number of an interval in its hour")
    count = layout.intervals_an_hour or (int(places.max()) if places.min() == 1 else 0)
    return (places - 1, count) if count in _PARTS_OF_AN_HOUR else None
