"""The rules that installers use: consume one's own solar, and hold the draw at a threshold."""

import functools
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Self, get_args

import numpy as np

from agents.baselines import Controller
from agents.price_rule import PriceRule
from agents.running_peaks import running_peaks
from agents.tuning import highest_thresholds_kw, search, tuning_episodes
from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from batt_env.simulation.simulator import Simulator
from batt_env.task import Task
from dp_baseline.episodes import Episodes

GridHours = Literal["inexpensive", "cheapest"]

_SAMPLE_STEPS = 30_000


def sample_count(episode_steps: int) -> int:
    return max(_SAMPLE_STEPS // episode_steps, 4)


def sample_episodes(scenario: Scenario, **options: Any) -> Episodes:
    """A few episodes to take scales from. They never score."""
    return Episodes(Task.of(scenario).without_held_out(), sample_count(scenario.steps), 0, "pilot", **options)


@functools.lru_cache(maxsize=16)
def reference_peaks_kw(scenario: Scenario) -> Floats:
    """Half the idle battery's mean peaks: thresholds that take no tuning."""
    peaks_kw = sample_episodes(scenario).play_idle().running_peaks_kw[-1].mean(axis=0) / 2
    peaks_kw.flags.writeable = False  # every caller gets this one array
    return peaks_kw


class SelfConsumption(Controller):
    """Store surplus solar, and cover the load from the battery. It never charges from the grid, and ignores prices."""

    fully_informed = True

    def battery_kw(self, states: States) -> Floats:
        return -states.net_load_kw


class _Settings(NamedTuple):
    """Each is one for all states, or one for each."""

    thresholds_kw: Floats
    fill: Any
    reserve: Any


class ThresholdRule(Controller):
    """On-peak, hold the draw at the threshold or at the running peak, whichever is higher.

    `thresholds_kw` has one entry for each demand charge, or for a billing rule. In the `grid_hours` it charges from
    the grid up to the share `fill` of the capacity; what solar adds above that goes to cover the load.

    - "inexpensive": all hours but the expensive off-peak ones, in which it covers the load.
    - "cheapest": only those of the lowest price. In the others it stores surplus solar, and covers the load
      down to the share `reserve`.

    Once nothing is left to save energy for, it spends it.
    """

    fully_informed = True

    def __init__(
        self,
        scenario: Scenario,
        thresholds_kw: Sequence[float],
        *,
        grid_hours: GridHours = "inexpensive",
        fill: float = 1.0,
        reserve: float = 0.0,
    ) -> None:
        super().__init__(scenario)
        self.thresholds_kw = np.array(thresholds_kw, dtype=float)
        self._peaks = running_peaks(scenario)
        self._on_peak = scenario.on_peak()
        if self.thresholds_kw.shape != self._on_peak.shape[1:]:
            raise ValueError(f"give one threshold for each demand charge, got {thresholds_kw}")
        if grid_hours not in get_args(GridHours) or not (0 <= fill <= 1 and 0 <= reserve <= 1):
            raise ValueError(f"grid_hours is one of {get_args(GridHours)}, and fill and reserve are from 0 to 1")
        self.grid_hours = grid_hours
        self.fill = fill
        self.reserve = reserve
        prices = np.array(scenario.at_usual_prices().tariff.import_price_per_kwh)
        earnings = prices - scenario.battery.wear_cost_per_kwh
        pays_to_shift = earnings * scenario.battery.round_trip_efficiency > prices.min() + 1e-9
        expensive = pays_to_shift & (prices >= (prices.min() + prices.max()) / 2)
        any_on_peak = self._on_peak.any(axis=1)
        self._needed_later = np.maximum.accumulate((expensive | any_on_peak)[::-1])[::-1]
        allowed = prices <= prices.min() + 1e-9 if grid_hours == "cheapest" else any_on_peak | ~expensive
        self._charges_from_grid = allowed & self._needed_later

    def battery_kw(self, states: States) -> Floats:
        return self._battery_kw(states, _Settings(self.thresholds_kw, self.fill, self.reserve))

    def _battery_kw(self, states: States, settings: _Settings) -> Floats:
        net_kw = states.net_load_kw
        released = 1 - self._peaks.stakes(states)
        fill = settings.fill - released * np.minimum(settings.reserve, settings.fill)
        if self.grid_hours == "cheapest":
            kept = settings.reserve * (1 - released) * self._needed_later[states.step]
            covering_kw = np.maximum(np.minimum(self._power_to_reach_kw(kept, states), 0), -net_kw)
        else:
            covering_kw = -np.maximum(net_kw, 0)
        filling_kw = np.where(fill < 1, self._power_to_reach_kw(fill, states), np.inf)
        wanted_kw = np.where(self._charges_from_grid[states.step], np.maximum(filling_kw, -net_kw), covering_kw)
        caps_kw = np.maximum(settings.thresholds_kw, self._peaks.peaks_kw(states))
        caps_kw = np.where(self._on_peak[states.step], caps_kw, np.inf)
        highest_kw = np.minimum(caps_kw.min(axis=1, initial=np.inf) - net_kw, self.scenario.battery.max_charge_kw)
        return self._peaks.metered_kw(states, np.minimum(wanted_kw, highest_kw))

    @classmethod
    def tuned(cls, scenario: Scenario, seed: int = 0) -> Self | PriceRule:
        """The settings with the lowest mean bill on tuning episodes, which never score a policy.

        This rule cannot see a market's prices, so under one it gives a tuned `PriceRule`.
        """
        return cls.tuned_on(tuning_episodes(scenario, seed))

    @classmethod
    def tuned_on(cls, episodes: Episodes, thresholds_only: bool = False) -> Self | PriceRule:
        """The same on episodes of one's choice, such as recorded ones that will not score it.

        On a handful of episodes, the `thresholds_only` may carry over better than all the settings.
        """
        if thresholds_only and episodes.scenario.on_peak().size:
            return cls._search(episodes, "inexpensive", further_settings=0)[1]
        if episodes.scenario.market:
            return PriceRule.tuned_on(episodes)
        searches = [cls._search(episodes, "inexpensive", 1), cls._search(episodes, "cheapest", 2)]
        return min(searches, key=lambda found: found[0])[1]

    @classmethod
    def _search(cls, episodes: Episodes, grid_hours: GridHours, further_settings: int) -> tuple[float, Self]:
        """A vector of settings holds the thresholds, then fill and reserve."""
        highest = np.append(highest_thresholds_kw(episodes), [1.0, 1.0])
        first = np.append(highest[:-2] / 2, [1.0, 0.0])
        rule = cls(episodes.scenario, first[:-2].tolist(), grid_hours=grid_hours)

        def battery_kw(simulator: Simulator, rows: Floats) -> Floats:
            return rule._battery_kw(simulator.states(), _Settings(rows[:, :-2], rows[:, -2], rows[:, -1]))

        bill, best = search(battery_kw, episodes, first, highest, range(len(first) - 2 + further_settings))
        *thresholds_kw, fill, reserve = best.tolist()
        return bill, cls(episodes.scenario, thresholds_kw, grid_hours=grid_hours, fill=fill, reserve=reserve)


def untuned_rule(scenario: Scenario) -> ThresholdRule:
    return ThresholdRule(scenario, reference_peaks_kw(scenario).tolist())
