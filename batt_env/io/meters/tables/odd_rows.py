"""Rows whose stamps do not mean what they seem to."""

import numpy as np
import pandas as pd

from batt_env.io.meters.options import MeterOptions
from batt_env.io.meters.tables.dates import parse_dates, parse_times, split_stamps

_HOUR_SECONDS = 3600
_LATE_SECONDS = 23 * _HOUR_SECONDS


def spans_many_intervals(starts: pd.Series, ends: pd.Series, options: MeterOptions) -> np.ndarray:
    """Which rows sum up a day or a month, among others that each span an hour at most."""
    codes, distinct = pd.factorize(pd.concat([starts, ends]))  # most ends are another row's start
    try:
        start_seconds, end_seconds = _seconds(pd.Series(distinct), options)[codes].reshape(2, -1)
    except ValueError:  # if it is the clock that is at fault, reading it says so
        return np.zeros(len(starts), bool)
    spans = end_seconds - start_seconds
    is_usual = (spans > 0) & (spans <= _HOUR_SECONDS)
    are_ends = np.isin(end_seconds[is_usual].round(-1), start_seconds.round(-1)).sum() > len(spans) / 4
    return are_ends & (spans > 2 * _HOUR_SECONDS)  # an hour may seem two when clocks change


def _seconds(cells: pd.Series, options: MeterOptions) -> np.ndarray:
    dates, times = split_stamps(cells.str.strip())
    return parse_dates(dates, options)[0].astype("datetime64[s]").astype(float) + parse_times(times)[0]


def midnight_ends_its_date(days: np.ndarray, seconds: np.ndarray) -> bool:
    """Whether 00:00 stands for 24:00: it comes beside its own date's last hour, and never beside its first."""
    is_new = np.append(True, (days[1:] != days[:-1]) | (seconds[1:] != seconds[:-1]))
    days, seconds = days[is_new], seconds[is_new]
    midnights = np.flatnonzero(seconds == 0)
    neighbours = np.clip([midnights - 1, midnights + 1], 0, len(days) - 1)
    beside = np.where(days[neighbours] == days[midnights], seconds[neighbours], 0)
    is_late, is_earlier = (beside >= _LATE_SECONDS).any(axis=0), ((beside > 0) & (beside < _LATE_SECONDS)).any(axis=0)
    return bool((is_late & ~is_earlier).any() and not (is_earlier & ~is_late).any())
