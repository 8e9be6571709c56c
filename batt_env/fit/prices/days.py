"""Prices as whole days on the tariff's clock."""

import os
from typing import Any

import numpy as np
import pandas as pd

from batt_env.common.intervals import regroup
from batt_env.fit.days import by_date_and_time, with_gaps
from batt_env.fit.hold_out import whole_episodes
from batt_env.io.prices.reader import read_prices
from batt_env.market import RealMonths

_DECIMALS = 8
_LONGEST_HELD_MINUTES = 120


def as_prices(prices: Any) -> pd.Series:
    """From what `read_prices` returns, or from files that it can read unaided."""
    if isinstance(prices, str | os.PathLike | list | tuple):
        return read_prices(prices)
    if not (isinstance(prices, pd.Series) and isinstance(prices.index, pd.DatetimeIndex) and len(prices) > 1):
        raise ValueError("prices must be a file, or a pandas Series by time as read_prices returns one")
    if np.isinf(prices.to_numpy(float)).any():
        raise ValueError("the prices must be finite")
    return prices


def own_step_minutes(prices: pd.Series) -> int:
    minutes = prices.index.unique().sort_values().to_series().diff().median() / pd.Timedelta(minutes=1)
    if not minutes >= 1 or 60 % minutes:
        raise ValueError(f"prices must come in steps that divide an hour, got {minutes:g} minutes")
    return int(minutes)


def price_days(prices: pd.Series, step_minutes: int) -> pd.DataFrame:
    """A row for each whole date. The hour that clocks repeat gets its mean, and the one they skip its neighbours'."""
    own_minutes = own_step_minutes(prices)
    table = by_date_and_time(prices.dropna(), own_minutes)
    return pd.DataFrame(regroup(table.to_numpy(float), own_minutes, step_minutes).round(_DECIMALS), table.index)


def real_time_days(prices: pd.Series, step_minutes: int) -> pd.DataFrame:
    """A row for every date from the first to the last. A price holds through two hours of a gap; the rest is NaN."""
    own_minutes = own_step_minutes(prices)
    table = with_gaps(prices.dropna(), own_minutes)
    table = table.reindex(pd.date_range(table.index[0], table.index[-1]))
    held = pd.Series(table.to_numpy(float).ravel()).ffill(limit=_LONGEST_HELD_MINUTES // own_minutes)
    days = pd.DataFrame(regroup(held.to_numpy().reshape(table.shape), own_minutes, step_minutes), table.index)
    is_whole = days.notna().all(axis=1).to_numpy()
    return days.iloc[is_whole.argmax() : len(days) - is_whole[::-1].argmax()].round(_DECIMALS)


def real_months(prices: Any, days: int, step_minutes: int, currency: str) -> RealMonths:
    """Every run of so many days from a Monday, with no overlap."""
    series = as_prices(prices)
    if (own := series.attrs.get("currency")) not in (None, currency):
        raise ValueError(f"the prices are in {own}, and the scenario's tariff in {currency}")
    table = price_days(series, step_minutes)
    if not len(runs := whole_episodes(table.index, days)):
        raise ValueError(f"the prices cover {len(table)} whole days, with no {days} in a row from a Monday")
    return RealMonths(
        first_days=tuple(table.index[runs[:, 0]].strftime("%Y-%m-%d")),
        price_per_kwh=table.to_numpy()[runs].reshape(len(runs), -1).tolist(),
    )
