"""What seeing the running peak is worth: the optimum, told one constant in its place."""

import numpy as np

from agents import tuning
from agents.baselines import Controller
from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from dp_baseline import Solution


def has_running_peaks(scenario: Scenario) -> bool:
    """And prices that one solution serves."""
    return bool(scenario.tariff.demand_charges) and not (scenario.billing or scenario.has_day_ahead_prices)


class PeakBlindOptimum(Controller):
    """`peaks_kw` has a constant for each demand charge, chosen on tuning episodes."""

    fully_informed = is_slow = True

    def __init__(self, scenario: Scenario, optimum: Solution, seed: int = 0) -> None:
        if not has_running_peaks(scenario):
            raise ValueError("the peak-blind optimum is for demand charges, with no billing rule or day-ahead prices")
        super().__init__(scenario)
        self._optimum = optimum
        episodes = tuning.tuning_episodes(scenario, seed)
        highest_kw = tuning.highest_thresholds_kw(episodes)
        _, self.peaks_kw = tuning.search(
            lambda simulator, peaks_kw: self._told(simulator.states(), peaks_kw),
            episodes,
            highest_kw / 2,
            highest_kw,
            range(len(highest_kw)),
        )

    def _told(self, states: States, peaks_kw: Floats) -> Floats:
        return self._optimum.best_power_kw(states._replace(peaks_kw=peaks_kw))

    def battery_kw(self, states: States) -> Floats:
        return self._told(states, np.tile(self.peaks_kw, (len(states.step), 1)))
