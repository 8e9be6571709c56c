"""Put rows in order on an unbroken run of intervals, through clock changes and repeats."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from batt_env.common.wording import counted

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
MAX_INTERVALS = 30_000_000
_CHANGE_MONTHS = (3, 4, 9, 10, 11)
_LATEST_CHANGE_HOUR = 3


class Timeline(NamedTuple):
    """`rows` has one row for each interval that really passed, NaN where the file has none."""

    rows: pd.DataFrame
    step: pd.Timedelta
    clock_changes: int
    notes: list[str]


def listed(items: list[str], most: int = 4) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def _find_step(times: pd.DatetimeIndex) -> pd.Timedelta:
    distinct = times.round("min").unique().sort_values()
    if len(distinct) < 2:
        raise ValueError("it needs readings at two different minutes at least")
    spacings = pd.Series(distinct[1:] - distinct[:-1])
    step = spacings.mode()[0]
    minutes = f"{step / pd.Timedelta(minutes=1):g} minutes"
    if step > HOUR:
        raise ValueError(
            f"its readings are {minutes} apart: too coarse for a demand charge, which needs 60 at most; "
            "download interval data"
        )
    if HOUR % step:
        raise ValueError(f"its readings are {minutes} apart, which does not divide an hour")
    # A stretch of longer intervals would pass for gaps, and its energies for higher powers.
    wider = (spacings > 1.5 * step).rolling(6).sum() == 6
    astray = np.abs(times - times.round(step)) > step / 5
    if wider.any() or astray.any():
        where = distinct[wider.argmax()] if wider.any() else times[astray][0]
        raise ValueError(
            f"its readings are mostly {minutes} apart from the hour, but not near {where}; keep the part with one step"
        )
    return step


def _could_be_change(times: pd.DatetimeIndex, timezone: str | None, forward: bool) -> bool:
    if timezone:  # an hour stamped at its end lies just after the change
        near = times.append(times - HOUR)
        skipped_or_repeated = near.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT").isna()
        repeated = near.tz_localize(timezone, ambiguous="NaT", nonexistent="shift_forward").isna()
        return bool((skipped_or_repeated & ~repeated if forward else repeated).any())
    return times[0].day_of_week == 6 and times[0].month in _CHANGE_MONTHS and times[0].hour <= _LATEST_CHANGE_HOUR


def changed_hours(times: pd.DatetimeIndex, step: pd.Timedelta, timezone: str | None, forward: bool) -> pd.DatetimeIndex:
    """Those of `times` that run for exactly an hour, when clocks could have changed."""
    times = times.sort_values()
    runs = (times.to_series().diff() != step).to_numpy(bool).cumsum()
    firsts = np.searchsorted(runs, np.flatnonzero(np.bincount(runs) == HOUR // step))
    hours = (times[first : first + HOUR // step] for first in firsts)
    return times[:0].append([hour for hour in hours if _could_be_change(hour, timezone, forward)])


def on_wall_clock(
    dates: np.ndarray, seconds: np.ndarray, step_seconds: np.ndarray | float, days: np.ndarray, timezone: str | None
) -> pd.DatetimeIndex:
    """Times from the seconds since midnight at which intervals start. `days` numbers the runs that make one day.

    A day that runs to 23 or 25 hours when clocks change was counted straight through the change. With no `timezone`,
    any Sunday in spring or autumn may have one, at 02:00.
    """
    by_day = pd.Series(seconds).groupby(days)
    extra_seconds = by_day.transform("max").to_numpy() + step_seconds - 86_400
    is_mostly_there = by_day.transform("nunique").to_numpy() * step_seconds > 86_400 / 2
    midnights = pd.DatetimeIndex(dates)
    elapsed = pd.to_timedelta(seconds, "s")
    if timezone is None:
        changes = (np.abs(extra_seconds) == 3600) & (midnights.day_of_week == 6) & midnights.month.isin(_CHANGE_MONTHS)
        moved = changes & is_mostly_there & (seconds >= 2 * 3600 + np.maximum(extra_seconds, 0))
        return midnights + elapsed - pd.to_timedelta(moved * extra_seconds, "s")
    first_pass = np.ones(len(midnights), bool)
    begins, ends = (each.tz_localize(timezone, first_pass, "shift_forward") for each in (midnights, midnights + DAY))
    gained_seconds = (ends - begins - DAY).total_seconds().to_numpy()
    if (is_too_long := extra_seconds > np.maximum(gained_seconds, 0)).any():
        raise ValueError(
            f"{midnights[is_too_long][0]:%Y-%m-%d} has over 24 hours, but clocks did not go back then in {timezone}"
        )
    is_counted_through = is_mostly_there & (extra_seconds == gained_seconds)
    return (midnights + elapsed).where(~is_counted_through, (begins + elapsed).tz_localize(None))


def arrange(rows: pd.DataFrame, timezone: str | None, has_clock_changes: bool) -> Timeline:
    notes = []
    step = _find_step(rows.index)
    if (np.diff(rows.index.asi8) < 0).mean() > 0.5:
        rows = rows[::-1]
        notes = ["rows ran newest first"]
    rows = rows.set_axis(rows.index.round(step))
    first, last = rows.index.min(), rows.index.max()
    if (last - first) / step > min(MAX_INTERVALS, 20 * len(rows) + 50_000):
        raise ValueError(
            f"its {len(rows)} readings are scattered from {first} to {last}; check the dates and --date-order"
        )
    slots = pd.date_range(first, last, freq=step)
    is_blank = rows.isna().all(axis=1).to_numpy()
    repeats = rows.index[rows.index.duplicated()].unique()
    absent = slots.difference(rows.index[~is_blank])  # some files keep blank rows for the skipped hour
    repeated = skipped = slots[:0]
    if has_clock_changes:
        repeated = changed_hours(repeats, step, timezone, forward=False)
        skipped = changed_hours(absent, step, timezone, forward=True)
    rows = rows[~(is_blank & rows.index.isin(rows.index[~is_blank]) & ~rows.index.isin(repeated))]  # a blank twin
    turn = rows.groupby(level=0).cumcount().to_numpy()
    surplus = turn > rows.index.isin(repeated)
    if surplus.any():
        kept = rows[turn == 0].loc[rows.index[surplus]]
        differs = ~np.isclose(kept, rows[surplus], equal_nan=True).all(axis=1)
        if differs.any():
            raise ValueError(
                f"the time {kept.index[differs][0]} has different readings, and clocks did not change then; keep the "
                "rows of one meter, and check for a 12-hour clock with no AM or PM (--timezone names the clock changes)"
            )
        notes.append(f"left out {counted(surplus.sum(), 'row')} that repeated another exactly")
    # The second pass through a repeated hour follows the whole of the first.
    slots = slots.difference(skipped)
    second_pass_at = pd.Series(repeated, repeated).groupby(repeated.normalize()).transform("max")
    order = np.argsort(
        np.append(slots.as_unit("s").asi8, pd.DatetimeIndex(second_pass_at).as_unit("s").asi8), kind="stable"
    )
    wanted = pd.MultiIndex.from_arrays([slots.append(repeated), np.repeat([0, 1], [len(slots), len(repeated)])])[order]
    rows = rows[~surplus].set_axis(pd.MultiIndex.from_arrays([rows.index[~surplus], turn[~surplus]])).reindex(wanted)
    changes = [
        f"{day:%Y-%m-%d} ({way})"
        for way, times in (("forward", skipped), ("back", repeated))
        for day in times.normalize().unique()
    ]
    if changes:
        notes.append(f"clock changes: {listed(sorted(changes))}")
    return Timeline(rows.droplevel(1), step, len(changes), notes)
