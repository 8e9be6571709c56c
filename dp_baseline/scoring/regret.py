"""At which steps a policy loses its money."""

import math

import numpy as np

from batt_env.common.frozen import Floats
from dp_baseline.episodes import Episodes, Rollout
from dp_baseline.solver.solution import Solution


def regret_by_step(optimum: Solution, episodes: Episodes, rollout: Rollout) -> tuple[Floats, Floats]:
    """V* - Q* at each (step, episode), and how much of each episode's sum could be interpolation between peaks."""
    regrets = np.empty(rollout.battery_kw.shape)
    slack = np.zeros(len(episodes.seeds))
    for solution, chosen in optimum.by_month(episodes):
        for step, battery_kw in enumerate(rollout.battery_kw[:, chosen]):
            regrets[step, chosen], own_slack = solution.step_regret(rollout.states.take((step, chosen)), battery_kw)
            slack[chosen] += own_slack
        del solution  # frees a month's tables before the next are built
    return regrets, slack


def regret_error(optimum: Solution, regrets: Floats, slack: Floats, bills_above_optimum: Floats) -> float:
    """How far the mean regrets' sum may lie from the paired difference of the bills."""
    residuals = regrets.sum(axis=0) - bills_above_optimum
    lower, upper = optimum.bill_bounds
    grid_error = 2 * (upper - lower) + slack.mean()  # the gap once for V*, once for Q*
    return float(3 * residuals.std() / math.sqrt(max(len(residuals) - 1, 1)) + grid_error)
