"""A market's real prices beside generated ones."""

import numpy as np
import pandas as pd

from batt_env import Chain, Scenario, Tariff
from batt_env.common.frozen import Floats
from batt_env.common.intervals import regroup
from batt_env.common.wording import figure
from batt_env.simulation.market.months import TRAINING_MONTHS, Months
from dp_baseline.planner import Planner

_GENERATED_DAYS = 36_000
_MOST_PLANNED_WEEKS = 500
_PLANNED_DAYS = 7
_KWH_A_MWH = 1000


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
        "the battery's hindsight savings, a day": _trading_savings(scenario, days_per_kwh),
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
    nothing = Chain(load_kw=((((0.0,),),),), moves=(((1.0,),),))
    return Scenario(step_hours=scenario.step_hours, battery=scenario.battery, tariff=tariff, chain=nothing)


def price_check_cells(scenario: Scenario, real_days: pd.DataFrame) -> list[list[str]]:
    """Rows of a name, the real figure and the generated one."""
    minutes = round(scenario.step_hours * 60)
    months = Months(scenario)
    generated = np.array([months.by_step(row) for row in range(min(_GENERATED_DAYS // scenario.days, TRAINING_MONTHS))])
    real = price_statistics(scenario, regroup(real_days.to_numpy(), 1440 // real_days.shape[1], minutes))
    made = price_statistics(scenario, generated.reshape(-1, 1440 // minutes))
    return [[name, figure(real[name]), figure(made[name])] for name in real]
