"""Prices as whole days on the tariff's clock."""

import os
from typing import Any, NamedTuple

import pandas as pd

from batt_env.common.intervals import regroup
from batt_env.common.wording import counted
from batt_env.fit.days import by_date_and_time, with_gaps
from batt_env.fit.hold_out import whole_episodes
from batt_env.fit.prices.publication import hour_on_site_clock
from batt_env.io.prices.reader import read_prices
from batt_env.io.tariffs.typed import USUAL_PUBLISHED_HOUR
from batt_env.market import RealMonths
from batt_env.processes.prices.day_ahead import DayAheadModel

_DECIMALS = 8
_LONGEST_HELD_MINUTES = 120


def as_prices(prices: Any, currency: str | None, timezone: str | None = None) -> pd.Series:
    """From a Series, or from files that need no other option. One that names no currency is in the tariff's."""
    if isinstance(prices, pd.Series):
        return read_prices(prices, timezone=timezone, currency=prices.attrs.get("currency") or currency)
    if not isinstance(prices, str | os.PathLike | list | tuple):
        raise ValueError("prices must be a file, or a pandas Series by time as read_prices returns one")
    return read_prices(prices, timezone=timezone)


def own_step_minutes(prices: pd.Series) -> int:
    """Of what `read_prices` returned."""
    minutes = prices.attrs["step_minutes"]
    if minutes % 1:
        raise ValueError(f"prices must come in steps of whole minutes, got {minutes:g}")
    return int(minutes)


def at_step(days: pd.DataFrame, step_minutes: int) -> pd.DataFrame:
    """Rounded, so that equal means are ties."""
    prices = regroup(days.to_numpy(float), 1440 // days.shape[1], step_minutes)
    return pd.DataFrame(prices.round(_DECIMALS), days.index)


def _held_through_gaps(prices: pd.Series, own_minutes: int) -> pd.DataFrame:
    """A row for every date from the first to the last. A price holds through two hours of a gap; the rest is NaN."""
    table = with_gaps(prices, own_minutes)
    table = table.reindex(pd.date_range(table.index[0], table.index[-1]))
    held = pd.Series(table.to_numpy(float).ravel()).ffill(limit=_LONGEST_HELD_MINUTES // own_minutes)
    return pd.DataFrame(held.to_numpy().reshape(table.shape), table.index)


def price_days(prices: pd.Series, step_minutes: int, notes: list[str] | None = None) -> pd.DataFrame:
    """A row for each date that has no gap of over two hours.

    The hour that clocks repeat gets its mean, and the one they skip its neighbours'.
    """
    own_minutes = own_step_minutes(prices)
    whole = by_date_and_time(prices, own_minutes)
    held = _held_through_gaps(prices, own_minutes).dropna()
    is_over = held.index + pd.Timedelta(days=1, minutes=-own_minutes) <= prices.index[-1]  # else the file just ends
    mended = held[~held.index.isin(whole.index) & is_over]
    if len(mended) and notes is not None:
        notes.append(f"on {counted(len(mended), 'day')}, a price was held through a gap of up to two hours")
    return at_step(pd.concat([whole, mended]).sort_index(), step_minutes)


def real_time_days(prices: pd.Series, step_minutes: int) -> pd.DataFrame:
    """A row for every date from the first whole one to the last, with NaN in long gaps."""
    days = at_step(_held_through_gaps(prices, own_step_minutes(prices)), step_minutes)
    is_whole = days.notna().all(axis=1).to_numpy()
    return days.iloc[is_whole.argmax() : len(days) - is_whole[::-1].argmax()]


class Replayed(NamedTuple):
    months: RealMonths
    doubts: list[str]
    notes: list[str]


def real_months(prices: Any, days: int, model: DayAheadModel, currency: str) -> Replayed:
    """Every run of so many days from a Monday, with no overlap."""
    series = as_prices(prices, currency)
    if (own := series.attrs["currency"]) not in (None, currency):
        raise ValueError(f"the prices are in {own}, and the scenario's tariff in {currency}")
    notes: list[str] = []
    table = price_days(series, model.step_minutes, notes)
    if not len(runs := whole_episodes(table.index, days)):
        raise ValueError(f"the prices cover {len(table)} whole days, with no {days} in a row from a Monday")
    if lost := (table.index[-1] - table.index[0]).days + 1 - len(table):
        notes.append(f"the prices lack {counted(lost, 'day')}, and no episode that would hold one is played")
    months = RealMonths(
        first_days=tuple(table.index[runs[:, 0]].strftime("%Y-%m-%d")),
        price_per_kwh=table.to_numpy()[runs].reshape(len(runs), -1).tolist(),
    )
    doubts = list(series.attrs["doubts"])
    hour = hour_on_site_clock(USUAL_PUBLISHED_HOUR, series)
    if hour > max(model.published_hour, USUAL_PUBLISHED_HOUR):
        doubts.append(
            f"this task shows tomorrow's prices from {model.published_hour}:00, but on these prices' clock they "
            f"usually appear at {hour}:00; fit a task to them to mend that"
        )
    return Replayed(months, doubts, notes)
