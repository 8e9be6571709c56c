"""Interval data from utilities, inverters and spreadsheets."""

import re
from typing import Any

import numpy as np
import pandas as pd

from batt_env.files import PathLike
from batt_env.io.meters.columns import Column, choose_columns
from batt_env.io.meters.numbers import decimal_mark, parse_numbers
from batt_env.io.meters.options import WATTS, MeterOptions
from batt_env.io.meters.stamps import read_stamps
from batt_env.io.meters.table import find_table
from batt_env.io.meters.timeline import HOUR, Timeline, arrange, listed
from batt_env.io.text import naming, read_text

MAX_FILE_MB = 1024  # ten years of one-minute readings take about 140
LONGEST_FILLED_GAP = pd.Timedelta(hours=2)
_REGISTER = re.compile(r"cumul|register|lifetime|counter|stand\b", re.IGNORECASE)
_LARGEST_PLAIN_KW = 100  # above this a bare number could as well be watts
_UNIT_NAMES = {"w": "W", "kw": "kW", "mw": "MW", "wh": "Wh", "kwh": "kWh", "mwh": "MWh"}


def read_meter(path: PathLike, **options: Any) -> pd.DataFrame:
    """Mean power in each interval, as those of `load_kw`, `solar_kw`, `import_kw` and `export_kw` that the file has.

    The index is each interval's start on the wall clock, as a tariff sees it: the hour that clocks
    skip is absent, and the one they repeat appears twice. Gaps of up to two hours are filled; longer
    ones drop their days. `attrs["summary"]` says what was understood. Where the file is ambiguous, a
    ValueError names the option of `MeterOptions` that settles it.
    """
    settings = MeterOptions(**options)
    with naming(path):
        table = find_table(read_text(path, MAX_FILE_MB))
        stamps = read_stamps(table, settings)
        columns = choose_columns(table, stamps.columns, settings)
        decimal = settings.decimal or decimal_mark(
            [table.cells[each.position] for each in columns.values()], table.delimiter
        )
        numbers = {
            role: parse_numbers(table.cells[each.position], decimal, each.name) for role, each in columns.items()
        }
        timeline = arrange(pd.DataFrame(numbers, stamps.times), settings.timezone, not stamps.typical_year)
        notes = [*table.notes, *stamps.notes, *timeline.notes]
        step = timeline.step
        mark_ends = stamps.mark_ends if settings.stamps is None else settings.stamps == "end"
        if mark_ends is None:  # whole days that run from one step after midnight to midnight
            first, last = timeline.rows.index[[0, -1]]
            mark_ends = first - first.normalize() == step and last == last.normalize()
        power, descriptions = zip(
            *(_power_kw(timeline, role, each, mark_ends, settings) for role, each in columns.items()), strict=True
        )
        # Row i is the interval that begins at stamp i - 1, so the first row precedes the first stamp.
        starts = timeline.rows.index.insert(0, timeline.rows.index[0] - step)
        meter = pd.DataFrame(dict(zip(columns, power, strict=True)), starts)
        meter = _settle_directions(_mend_gaps(meter, step, notes), notes).sort_index(kind="stable")
    meter = meter.add_suffix("_kw").rename_axis("start")
    totals = ", ".join(
        f"{name} {meter[name].sum() * (step / HOUR):.2f} kWh (peak {meter[name].max():.3f} kW)" for name in meter
    )
    dates = f"{meter.index[0]:%Y-%m-%d %H:%M} to {meter.index[-1]:%Y-%m-%d %H:%M}"
    if stamps.typical_year:
        notes.append(f"it gives no year, so weekdays are those of {meter.index[0].year}; --year picks another")
    step_minutes = step / pd.Timedelta(minutes=1)
    meter.attrs = {
        "typical_year": stamps.typical_year,
        "step_minutes": step_minutes,
        "clock_changes": timeline.clock_changes,
        "summary": [
            "; ".join(descriptions),
            f"{step_minutes:g}-minute steps, stamped at their {'end' if mark_ends else 'start'}, {dates}",
            totals,
            *notes,
        ],
    }
    return meter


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


def _power_kw(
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
        too_long = _gap_lengths(values.isna().to_numpy()) * timeline.step > LONGEST_FILLED_GAP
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
    power_kw = values.to_numpy() * WATTS[unit.removesuffix("h")] / 1000 / (hours if unit.endswith("h") else 1)
    padded = np.append(power_kw, np.nan) if mark_ends else np.append(np.nan, power_kw)
    return padded, f"{role} from {column.name!r} in {_UNIT_NAMES[unit]}{manner}"


def _gap_lengths(missing: np.ndarray) -> np.ndarray:
    runs = np.cumsum(~missing)
    return np.bincount(runs, missing).astype(int)[runs] * missing


def _mend_gaps(meter: pd.DataFrame, step: pd.Timedelta, notes: list[str]) -> pd.DataFrame:
    present = np.flatnonzero(meter.notna().all(axis=1))
    if not len(present):
        raise ValueError("no row has a reading in every column; choose the columns with --columns")
    if (trimmed := len(meter) - (present[-1] + 1 - present[0]) - 2) > 0:
        notes.append(f"{trimmed + 1} rows at its ends lack readings and were left out")
    meter = meter.iloc[present[0] : present[-1] + 1]
    lengths = np.max([_gap_lengths(meter[name].isna().to_numpy()) for name in meter], axis=0)
    days = meter.index.normalize()
    lost = days.isin(days[lengths * step > LONGEST_FILLED_GAP])
    filled = meter.index[(lengths > 0) & ~lost]
    if len(filled):
        notes.append(
            f"{len(filled)} intervals in short gaps were filled: {listed(list(filled.strftime('%Y-%m-%d %H:%M')))}"
        )
    if lost.any():
        dates = list(days[lost].unique().strftime("%Y-%m-%d"))
        notes.append(f"{len(dates)} days with a gap of over two hours were dropped: {listed(dates)}")
    if lost.all():
        raise ValueError("every day has a gap of over two hours")
    if not lengths.any():
        notes.append("no gaps")
    return meter.reset_index(drop=True).interpolate().set_axis(meter.index)[~lost]


def _settle_directions(meter: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Make every column positive, and call a meter's two directions import and export whatever the file calls them."""
    meter = meter.copy()
    for name in meter.columns.intersection(["load", "solar", "export"]):
        if meter[name].min() < 0 and meter[name].max() <= -0.01 * meter[name].min():
            meter[name] = -meter[name]
            notes.append(f"{name} was negative throughout, and its sign was turned")
    if {"load", "solar"} == set(meter) and (meter["load"][meter["solar"] > 0] == 0).mean() > 0.2:
        notes.append(
            "consumption is often zero while there is generation, so the two are the meter's import and export"
        )
        meter = meter.rename(columns={"load": "import", "solar": "export"})
    signed = (
        "net"
        if "net" in meter
        else "load"
        if "load" in meter and meter["load"].min() < -0.02 * meter["load"].max()
        else None
    )
    if signed:
        if {"import", "export"} & set(meter):
            raise ValueError(
                f"its {signed} column goes negative beside import and export; choose the columns with --columns"
            )
        net_kw = meter.pop(signed)
        meter["import"] = net_kw.clip(lower=0)
        meter["export"] = (-net_kw).clip(lower=0)
        notes.append(f"{signed} is a net flow, and was split into import and export")
    return meter[[name for name in ("load", "solar", "import", "export") if name in meter]]
