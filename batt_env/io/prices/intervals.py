"""The span of true time that each of a file's prices holds for."""

import numpy as np
import pandas as pd

from batt_env.common.wording import counted
from batt_env.io.prices.clocks import HOUR_SECONDS, as_text
from batt_env.io.prices.quotes import Quotes

# Prices that are evenly further apart for this long have a longer step. A shorter run has gaps.
_SHORTEST_RUN_SECONDS = 12 * HOUR_SECONDS
_LOOK_AHEAD_SECONDS = 900


def intervals_of(quotes: Quotes, offset_seconds: np.ndarray) -> pd.DataFrame:
    """The columns are `start` in true time, `length` and `offset`, all in seconds, and `price`."""
    stamps = quotes.stamps
    rows = pd.DataFrame(
        {
            "stamp": stamps.wall_seconds - offset_seconds,
            "length": stamps.length_seconds,
            "offset": offset_seconds,
            "price": quotes.prices_per_kwh,
        }
    )
    rows = rows[quotes.is_priced].astype({"stamp": np.int64, "offset": np.int64}).sort_values("stamp", kind="stable")
    rows = _without_repeats(rows, quotes.notes)
    if quotes.dispatch_seconds and stamps.mark_ends:
        rows = _without_look_ahead(rows, quotes.dispatch_seconds, quotes.notes)
        rows = _weighted_by_time(rows, quotes.dispatch_seconds, quotes.notes)
    else:
        rows = _with_lengths(rows, bool(stamps.mark_ends))
    if stamps.mark_ends:
        follows = rows["stamp"].diff() == rows["length"]  # then it starts on the clock of the stamp before
        rows = rows.assign(
            stamp=rows["stamp"] - rows["length"], offset=rows["offset"].shift().where(follows, rows["offset"])
        )
    return rows.rename(columns={"stamp": "start"}).astype({"start": np.int64, "length": np.int64, "offset": np.int64})


def _wall_text(rows: pd.DataFrame) -> str:
    return as_text(rows["stamp"].iloc[0] + rows["offset"].iloc[0])


def _without_repeats(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    is_repeat = rows["stamp"].duplicated()
    if (differs := is_repeat & (rows["price"].diff() != 0)).any():
        raise ValueError(
            f"the time {_wall_text(rows[differs])} has different prices, and clocks did not change then; keep the rows "
            "of one zone and market, and check for a 12-hour clock with no AM or PM (--price-clock names its time zone)"
        )
    if is_repeat.any():
        notes.append(f"left out {counted(is_repeat.sum(), 'row')} that repeated another exactly")
    return rows[~is_repeat]


def _with_lengths(rows: pd.DataFrame, mark_ends: bool) -> pd.DataFrame:
    spacings = np.diff(rows["stamp"])
    if spacings.size and spacings.min() > HOUR_SECONDS:
        raise ValueError(
            f"its prices are {spacings.min() / 60:g} minutes apart or more; download hourly or shorter ones"
        )
    if rows["length"].isna().any():
        if not spacings.size:
            raise ValueError("it needs prices at two different times at least")
        rows = rows.assign(length=_lengths_from(spacings, mark_ends))
    is_astray = (HOUR_SECONDS % rows["length"] != 0) | ((rows["stamp"] + rows["offset"]) % rows["length"] != 0)
    # Hours that were moved from UTC to India's clock, say, all start at half past.
    is_astray &= (HOUR_SECONDS % rows["length"] != 0) | (rows["stamp"] % rows["length"] != 0)
    if is_astray.any():
        raise ValueError(f"its times near {_wall_text(rows[is_astray])} are not on a step that divides the hour")
    return rows


def _lengths_from(spacings: np.ndarray, mark_ends: bool) -> np.ndarray:
    """One for each stamp. Beside a gap it is the shorter of the steps before and after."""
    runs = np.cumsum(np.append(0, np.diff(spacings) != 0))
    run_sizes = np.bincount(runs)[runs]
    is_long_run = (run_sizes > 1) & ((run_sizes * spacings >= _SHORTEST_RUN_SECONDS) | (runs == 0))
    is_step = (spacings == spacings.min()) | (is_long_run & (spacings <= HOUR_SECONDS))
    known = np.where(is_step, spacings, np.nan)
    steps = pd.Series(np.append(np.nan, known) if mark_ends else np.append(known, np.nan))
    return np.fmin(steps.ffill(), steps.bfill()).to_numpy()


def _without_look_ahead(rows: pd.DataFrame, step_seconds: int, notes: list[str]) -> pd.DataFrame:
    """A file of today's dispatches ends with forecasts, a quarter of an hour apart."""
    ends = rows["stamp"].to_numpy()
    waits = np.diff(ends, prepend=ends[0])
    could_be = (ends % _LOOK_AHEAD_SECONDS == 0) & (waits > step_seconds) & (waits <= _LOOK_AHEAD_SECONDS)
    if count := int(could_be[::-1].argmin()):
        notes.append(f"left out its last {counted(count, 'row')}, a quarter of an hour apart, which are forecasts")
    return rows.iloc[: len(rows) - count]


def _weighted_by_time(rows: pd.DataFrame, step_seconds: int, notes: list[str]) -> pd.DataFrame:
    """Means on the usual step, of prices that each hold since the stamp before. An interval part covered is absent."""
    ends = rows["stamp"].to_numpy()
    is_extra = ends % step_seconds != 0
    if not is_extra.any():
        return rows.assign(length=step_seconds)
    notes.append(f"prices stamped between the {step_seconds // 60}-minute marks were weighted by the time they held")
    previous = np.append(ends[0] - 3 * step_seconds, ends[:-1])
    # An extra run can take the place of a usual one. Any other long wait is a gap.
    is_unbroken = (is_extra | (previous % step_seconds != 0)) & (ends - previous <= 2 * step_seconds)
    starts = np.where(is_unbroken, previous, (ends - 1) // step_seconds * step_seconds)
    last_marks = -(-ends // step_seconds) * step_seconds
    parts = []
    for marks in (last_marks - steps_back * step_seconds for steps_back in range(3)):
        held_seconds = np.minimum(ends, marks) - np.maximum(starts, marks - step_seconds)
        parts.append(rows.assign(stamp=marks, length=held_seconds, price=rows["price"] * held_seconds / step_seconds))
    pieces = pd.concat(parts).query("length > 0")
    means = pieces.groupby("stamp", as_index=False).agg({"length": "sum", "offset": "first", "price": "sum"})
    return means[means["length"] == step_seconds]
