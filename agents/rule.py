"""The rule that installers use: hold the draw at a threshold."""

import functools
from collections.abc import Sequence
from typing import Self

import numpy as np

from agents.baselines import Controller
from batt_env import Scenario
from batt_env.frozen import Floats
from batt_env.simulation.observation import States
from dp_baseline.episodes import Episodes

_TUNING_STEPS = 100_000
_SAMPLE_STEPS = 30_000
_SEARCH_POINTS = 9
_SEARCH_ROUNDS = 3


def sample_episodes(scenario: Scenario) -> Episodes:
    """A few episodes to take scales from. They never score."""
    return Episodes(scenario, max(_SAMPLE_STEPS // scenario.steps, 4), 0, "pilot")


@functools.lru_cache(maxsize=16)
def reference_peaks_kw(scenario: Scenario) -> Floats:
    """Half the idle battery's mean peaks: thresholds that take no tuning."""
    peaks_kw = sample_episodes(scenario).play_idle().states.peaks_kw[-1].mean(axis=0) / 2
    peaks_kw.flags.writeable = False  # every caller gets this one array
    return peaks_kw


class ThresholdRule(Controller):
    """On-peak, hold the draw at the threshold or at the running peak, whichever is higher.

    Off-peak, cover the load in expensive hours and charge at full power in the others. Once nothing is
    left to save energy for, spend it. `thresholds_kw` has one entry for each demand charge.
    """

    def __init__(self, scenario: Scenario, thresholds_kw: Sequence[float]) -> None:
        super().__init__(scenario)
        self.thresholds_kw = np.array(thresholds_kw, dtype=float)
        if self.thresholds_kw.shape != (len(scenario.tariff.demand_charges),):
            raise ValueError(f"give one threshold for each demand charge, got {thresholds_kw}")
        prices = np.array(scenario.tariff.import_price_per_kwh)
        pays_to_shift = prices * scenario.battery.round_trip_efficiency > prices.min() + 1e-9
        expensive = pays_to_shift & (prices >= (prices.min() + prices.max()) / 2)
        self._on_peak = scenario.tariff.on_peak()
        needed_later = np.maximum.accumulate((expensive | self._on_peak.any(axis=1))[::-1])[::-1]
        self._covers_load = expensive | ~needed_later

    def battery_kw(self, states: States) -> Floats:
        on_peak = self._on_peak[states.step]
        caps_kw = np.where(on_peak, np.maximum(self.thresholds_kw, states.peaks_kw), np.inf)
        off_peak_kw = np.where(
            self._covers_load[states.step], -np.maximum(states.net_load_kw, 0), self.scenario.battery.max_charge_kw
        )
        return np.where(on_peak.any(axis=1), caps_kw.min(axis=1, initial=np.inf) - states.net_load_kw, off_peak_kw)

    @classmethod
    def tuned(cls, scenario: Scenario, seed: int = 0) -> Self:
        """The thresholds with the lowest mean bill on tuning episodes, which never score a policy."""
        episodes = Episodes(scenario, max(_TUNING_STEPS // scenario.steps, 16), seed, "tuning")
        idle_peaks_kw = episodes.play_idle().states.peaks_kw[-1].max(axis=0)
        best_kw = idle_peaks_kw / 2
        reach_kw = idle_peaks_kw / 2
        for _ in range(_SEARCH_ROUNDS):
            for charge in range(len(best_kw)):
                trials_kw = np.tile(best_kw, (_SEARCH_POINTS, 1))
                trials_kw[:, charge] += np.linspace(-1, 1, _SEARCH_POINTS) * reach_kw[charge]
                bills = [episodes.play(cls(scenario, trial_kw)).bills.mean() for trial_kw in trials_kw]
                best_kw = trials_kw[np.argmin(bills)]
            reach_kw = reach_kw * 2 / (_SEARCH_POINTS - 1)
        return cls(scenario, np.maximum(best_kw, 0).tolist())
