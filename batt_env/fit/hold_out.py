"""Which days are kept from the fit, and the episodes that replay them."""

import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from batt_env.common.frozen import Floats
from batt_env.recordings import RecordedDays, Recording, episode_starts

_DECIMALS = 6


class Split(NamedTuple):
    """`fitted` marks days; `replayed` has a row of indices into the days for each episode."""

    fitted: np.ndarray
    replayed: np.ndarray


def whole_episodes(dates: pd.DatetimeIndex, days: int) -> np.ndarray:
    """Rows of indices into `dates`: disjoint runs of consecutive days whose weekends fall as an episode's do."""
    firsts: list[int] = []
    for first in episode_starts(dates.to_numpy("datetime64[D]"), days).tolist():
        if not firsts or first >= firsts[-1] + days:
            firsts.append(first)
    return np.array(firsts, dtype=int)[:, None] + np.arange(days)


def split_by_share(dates: pd.DatetimeIndex, days: int, share: float) -> Split:
    """Episodes spread evenly through the record."""
    runs = whole_episodes(dates if share else dates[:0], days)
    if share and not len(runs):
        raise ValueError(f"no {days} consecutive days from a Monday can be held out; lower --days or add --months")
    count = min(max(round(share * len(dates) / days), 1), len(runs))
    replayed = runs[((np.arange(count) + 0.5) * len(runs) / max(count, 1)).astype(int)]
    return Split(~np.isin(np.arange(len(dates)), replayed), replayed)


def split_by_date(dates: pd.DatetimeIndex, days: int, first_held_out: str | datetime.date) -> Split:
    """No day from that date on is fitted, whether or not it falls in a whole episode."""
    first = parse_date(first_held_out)
    fitted = np.asarray(dates < pd.Timestamp(first))
    replayed = fitted.sum() + whole_episodes(dates[~fitted], days)
    if not len(replayed):
        span = f"; the usable days run from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}" if len(dates) else ""
        raise ValueError(f"no {days} consecutive days from a Monday lie on or after --hold-out-from {first}{span}")
    return Split(fitted, replayed)


def parse_date(date: str | datetime.date) -> datetime.date:
    """Only ISO's order, since 01/07 could be either month."""
    if isinstance(date, datetime.date):
        return datetime.date(date.year, date.month, date.day)
    try:
        return datetime.date.fromisoformat(date)
    except (TypeError, ValueError):
        raise ValueError(f"--hold-out-from must be a date such as 2012-07-01, got {date!r}") from None


def recording_of(dates: pd.DatetimeIndex, load_kw: Floats, solar_kw: Floats, episodes: np.ndarray) -> Recording | None:
    """From days (days, times of day), and rows of indices into them."""
    if not len(episodes):
        return None
    rows_kw = np.array([load_kw, solar_kw])[:, episodes].reshape(2, len(episodes), -1)
    load_rows, solar_rows = rows_kw.round(_DECIMALS).tolist()
    return Recording(
        first_days=tuple(dates[episodes[:, 0]].strftime("%Y-%m-%d")), load_kw=load_rows, solar_kw=solar_rows
    )


class Kept(NamedTuple):
    """The fields of a scenario that hold real readings."""

    earlier: RecordedDays | None
    recording: Recording | None


def kept_days(dates: pd.DatetimeIndex, load_kw: Floats, solar_kw: Floats, split: Split) -> Kept:
    def days_of(chosen: np.ndarray) -> RecordedDays | None:
        if not chosen.any():
            return None
        load_rows, solar_rows = (kw[chosen].round(_DECIMALS).tolist() for kw in (load_kw, solar_kw))
        return RecordedDays(dates=tuple(dates[chosen].strftime("%Y-%m-%d")), load_kw=load_rows, solar_kw=solar_rows)

    recording = recording_of(dates, load_kw, solar_kw, split.replayed)
    is_between = ~split.fitted & ~np.isin(np.arange(len(dates)), split.replayed)
    return Kept(days_of(split.fitted), recording and recording.replace(between=days_of(is_between)))
