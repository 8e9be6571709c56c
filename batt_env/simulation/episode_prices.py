"""The market's prices that an episode has: generated ones, or those of its recorded days."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.processes.prices.months import Months, stand_in_rows
from batt_env.simulation.observation import Observer


def months_of(observer: Observer, *others: Observer, recorded: Floats | None = None) -> Months | None:
    """`others` are further sites under the same market."""
    scenario = observer.scenario
    if (market := scenario.market) is None:
        return None
    months = observer.process.months or market.months(scenario.days, scenario.step_minutes)
    if recorded is not None and market.day_ahead:
        months = months.replaying(recorded)
    prices = market.day_ahead.extremes_per_kwh if market.day_ahead and not months.go_round else months.table
    largest = float(np.abs(prices).max())
    if market.real_time:
        largest += float(market.scale(np.array(largest)) * np.abs(market.real_time.deviations_per_kwh).max())
    for each in (observer, *others):
        _refuse_unobservable(each, largest)
    return months


def recorded_months(observer: Observer, count: int, are_later: bool, day_ahead: Floats | None) -> Months | None:
    """A row for each of so many recorded episodes: its own days' prices, or else always the same generated month."""
    months = months_of(observer, recorded=day_ahead)
    if months is None or months.go_round:
        return months
    return months.only(stand_in_rows(np.arange(count), are_later))


def recorded_price_weather(
    observer: Observer, months: Months, count: int, are_later: bool, real_time: Floats | None
) -> Floats:
    """(episodes, steps, variables) of the real-time price: read from the real one, or else drawn once and for all."""
    scenario = observer.scenario
    prices = observer.process.prices
    assert prices
    assert scenario.market
    if real_time is None:
        # The bits of a PCG64 stream are promised to stay, unlike a generator's numbers.
        bits = np.random.PCG64(int(are_later)).random_raw((count, scenario.steps))
        return prices.draw(bits / 2.0**64)
    _refuse_unobservable(observer, float(np.abs(real_time).max()))
    paths = np.array([months.by_step(episode % len(months.table)) for episode in range(count)])
    return prices.read((real_time - paths) / scenario.market.scale(paths))


def _refuse_unobservable(observer: Observer, largest_per_kwh: float) -> None:
    market = observer.scenario.market
    tariff = observer.scenario.tariff
    assert market
    assert observer.window
    factor = max(market.import_factor, market.export_factor, 1.0)
    added = np.abs([tariff.import_price_per_kwh, tariff.export_price_per_kwh]).max()
    if factor * largest_per_kwh + added > observer.window.highest_units * observer.price_unit:
        raise ValueError(
            f"a market's price of {largest_per_kwh:g} a kWh is over {observer.window.highest_units:g} times this "
            "scenario's usual highest, and cannot be observed. Prices must be for a kWh, not a MWh"
        )
