"""Which days are kept from the fit, and the episodes that replay them."""

import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from batt_env.common.frozen import Floats
from batt_env.scenario import Recording


class Split(NamedTuple):
    """`fitted` marks days; `replayed` has a row of indices into the days for each episode."""

    fitted: np.ndarray
    replayed: np.ndarray


def whole_episodes(dates: pd.DatetimeIndex, days: int) -> np.ndarray:
    """Rows of indices into `dates`: disjoint runs of consecutive days whose weekends fall as an episode's do."""
    weekends = np.arange(days) % 7 >= 5
    runs = []
    first = 0
    while first + days <= len(dates):
        run = dates[first : first + days]
        fits = (run[-1] - run[0]).days == days - 1 and ((run.day_of_week >= 5) == weekends).all()
        runs += [np.arange(first, first + days)] * bool(fits)
        first += days if fits else 1
    return np.array(runs, dtype=int).reshape(-1, days)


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
    load_rows, solar_rows = (kw[episodes].reshape(len(episodes), -1).round(6).tolist() for kw in (load_kw, solar_kw))
    return Recording(
        first_days=tuple(dates[episodes[:, 0]].strftime("%Y-%m-%d")), load_kw=load_rows, solar_kw=solar_rows
    )
