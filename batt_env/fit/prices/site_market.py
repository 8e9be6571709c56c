"""A fitted site's market: its models, its currency, and the real prices of the site's recorded days."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from batt_env.common.frozen import Floats
from batt_env.common.wording import as_sentence, counted
from batt_env.fit.days import FEWEST_DAYS, Days
from batt_env.fit.prices.day_ahead import fit_day_ahead
from batt_env.fit.prices.days import as_prices, at_step, own_step_minutes, price_days, real_time_days
from batt_env.fit.prices.one_step import of_one_step
from batt_env.fit.prices.publication import published_hour
from batt_env.fit.prices.real_time import fit_real_time
from batt_env.fit.prices.recorded import day_ahead_on, real_time_on, with_prices
from batt_env.io.tariffs.rates import RateSchedule
from batt_env.market import Market
from batt_env.processes.prices.day_ahead import MAX_PRICES_A_DAY, PRICE_DECIMALS
from batt_env.scenario import Scenario


class Prices(NamedTuple):
    """Series as they were given, or tables with a row for each date."""

    day_ahead: Any
    real_time: Any
    currency: str | None


def checked_prices(day_ahead: Any, real_time: Any, rates: RateSchedule, timezone: str | None) -> Prices | None:
    """Before anything is fitted."""
    both = [each if each is None else as_prices(each, rates.currency, timezone) for each in (day_ahead, real_time)]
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
    return Prices(both[0], both[1], currency)


def days_without_load(prices: Prices, months: Sequence[int]) -> Days:
    """Zeros on the prices' days, at their finest step."""
    minutes = min(own_step_minutes(each) for each in prices[:2] if each is not None)
    days = _as_days(prices, minutes, [])
    dates = (days.day_ahead if days.real_time is None else days.real_time).index
    return Days(pd.DataFrame(0.0, dates[dates.month.isin(months)], range(1440 // minutes)), typical_year=False)


def with_market(
    scenario: Scenario, prices: Prices, rates: RateSchedule, months: Sequence[int], notes: list[str]
) -> tuple[Scenario, Prices]:
    """With the days that its models were fitted to. They see no price of a day that is held out."""
    assert rates.market
    days = _as_days(prices, scenario.step_minutes, notes)
    fitted = days._replace(day_ahead=None, real_time=None)
    parts: dict[str, Any] = {"import_factor": rates.market.import_factor, "export_factor": rates.market.export_factor}
    if days.day_ahead is not None:
        table = of_one_step(_to_fit(days.day_ahead, scenario, months), "day-ahead", True, notes)
        parts["day_ahead"] = fit_day_ahead(table, published_hour(rates.market.published_hour, prices.day_ahead, notes))
        days = days._replace(day_ahead=at_step(days.day_ahead, parts["day_ahead"].step_minutes))
        fitted = fitted._replace(day_ahead=table)
    usual_day = None
    if days.real_time is not None:
        table = of_one_step(_to_fit(days.real_time, scenario, months), "real-time", False, notes)
        usual_day = table.median().round(PRICE_DECIMALS).to_numpy()
        if days.day_ahead is None:
            parts["path_per_kwh"] = np.resize(usual_day, scenario.steps).tolist()
        is_alone = not (scenario.process.load_ceiling_kw or scenario.process.solar_ceiling_kw)
        paths = _published(table.index, days.day_ahead, usual_day)
        parts["real_time"] = fit_real_time(table, paths, days.day_ahead is not None, is_alone)
        fitted = fitted._replace(real_time=table)
    for name, table in zip(("day-ahead", "real-time"), fitted[:2], strict=True):
        if table is not None:
            notes.append(
                f"{name} prices are fitted to {len(table)} days, and modelled as independent of load and solar"
            )
    if not prices.currency:
        notes.append("no file names a currency, so results will say $; --currency names another")
    market = Market(**parts)
    remarks = [as_sentence(doubt) for each in prices[:2] if each is not None for doubt in each.attrs["doubts"]]
    earlier_dates = pd.DatetimeIndex(scenario.earlier.dates if scenario.earlier else [])
    recording = _priced(scenario.recording, _later_dates(scenario), "later", days, market, usual_day, remarks)
    earlier = _priced(scenario.earlier, earlier_dates, "earlier", days, market, usual_day, remarks)
    notes += remarks
    changes = {"recording": recording, "earlier": earlier, "notes": (*scenario.notes, *remarks)}
    return scenario.replace(market=market, currency=prices.currency or "USD", **changes), fitted


def _as_days(prices: Prices, step_minutes: int, notes: list[str]) -> Prices:
    day_ahead, real_time, currency = prices
    if day_ahead is not None:
        minutes = max(own_step_minutes(day_ahead), step_minutes, 1440 // MAX_PRICES_A_DAY)
        day_ahead = price_days(day_ahead, minutes, notes)
    if real_time is not None:
        real_time = real_time_days(real_time, step_minutes)
    if day_ahead is not None and real_time is not None:
        real_time = real_time[real_time.index.isin(day_ahead.index)]
        if real_time.empty:
            raise ValueError("the day-ahead and the real-time prices have no day in common")
    return Prices(day_ahead, real_time, currency)


def _published(dates: pd.DatetimeIndex, day_ahead: pd.DataFrame | None, usual_day: Floats) -> Floats:
    """On these dates, at the steps of the real-time prices."""
    if day_ahead is None:
        return np.tile(usual_day, (len(dates), 1))
    return at_step(day_ahead.loc[dates], 1440 // len(usual_day)).to_numpy()


def _later_dates(scenario: Scenario) -> pd.DatetimeIndex:
    firsts = scenario.recording.first_days if scenario.recording else ()
    return pd.DatetimeIndex([day for first in firsts for day in pd.date_range(first, periods=scenario.days)])


def _to_fit(days: pd.DataFrame, scenario: Scenario, months: Sequence[int]) -> pd.DataFrame:
    between = scenario.recording and scenario.recording.between
    held_out = _later_dates(scenario).append(pd.DatetimeIndex(between.dates if between else []))
    fitted = days[days.index.month.isin(months) & ~days.index.isin(held_out)]
    if (whole := int(fitted.notna().all(axis=1).sum())) < FEWEST_DAYS:
        left = counted(whole, "whole day")
        raise ValueError(f"the prices have only {left} of months {list(months)} left to fit; it takes {FEWEST_DAYS}")
    return fitted


def _priced(
    kept: Any,
    dates: pd.DatetimeIndex,
    name: str,
    days: Prices,
    market: Market,
    usual_day: Floats | None,
    remarks: list[str],
) -> Any:
    """Recorded days with their real prices."""
    if kept is None:
        return None
    day_ahead = real_time = None
    if market.day_ahead:
        day_ahead = day_ahead_on(dates, days.day_ahead, market.day_ahead, name, remarks)
        if day_ahead is None:
            return kept
    if usual_day is not None:
        real_time = real_time_on(dates, days.real_time, _published(dates, day_ahead, usual_day), name, remarks)
    return with_prices(kept, day_ahead, real_time)
