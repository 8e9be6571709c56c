"""Where the upper bound keeps the true cost, at steps whose cost is not convex.

Any choice gives a true bound. It is tightest where the best policy acts, and the plan for the mean load is a guess
at that.
"""

import functools

import numpy as np

from batt_env import Scenario
from batt_env.common.frozen import Floats
from dp_baseline.convexity import may_be_concave
from dp_baseline.planner import Planner

_AT_REST = 1e-6  # of the battery's power


@functools.lru_cache(maxsize=4)
def anchors_kwh(scenario: Scenario) -> Floats:
    """An x for each step. A battery that rests is taken to charge, since a negative price pays for that."""
    if not may_be_concave(scenario.tariff.import_price_per_kwh, scenario.tariff.export_price_per_kwh).any():
        return np.zeros(scenario.steps)
    battery = scenario.battery
    mean = scenario.process.mean_power
    start = (
        np.array([scenario.start.energy_kwh]),
        np.full((1, len(scenario.tariff.demand_charges)), scenario.start.peak_kw),
    )
    plan_all = Planner(scenario, quick=True).window(0, scenario.steps)
    (plan_kw,) = plan_all(mean.net_load_kw[None], *start, mean.solar_kw[None])
    plan_kw[np.abs(plan_kw) < _AT_REST * battery.max_discharge_kw] = 0.0
    return (
        plan_kw
        * scenario.step_hours
        * np.where(plan_kw > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
    )
