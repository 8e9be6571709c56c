"""A fitted site's market: its model, its currency, and the real prices of the site's recorded days."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from batt_env.common.wording import counted
from batt_env.fit.days import FEWEST_DAYS
from batt_env.fit.prices.day_ahead import fit_day_ahead
from batt_env.fit.prices.days import as_prices, own_step_minutes, price_days
from batt_env.io.tariffs.rates import RateSchedule
from batt_env.market import Market
from batt_env.processes.prices.day_ahead import MAX_PRICES_A_DAY
from batt_env.scenario import Scenario

_HIGHEST_MEDIAN_PER_KWH = 5.0  # in currencies of about a dollar's worth, more is a price for a MWh
_SMALL_UNITS = ("USD", "EUR", "GBP", "CHF", "AUD", "CAD", "NZD")


def checked_prices(prices: Any, rates: RateSchedule) -> pd.Series | None:
    """Before anything is fitted."""
    if rates.market and prices is None:
        raise ValueError("the tariff follows a market, so it needs that market's prices: give --prices")
    if prices is None:
        return None
    if not rates.market:
        raise ValueError(
            "the tariff does not say how it follows the market's prices. Type it with format_version = 2 and "
            "market = { import_factor = 1.0, export_factor = 1.0 }"
        )
    series = as_prices(prices)
    currency = series.attrs.get("currency")
    if currency and rates.currency not in (None, currency):
        raise ValueError(f"the prices are in {currency}, and the tariff in {rates.currency}")
    if (currency or rates.currency or "USD") in _SMALL_UNITS and series.abs().median() > _HIGHEST_MEDIAN_PER_KWH:
        raise ValueError(f"the median price is {series.median():g}; prices must be for a kWh, not a MWh or in cents")
    return series


def with_market(
    scenario: Scenario, prices: pd.Series, rates: RateSchedule, months: Sequence[int], notes: list[str]
) -> tuple[Scenario, pd.DataFrame]:
    """With the days that its model was fitted to. That sees no price of a day that is held out."""
    assert rates.market
    minutes = max(own_step_minutes(prices), round(scenario.step_hours * 60), 1440 // MAX_PRICES_A_DAY)
    days = price_days(prices, minutes)
    recording = scenario.recording
    held_out = pd.DatetimeIndex([])
    if recording:
        held_out = pd.DatetimeIndex([day for first in recording.first_days for day in _dates(first, scenario.days)])
        recording = _with_prices(recording, days.reindex(held_out), len(recording.first_days))
        held_out = held_out.append(pd.DatetimeIndex(recording.between.dates if recording.between else []))
    earlier = scenario.earlier
    if earlier:
        earlier = _with_prices(earlier, days.reindex(pd.DatetimeIndex(earlier.dates)), len(earlier.dates))
    fitted = days[days.index.month.isin(months) & ~days.index.isin(held_out)]
    if len(fitted) < FEWEST_DAYS:
        left = counted(len(fitted), "whole day")
        raise ValueError(f"the prices have only {left} of months {list(months)} left to fit; it takes {FEWEST_DAYS}")
    notes.append(f"prices are fitted to {len(fitted)} days, and modelled as independent of load and solar")
    if not (currency := prices.attrs.get("currency") or rates.currency):
        notes.append("no file names a currency, so results will say $; --currency names another")
    lacks = [name for name, kept in (("earlier", earlier), ("later", recording)) if kept and not kept.price_per_kwh]
    remarks = [
        f"The prices miss some of the {name} days, so those are played under generated prices." for name in lacks
    ]
    notes += remarks
    import_factor, export_factor, published_hour = rates.market
    market = Market(
        day_ahead=fit_day_ahead(fitted, published_hour), import_factor=import_factor, export_factor=export_factor
    )
    scenario = scenario.replace(
        market=market,
        currency=currency or "USD",
        recording=recording,
        earlier=earlier,
        notes=(*scenario.notes, *remarks),
    )
    return scenario, fitted


def _dates(first: str, days: int) -> pd.DatetimeIndex:
    return pd.date_range(first, periods=days)


def _with_prices(kept: Any, days: pd.DataFrame, rows: int) -> Any:
    return (
        kept if days.isna().any(axis=None) else kept.replace(price_per_kwh=days.to_numpy().reshape(rows, -1).tolist())
    )
