"""A role's readings as mean power."""

import re

import numpy as np
import pandas as pd

from batt_env.io.meters.columns import Column
from batt_env.io.meters.gaps import LONGEST_FILLED_GAP, gap_lengths
from batt_env.io.meters.options import WATTS, MeterOptions
from batt_env.io.meters.timeline import HOUR, Timeline

_REGISTER = re.compile(r"cumul|register|lifetime|counter|stand\b", re.IGNORECASE)
_LARGEST_PLAIN_KW = 100  # above this a bare number could as well be watts
_UNIT_NAMES = {"w": "W", "kw": "kW", "mw": "MW", "wh": "Wh", "kwh": "kWh", "mwh": "MWh"}


def _is_register(values: pd.Series, column: Column, options: MeterOptions) -> bool:
    if options.readings or not (column.unit or "wh").endswith("h"):
        return options.readings == "cumulative"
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


def power_kw(
    timeline: Timeline, role: str, column: Column, mark_ends: bool, options: MeterOptions
) -> tuple[np.ndarray, str]:
    """One more value than there are stamps, NaN at the end that the file leaves open; and a description."""
    values = timeline.rows[role].reset_index(drop=True)
    hours = timeline.step / HOUR
    unit = column.unit
    register = _is_register(values, column, options)
    manner = ""
    if register:
        # A register keeps counting through a gap. A fall is a reset, and that interval is unknown.
        rises = values.interpolate(limit_area="inside").diff()
        too_long = gap_lengths(values.isna().to_numpy()) * timeline.step > LONGEST_FILLED_GAP
        bridged = int((values.isna() & ~too_long).sum())
        values = rises.where((rises >= 0) & ~too_long)
        mark_ends = True
        manner = ", a cumulative register" + (f" with {bridged} missing readings bridged" if bridged else "")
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
    if register and not unit.endswith("h"):
        raise ValueError(f"a cumulative register holds energy, not {_UNIT_NAMES[unit]}")
    means_kw = values.to_numpy() * WATTS[unit.removesuffix("h")] / 1000 / (hours if unit.endswith("h") else 1)
    padded = np.append(means_kw, np.nan) if mark_ends else np.append(np.nan, means_kw)
    return padded, f"{role} from {column.name!r} in {_UNIT_NAMES[unit]}{manner}"
