"""A market's real prices beside generated ones."""

import numpy as np

from batt_env import Scenario, Tariff
from batt_env.common.frozen import Floats
from batt_env.common.intervals import regroup
from batt_env.common.wording import figure
from batt_env.fit.prices.site_market import Prices
from batt_env.processes.chain.tables import NO_LOAD
from batt_env.processes.prices.months import TRAINING_MONTHS
from dp_baseline.planner import Planner

_GENERATED_DAYS = 36_000
_MOST_PLANNED_WEEKS = 500
_MOST_GENERATED_STEPS = 2_000_000
_SPIKE_MEDIANS = 12
_PLANNED_DAYS = 7
_KWH_A_MWH = 1000
_SAVINGS = "the battery's hindsight savings, a day"
_MOST_SAVINGS_APART = 0.2  # of the larger


def price_statistics(scenario: Scenario, days_per_kwh: Floats) -> dict[str, float]:
    """Of the market's prices (day, step of the day)."""
    per_mwh = _KWH_A_MWH * days_per_kwh
    spreads = np.ptp(per_mwh, axis=1)
    return {
        "mean, a MWh": per_mwh.mean(),
        "1st percentile": np.quantile(per_mwh, 0.01),
        "99th percentile": np.quantile(per_mwh, 0.99),
        "negative, % of the time": 100 * (per_mwh < 0).mean(),
        "a day's highest less its lowest: mean": spreads.mean(),
        "its 90th percentile": np.quantile(spreads, 0.9),
        _SAVINGS: _trading_savings(scenario, days_per_kwh),
    }


def _trading_savings(scenario: Scenario, days_per_kwh: Floats) -> float:
    """With no load and no fees, from an empty battery each week."""
    weeks = days_per_kwh[: len(days_per_kwh) // _PLANNED_DAYS * _PLANNED_DAYS]
    weeks = weeks.reshape(-1, _PLANNED_DAYS * weeks.shape[1])
    savings = []
    for prices in weeks[:: -(-len(weeks) // _MOST_PLANNED_WEEKS)]:
        tariff = Tariff(import_price_per_kwh=prices.tolist(), export_price_per_kwh=prices.tolist())
        plan_all = Planner(_battery_alone(scenario, tariff), quick=True).window(0, len(prices))
        (plan_kw,) = plan_all(np.zeros((1, len(prices))), np.zeros(1), np.zeros((1, 0)))
        wear = scenario.battery.wear_cost(plan_kw, scenario.step_hours).sum()
        savings.append(-scenario.step_hours * prices @ plan_kw - wear)
    return float(np.mean(savings) / _PLANNED_DAYS)


def _battery_alone(scenario: Scenario, tariff: Tariff) -> Scenario:
    return Scenario(step_hours=scenario.step_hours, battery=scenario.battery, tariff=tariff, chain=NO_LOAD)


def spike_statistics(days_per_kwh: Floats, step_hours: float, spike_per_kwh: float) -> dict[str, float]:
    prices = days_per_kwh.ravel()
    is_spike = prices > spike_per_kwh
    spells = max(np.count_nonzero(np.diff(is_spike.astype(int), prepend=0) > 0), 1)
    return {
        f"spikes above {figure(_KWH_A_MWH * spike_per_kwh)}: % of the time": 100 * is_spike.mean(),
        "their mean price": _KWH_A_MWH * prices[is_spike].sum() / max(is_spike.sum(), 1),
        "their mean length, hours": step_hours * is_spike.sum() / spells,
        "% of days with one": 100 * (days_per_kwh > spike_per_kwh).any(axis=1).mean(),
    }


def _generated_days(scenario: Scenario) -> Floats:
    market = scenario.market
    assert market
    months = market.months(scenario.days, scenario.step_minutes)
    count = min(_GENERATED_DAYS // scenario.days, TRAINING_MONTHS, _MOST_GENERATED_STEPS // scenario.steps)
    prices = np.array([months.by_step(row % len(months.table)) for row in range(count)])
    if chain := scenario.process.prices:
        prices += market.scale(prices) * chain.draw(np.random.default_rng(0).random(prices.shape))[..., -1]
    return prices.reshape(count * scenario.days, -1)


def price_check(scenario: Scenario, fitted: Prices) -> dict[str, tuple[float, float]]:
    """Each statistic of the price that the site pays by, real and generated."""
    table = fitted.day_ahead if fitted.real_time is None else fitted.real_time.dropna()
    real_days = regroup(table.to_numpy(), 1440 // table.shape[1], scenario.step_minutes)
    both = (real_days, _generated_days(scenario))
    real, generated = (price_statistics(scenario, days) for days in both)
    if fitted.real_time is not None:
        spike_per_kwh = float(f"{_SPIKE_MEDIANS * np.median(np.abs(real_days)):.1g}")
        for statistics, days in zip((real, generated), both, strict=True):
            statistics |= spike_statistics(days, scenario.step_hours, spike_per_kwh)
    return {name: (real[name], generated[name]) for name in real}


def doubts_about_savings(statistics: dict[str, tuple[float, float]]) -> list[str]:
    real, generated = statistics[_SAVINGS]
    if abs(generated - real) <= max(_MOST_SAVINGS_APART * max(real, generated), 1e-6):
        return []
    return [
        f"WARNING: trading saves {figure(generated)} a day on generated prices, and {figure(real)} on the real ones, "
        "so the model does not resemble this market. Judge a policy on replayed prices."
    ]
