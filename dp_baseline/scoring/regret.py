"""At which steps a policy loses its money."""

import math

import numpy as np

from batt_env.common.frozen import Floats
from dp_baseline.episodes import Rollout
from dp_baseline.solver.solution import Solution


def regret_by_step(optimum: Solution, rollout: Rollout, optimal_bills: Floats) -> tuple[Floats, float]:
    """The mean of V* - Q* at each step, and how far its sum may lie from the paired difference of the bills."""
    by_step = np.zeros(rollout.scenario.steps)
    residuals = optimal_bills - rollout.bills
    lower, upper = optimum.bill_bounds
    grid_error = 2 * (upper - lower)  # once for V*, once for Q*
    for step, battery_kw in enumerate(rollout.battery_kw):
        regrets, slack = optimum.step_regret(rollout.at(step), battery_kw)
        by_step[step] = regrets.mean()
        residuals += regrets
        grid_error += slack.mean()
    return by_step, float(3 * residuals.std() / math.sqrt(max(len(residuals) - 1, 1)) + grid_error)
