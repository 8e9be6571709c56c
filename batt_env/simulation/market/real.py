"""A market's real prices in place of generated ones."""

from typing import Any

import numpy as np

from batt_env.scenario import Scenario
from batt_env.simulation.market.months import FIRST_HELD_OUT, MONTHS_PER_RUN, TRAINING_MONTHS, Months
from batt_env.simulation.market.window import HIGHEST_PRICE_UNITS
from batt_env.simulation.observation import Observer
from batt_env.simulation.options import Options
from batt_env.simulation.recorded import RecordedEpisodes


def with_real_prices(scenario: Scenario, prices: Any) -> Scenario:
    """`prices` is what `read_prices` returns, or a file that it can read unaided."""
    from batt_env.fit.prices.days import real_months  # pandas is slow to import

    if scenario.market is None:
        raise ValueError("prices= replays a market's prices, and this scenario's tariff follows no market")
    months = real_months(prices, scenario.days, scenario.market.day_ahead.step_minutes, scenario.currency)
    return scenario.changed(market={"replayed": months})


def months_of(observer: Observer, options: Options, recorded: RecordedEpisodes | None) -> Months | None:
    """A recorded episode always has the same prices: its own days', or else a generated month's."""
    scenario = observer.scenario
    if scenario.market is None:
        return None
    months = Months(scenario, recorded.price_per_kwh if recorded else None)
    if recorded and recorded.price_per_kwh is None:
        first, count = (FIRST_HELD_OUT["scoring"], MONTHS_PER_RUN) if options.replay else (0, TRAINING_MONTHS)
        months = months.only(first + np.arange(len(recorded.first_days)) % count)
    _refuse_unobservable(observer, months)
    return months


def _refuse_unobservable(observer: Observer, months: Months) -> None:
    scenario = observer.scenario
    assert scenario.market
    tariff = scenario.tariff
    prices = months.table if months.go_round else scenario.market.day_ahead.quantiles_per_kwh
    largest = np.abs(prices).max()
    factor = max(scenario.market.import_factor, scenario.market.export_factor, 1.0)
    added = np.abs([tariff.import_price_per_kwh, tariff.export_price_per_kwh]).max()
    if factor * largest + added > HIGHEST_PRICE_UNITS * observer.price_unit:
        raise ValueError(
            f"a market's price of {largest:g} a kWh is over {HIGHEST_PRICE_UNITS:g} times this scenario's usual "
            "highest, and cannot be observed. Prices must be for a kWh, not a MWh"
        )
