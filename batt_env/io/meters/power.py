"""A role's readings as mean power."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from batt_env.common.wording import counted
from batt_env.io.meters.false_readings import without_dropouts
from batt_env.io.meters.gaps import LONGEST_FILLED_GAP, gap_lengths
from batt_env.io.meters.options import MeterOptions
from batt_env.io.meters.readings import Column
from batt_env.io.meters.timeline import HOUR, Timeline
from batt_env.io.meters.units import UNITS, is_energy

_REGISTER = re.compile(r"cumul|register|lifetime|counter|stand\b", re.IGNORECASE)
_MOST_AT_ONCE = 0.2  # of the intervals, for registers that take turns: both count in the one that the tariff changes in
_MOST_MISSED = 0.1
_LARGEST_PLAIN_KW = 100  # above this a bare number could as well be watts


class Source(NamedTuple):
    """The arrays have one more value than there are stamps: NaN or False at the end that the file leaves open."""

    means_kw: np.ndarray
    was_read: np.ndarray
    is_stamped_at_end: bool
    description: str


def _is_register(values: pd.Series, column: Column, options: MeterOptions) -> bool:
    if options.readings or not is_energy(column.unit or "wh"):
        return options.readings == "cumulative"
    if (values == 0).mean() <= _MOST_MISSED:  # a logger may write 0 where it missed a total
        values = values[values != 0]
    changes = values.dropna().diff()
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    if not rises or falls > rises / 10:
        return False
    if _REGISTER.search(column.name) or (falls <= rises / 200 and (rises >= 40 or values.min() > 50 * changes.max())):
        return True
    if rises < 12:
        return False
    raise ValueError(
        f"the column {column.name!r} hardly ever falls, so it may be a running total; give --readings "
        "cumulative or interval"
    )


def _summed(parts: pd.DataFrame, columns: list[Column], options: MeterOptions) -> tuple[pd.Series, Column, bool]:
    """The sum of a role's columns, a column that stands for it, and whether it is a running total."""
    whole = columns[0]._replace(name=" + ".join(column.name for column in columns))
    if len(columns) == 1:
        return parts.iloc[:, 0], whole, _is_register(parts.iloc[:, 0], whole, options)
    if len({column.unit for column in columns}) > 1:
        raise ValueError(f"{whole.name!r} cannot be summed: their units differ")
    counts = parts.count(axis=1)
    in_turn = (counts > 1).sum() <= _MOST_AT_ONCE * (counts > 0).sum()  # each is blank while another counts
    held = parts.ffill().bfill().where(counts > 0, axis=0) if in_turn else parts
    register = _is_register(held.sum(axis=1, skipna=False), whole, options)
    for column in [] if options.readings else columns:
        falls = (parts[column.position].replace(0, np.nan).dropna().diff() < 0).mean()
        if falls > 0.01 if register else _is_register(parts[column.position], column, options):
            raise ValueError(f"{whole.name!r} cannot be summed: only some are running totals")
    counting = ((held.diff() if register else parts).abs() > 0).sum(axis=1)
    if whole.takes_turns and (counting > 1).sum() > _MOST_AT_ONCE * (counting > 0).sum() + 1:
        raise ValueError(
            f"{whole.name!r} are named like a tariff's registers, but count at the same time; choose with --columns, "
            "where a role named twice is summed"
        )
    total = parts.sum(axis=1, min_count=1) if in_turn and not register else held.sum(axis=1, skipna=False)
    return total, whole, register


def power_kw(timeline: Timeline, role: str, columns: list[Column], mark_ends: bool, options: MeterOptions) -> Source:
    parts = timeline.rows[[column.position for column in columns]].reset_index(drop=True)
    values, column, register = _summed(parts, columns, options)
    hours = timeline.step / HOUR
    unit = column.unit
    manner = ""
    if register:
        values = without_dropouts(values)
        # A register keeps counting through a gap. A fall is a reset, and that interval is unknown.
        rises = values.interpolate(limit_area="inside").diff()
        too_long = gap_lengths(values.isna().to_numpy()) * timeline.step > LONGEST_FILLED_GAP
        bridged = int((values.isna() & ~too_long).sum())
        values = rises.where((rises >= 0) & ~too_long)
        mark_ends = True
        manner = ", a cumulative register" + (
            f" with {counted(bridged, 'missing or false reading')} bridged" if bridged else ""
        )
    if options.annual_kwh and role == options.holds:
        if not 364 <= values.count() * hours / 24 <= 367 or values.sum() <= 0:
            raise ValueError("--annual-kwh needs one whole year of positive readings")
        values = values * options.annual_kwh / values.sum()
        unit = "kwh"
        manner = ", scaled to the annual total"
    elif unit is None:
        if len(values) >= 8760 and abs(values.sum() - 1) < 0.01:
            raise ValueError(
                f"{column.name!r} sums to 1, so it holds shares of a year; give the year's total with --annual-kwh"
            )
        if hours != 1 or values.abs().mean() > _LARGEST_PLAIN_KW:
            raise ValueError(f"it does not say what unit {column.name!r} is in; give --unit W, kW, Wh or kWh")
        unit = "kwh"
        manner = manner + " (assumed, since it names none; --unit overrides)"
    if register and not is_energy(unit):
        raise ValueError(f"a cumulative register holds energy, not {UNITS[unit].name}")
    means_kw = values.to_numpy() * UNITS[unit].size_kw(hours)
    padding = (0, 1) if mark_ends else (1, 0)
    was_read = np.pad(parts.notna().any(axis=1), padding)
    description = f"{role} from {column.name!r} in {UNITS[unit].name}{manner}"
    return Source(np.pad(means_kw, padding, constant_values=np.nan), was_read, mark_ends, description)
