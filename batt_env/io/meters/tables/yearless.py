"""Rows with no year, no day of the month, or no date at all."""

import calendar

import numpy as np
import pandas as pd

from batt_env.io.meters.options import MeterOptions

# Both start on a Monday, as SAM's year does.
TYPICAL_YEAR = 2018
TYPICAL_LEAP_YEAR = 2024
_ROWS_PER_HOUR = (1, 2, 4, 6, 12, 60)


def _year_step(rows: int) -> tuple[pd.Timedelta, bool] | None:
    """If so many rows fill a year: their step, and whether it is a leap year."""
    for leap in (False, True):
        hours = 8760 + 24 * leap
        if rows % hours == 0 and rows // hours in _ROWS_PER_HOUR:
            return pd.Timedelta(hours=hours) / rows, leap
    return None


def undated(rows: int, options: MeterOptions) -> pd.DatetimeIndex:
    """Rows with no time are a whole year from 1 January."""
    if not (found := _year_step(rows)):
        raise ValueError(
            f"no dates and times were found, and its {rows} rows are not a whole year (8760 hours); add a date "
            "and time column"
        )
    step, leap = found
    year = options.year or (TYPICAL_LEAP_YEAR if leap else TYPICAL_YEAR)
    if calendar.isleap(year) != leap:
        raise ValueError(f"its {rows} rows do not fill the year {year}; give another --year")
    return pd.date_range(f"{year}-01-01", periods=rows, freq=step)


def in_typical_years(leap_year_dates: np.ndarray, year: int | None) -> np.ndarray:
    """Dates that were read as of a leap year, from `year` on. After December comes the next year."""
    dates = pd.DatetimeIndex(leap_year_dates)
    months, days = dates.month.to_numpy(), dates.day.to_numpy()
    turns = np.diff(months, prepend=months[0])
    later = np.cumsum((turns == -11).astype(int) - (turns == 11))
    later -= later.min()
    leap_days = (months == 2) & (days == 29)
    year = year or (TYPICAL_LEAP_YEAR - later[leap_days][0] if leap_days.any() else TYPICAL_YEAR)
    if not all(calendar.isleap(year + each) for each in set(later[leap_days])):
        raise ValueError(f"it has a 29 February, which does not fit the year {year}; give another --year")
    firsts = ((year + later - 1970) * 12 + months - 1).astype("datetime64[M]")
    return firsts.astype("datetime64[D]") + (days - 1)


def from_months(months: np.ndarray, hours: np.ndarray | None, year: int | None) -> pd.DatetimeIndex:
    """The starts of unbroken rows that give their month, and perhaps their hour, but not their day.

    The first month may be cut short at its start, and the last at its end.
    """
    if hours is not None and (runs := np.diff(np.flatnonzero(np.diff(hours)))).size:
        step = pd.Timedelta(hours=1) / int(np.median(runs))
    elif found := _year_step(len(months)):
        step = found[0]
    else:
        raise ValueError(f"it gives months but no days, and its {len(months)} rows are not a whole year; add dates")
    first_rows = int(np.argmax(months != months[0])) or len(months)
    for candidate in [year] if year else [TYPICAL_YEAR, TYPICAL_LEAP_YEAR - int(months[0] > 2)]:
        month_end = pd.Timestamp(candidate, int(months[0]), 1) + pd.DateOffset(months=1)
        starts = pd.date_range(month_end - first_rows * step, periods=len(months), freq=step)
        # Hours may be counted from 0 or from 1.
        lags = {0} if hours is None else set(np.unique((hours - starts.hour) % 24))
        is_placed = first_rows < len(months) or starts[0].day == 1
        if is_placed and (starts.month == months).all() and lags in ({0}, {1}):
            return starts
    raise ValueError(
        "it gives months but no days, and its rows do not fill those months one after another"
        + (f" from {year} on" if year else "")
        + "; add a column of dates"
    )
