"""Rows with no year, or with no date at all."""

import calendar

import pandas as pd

from batt_env.io.meters.options import MeterOptions

# Both start on a Monday, as SAM's year does.
TYPICAL_YEAR = 2018
TYPICAL_LEAP_YEAR = 2024
_ROWS_PER_HOUR = (1, 2, 4, 6, 12, 60)


def undated(rows: int, options: MeterOptions) -> pd.DatetimeIndex:
    """Rows with no time are a whole year from 1 January."""
    for leap in (False, True):
        hours = 8760 + 24 * leap
        if rows % hours == 0 and rows // hours in _ROWS_PER_HOUR:
            year = options.year or (TYPICAL_LEAP_YEAR if leap else TYPICAL_YEAR)
            if calendar.isleap(year) != leap:
                raise ValueError(f"its {rows} rows do not fill the year {year}; give another --year")
            return pd.date_range(f"{year}-01-01", periods=rows, freq=pd.Timedelta(hours=hours) / rows)
    raise ValueError(
        f"no dates and times were found, and its {rows} rows are not a whole year (8760 hours); add a date "
        "and time column"
    )
