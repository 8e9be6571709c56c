"""Readings as whole days on the tariff's clock."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from batt_env.common.frozen import Floats
from batt_env.common.intervals import regroup
from batt_env.io.meters.timeline import HOUR

FEWEST_DAYS = 7
FEWEST_OF_A_KIND = 3  # with fewer weekend days or weekdays, all days share one profile


class Days(NamedTuple):
    """`power_kw` has a row for each date and a column for each time of day."""

    power_kw: pd.DataFrame
    typical_year: bool

    @property
    def step_minutes(self) -> int:
        return 1440 // self.power_kw.shape[1]

    def at_step(self, minutes: int) -> Floats:
        """Means over steps of `minutes`. Shorter steps repeat the reading, which invents nothing."""
        return regroup(self.power_kw.to_numpy(), self.step_minutes, minutes)

    def select(self, chosen: np.ndarray) -> "Days":
        return self._replace(power_kw=self.power_kw[chosen])


def to_wall_clock(power_kw: pd.Series, timezone: str) -> pd.Series:
    """Move readings in standard time onto a clock with daylight saving."""
    times = power_kw.index
    if times.tz is None:
        year = times[0].year
        offset = min(pd.Timestamp(year, month, 1, tz=timezone).utcoffset() for month in (1, 7))
        times = (times - offset).tz_localize("UTC")
    return power_kw.set_axis(times.tz_convert(timezone).tz_localize(None))


def with_gaps(values: pd.Series, step_minutes: float) -> pd.DataFrame:
    """A row for each date and a column for each time of day. A time that comes twice has its mean."""
    times = values.index.tz_localize(None)
    step = pd.Timedelta(minutes=step_minutes)
    dates = times.normalize()
    return values.groupby([dates, (times - dates) // step]).mean().unstack().reindex(columns=range(24 * HOUR // step))


def by_date_and_time(values: pd.Series, step_minutes: float) -> pd.DataFrame:
    """A day of 23 or 25 hours is laid on 24. Other partial days are dropped."""
    table = with_gaps(values, step_minutes)
    per_hour = table.shape[1] // 24
    missing = table.isna()
    # Clocks go forward in the small hours.
    skipped_hour = (missing.sum(axis=1) == per_hour) & (
        missing.iloc[:, per_hour : 4 * per_hour].sum(axis=1) == per_hour
    )
    return table[~missing.any(axis=1) | skipped_hour].interpolate(axis=1)


def whole_days(power_kw: pd.Series, step_minutes: float, typical_year: bool) -> Days:
    """A day on which the clocks change is scaled to keep its energy."""
    table = by_date_and_time(power_kw, step_minutes)
    dates = power_kw.index.tz_localize(None).normalize()
    totals = power_kw.groupby(dates).sum().reindex(table.index)
    table = table.mul((totals / table.sum(axis=1)).where(table.sum(axis=1) > 0, 1.0), axis=0)
    return Days(table.clip(lower=0), typical_year)


def on_dates_of(solar: Days, load: Days) -> tuple[Days, bool]:
    """Solar for each of the load's days, NaN where there is none; and whether they are truly the same days.

    Files from different years are paired by month and day, and 29 February borrows the 28th.
    """
    dates = load.power_kw.index
    same_days = not (solar.typical_year or load.typical_year) and 2 * dates.isin(solar.power_kw.index).sum() >= min(
        len(dates), len(solar.power_kw)
    )
    if same_days:
        return solar._replace(power_kw=solar.power_kw.reindex(dates)), True

    def day_of_year(index: pd.DatetimeIndex) -> pd.Index:
        return index.strftime("%m-%d").str.replace("02-29", "02-28")

    by_day = solar.power_kw.groupby(day_of_year(solar.power_kw.index)).first()
    paired = by_day.reindex(day_of_year(dates)).set_axis(dates)
    return solar._replace(power_kw=paired), solar.typical_year and load.typical_year
