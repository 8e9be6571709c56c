"""A fitted site's market: its models, its currency, and the real prices of the site's recorded days."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from batt_env.common.intervals import regroup
from batt_env.common.wording import counted
from batt_env.fit.days import FEWEST_DAYS, Days
from batt_env.fit.prices.day_ahead import fit_day_ahead
from batt_env.fit.prices.days import as_prices, own_step_minutes, price_days, real_time_days
from batt_env.fit.prices.real_time import fit_real_time
from batt_env.io.tariffs.rates import RateSchedule
from batt_env.market import Market
from batt_env.processes.prices.day_ahead import MAX_PRICES_A_DAY, PRICE_DECIMALS
from batt_env.scenario import Scenario

_HIGHEST_MEDIAN_PER_KWH = 5.0  # in currencies of about a dollar's worth, more is a price for a MWh
_SMALL_UNITS = ("USD", "EUR", "GBP", "CHF", "AUD", "CAD", "NZD")


class Prices(NamedTuple):
    """Series as they were given, or tables with a row for each date."""

    day_ahead: Any
    real_time: Any
    currency: str | None


def checked_prices(day_ahead: Any, real_time: Any, rates: RateSchedule) -> Prices | None:
    """Before anything is fitted."""
    both = [each if each is None else as_prices(each) for each in (day_ahead, real_time)]
    given = [each for each in both if each is not None]
    if rates.market and not given:
        raise ValueError(
            "the tariff follows a market, so it needs that market's prices: --prices or --real-time-prices"
        )
    if not given:
        return None
    if not rates.market:
        raise ValueError(
            "the tariff does not say how it follows the market's prices. Type it with format_version = 2 and "
            "market = { import_factor = 1.0, export_factor = 1.0 }"
        )
    currency = rates.currency
    for series in given:
        own = series.attrs.get("currency")
        if own and currency not in (None, own):
            raise ValueError(
                f"the prices are in {own}, and {'the tariff' if rates.currency else 'the others'} in {currency}"
            )
        currency = currency or own
        if (currency or "USD") in _SMALL_UNITS and series.abs().median() > _HIGHEST_MEDIAN_PER_KWH:
            raise ValueError(
                f"the median price is {series.median():g}; prices must be for a kWh, not a MWh or in cents"
            )
    return Prices(both[0], both[1], currency)


def days_without_load(prices: Prices, months: Sequence[int]) -> Days:
    """Zeros on the prices' days, at their finest step."""
    minutes = min(own_step_minutes(each) for each in prices[:2] if each is not None)
    days = _as_days(prices, minutes)
    dates = (days.day_ahead if days.real_time is None else days.real_time).index
    return Days(pd.DataFrame(0.0, dates[dates.month.isin(months)], range(1440 // minutes)), typical_year=False)


def with_market(
    scenario: Scenario, prices: Prices, rates: RateSchedule, months: Sequence[int], notes: list[str]
) -> tuple[Scenario, Prices]:
    """With the days that its models were fitted to. They see no price of a day that is held out."""
    assert rates.market
    days = _as_days(prices, round(scenario.step_hours * 60))
    fitted = Prices(
        _to_fit(days.day_ahead, scenario, months), _to_fit(days.real_time, scenario, months), prices.currency
    )
    parts: dict[str, Any] = {"import_factor": rates.market.import_factor, "export_factor": rates.market.export_factor}
    if fitted.day_ahead is not None:
        parts["day_ahead"] = fit_day_ahead(fitted.day_ahead, rates.market.published_hour)
    if fitted.real_time is not None:
        usual_day = fitted.real_time.median().round(PRICE_DECIMALS).to_numpy()
        published = _published(days, usual_day)
        if fitted.day_ahead is None:
            parts["path_per_kwh"] = np.resize(usual_day, scenario.steps).tolist()
        is_alone = not (scenario.process.load_ceiling_kw or scenario.process.solar_ceiling_kw)
        paths = published.loc[fitted.real_time.index].to_numpy()
        parts["real_time"] = fit_real_time(fitted.real_time, paths, fitted.day_ahead is not None, is_alone)
    for name, table in zip(("day-ahead", "real-time"), fitted[:2], strict=True):
        if table is not None:
            notes.append(
                f"{name} prices are fitted to {len(table)} days, and modelled as independent of load and solar"
            )
    if not prices.currency:
        notes.append("no file names a currency, so results will say $; --currency names another")
    remarks: list[str] = []
    filling = None if days.real_time is None else published
    recording = _with_prices(scenario.recording, _later_dates(scenario), days, filling, "later", remarks)
    earlier_dates = pd.DatetimeIndex(scenario.earlier.dates if scenario.earlier else [])
    earlier = _with_prices(scenario.earlier, earlier_dates, days, filling, "earlier", remarks)
    notes += remarks
    changes = {"recording": recording, "earlier": earlier, "notes": (*scenario.notes, *remarks)}
    return scenario.replace(market=Market(**parts), currency=prices.currency or "USD", **changes), fitted


def _as_days(prices: Prices, step_minutes: int) -> Prices:
    day_ahead, real_time, currency = prices
    if day_ahead is not None:
        day_ahead = price_days(day_ahead, max(own_step_minutes(day_ahead), step_minutes, 1440 // MAX_PRICES_A_DAY))
    if real_time is not None:
        real_time = real_time_days(real_time, step_minutes)
    if day_ahead is not None and real_time is not None:
        real_time = real_time[real_time.index.isin(day_ahead.index)]
        if real_time.empty:
            raise ValueError("the day-ahead and the real-time prices have no day in common")
    return Prices(day_ahead, real_time, currency)


def _published(days: Prices, usual_day: np.ndarray) -> pd.DataFrame:
    """On the days and at the steps of the real-time prices."""
    dates = days.real_time.index
    if days.day_ahead is None:
        return pd.DataFrame(np.tile(usual_day, (len(dates), 1)), dates)
    minutes = (1440 // table.shape[1] for table in (days.day_ahead, days.real_time))
    return pd.DataFrame(regroup(days.day_ahead.loc[dates].to_numpy(), *minutes), dates)


def _later_dates(scenario: Scenario) -> pd.DatetimeIndex:
    firsts = scenario.recording.first_days if scenario.recording else ()
    return pd.DatetimeIndex([day for first in firsts for day in pd.date_range(first, periods=scenario.days)])


def _to_fit(days: pd.DataFrame | None, scenario: Scenario, months: Sequence[int]) -> pd.DataFrame | None:
    if days is None:
        return None
    between = scenario.recording and scenario.recording.between
    held_out = _later_dates(scenario).append(pd.DatetimeIndex(between.dates if between else []))
    fitted = days[days.index.month.isin(months) & ~days.index.isin(held_out)]
    if (whole := int(fitted.notna().all(axis=1).sum())) < FEWEST_DAYS:
        left = counted(whole, "whole day")
        raise ValueError(f"the prices have only {left} of months {list(months)} left to fit; it takes {FEWEST_DAYS}")
    return fitted


def _with_prices(
    kept: Any, dates: pd.DatetimeIndex, days: Prices, published: pd.DataFrame | None, name: str, remarks: list[str]
) -> Any:
    """Recorded days with their real prices, if the files cover them all."""
    if kept is None:
        return None
    tables = {"price_per_kwh": days.day_ahead, "real_time_per_kwh": days.real_time}
    if not all(dates.isin(table.index).all() for table in tables.values() if table is not None):
        remarks.append(f"The prices miss some of the {name} days, so those are played under generated prices.")
        return kept
    own = {field: table.loc[dates] for field, table in tables.items() if table is not None}
    if published is not None and (missing := own["real_time_per_kwh"].isna().mean(axis=None)):
        remarks.append(f"{missing:.1%} of the {name} days' real-time prices are missing, and are played as published.")
        own["real_time_per_kwh"] = own["real_time_per_kwh"].fillna(published)
    return kept.replace(
        **{field: table.to_numpy().reshape(len(kept.load_kw), -1).tolist() for field, table in own.items()}
    )
