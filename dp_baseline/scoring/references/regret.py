"""Where a policy lost its money against the optimum, worked out when it is first asked for."""

import functools
import math
from collections.abc import Callable

import numpy as np

from batt_env.common.frozen import Floats
from dp_baseline.episodes import Episodes
from dp_baseline.progress import Progress, shown
from dp_baseline.solver.solution import Solution


class Regret:
    """It keeps only the battery's power, (step, episode), and each episode's `excess_bills` over the optimum's."""

    def __init__(
        self,
        optimum: Callable[[], Solution],
        episodes: Episodes,
        battery_kw: Floats,
        excess_bills: Floats,
        progress: Progress | None,
    ) -> None:
        self._optimum = optimum
        self._episodes = episodes
        self._battery_kw = battery_kw
        self._excess_bills = excess_bills
        self._progress = progress

    def by_step(self) -> Floats:
        """The mean of V* - Q*."""
        return self._measured[0]

    def error(self) -> float:
        """How far its sum may lie from the mean of the excess bills."""
        _, doubt = self._measured
        with shown("the optimum's bounds", self._progress):
            lower, upper = self._optimum().bill_bounds
        return doubt + 2 * (upper - lower)  # the gap once for V*, once for Q*

    @functools.cached_property
    def _measured(self) -> tuple[Floats, float]:
        states = self._episodes.play_plan(self._battery_kw).states
        regrets = np.empty(self._battery_kw.shape)
        slack = np.zeros(len(self._excess_bills))  # what could be interpolation between peaks
        done = 0
        with shown("regret by step", self._progress) as progress:
            for solution, chosen in self._optimum().by_month(self._episodes):
                for step, battery_kw in enumerate(self._battery_kw[:, chosen]):
                    regrets[step, chosen], own_slack = solution.step_regret(states.take((step, chosen)), battery_kw)
                    slack[chosen] += own_slack
                    done += len(battery_kw)
                    progress(done, regrets.size)
                del solution  # frees a month's tables before the next are built
        residuals = regrets.sum(axis=0) - self._excess_bills
        return regrets.mean(axis=1), float(3 * residuals.std() / math.sqrt(max(len(residuals) - 1, 1)) + slack.mean())
