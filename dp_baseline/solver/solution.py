"""The optimal policy and its value function."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from batt_env.common.frozen import Floats
from batt_env.simulation.observation import Observer, States
from dp_baseline.episodes import Episodes, Rollout
from dp_baseline.solver.cache import Cache
from dp_baseline.solver.episode_tables import EpisodeTables
from dp_baseline.solver.lookahead import has_ridges, look_ahead, peak_slack
from dp_baseline.solver.lower_bound import lower_bill
from dp_baseline.solver.luck import luck_in_bills
from dp_baseline.solver.pilot import estimate_idle_bill
from dp_baseline.solver.resolution import Resolution


class Solution:
    """What `solve` returns. Methods take the environment's default observation, or a batch of them."""

    batched = fully_informed = plays_side_by_side = True

    def __init__(self, tables: EpisodeTables, resolution: Resolution, upper_bill: float, cache: Cache) -> None:
        self.scenario = tables.grid.scenario
        self.resolution = resolution
        self.weather_grid = tables.grid.weather
        self._tables = tables
        self._along_ridges = has_ridges(tables.grid)
        self._upper_bill = upper_bill
        self._cache = cache
        self._observer = Observer(self.scenario)

    @functools.cached_property
    def bill_bounds(self) -> tuple[float, float]:
        """Lower and upper bound on the optimal expected bill when the weather moves on `weather_grid`.

        For a chain that is the environment itself. Neither has sampling noise. The lower one is computed on first use.
        """
        entry = self._cache.load("lower", ["bill"])
        if entry is None:
            entry = {"bill": np.array(lower_bill(self._tables.grid, self._tables.threads))}
            self._cache.save("lower", entry)
        return uncrossed(float(entry["bill"]), self._upper_bill)

    @functools.cached_property
    def relative_gap(self) -> float:
        """The bounds' distance as a share of the optimal savings. The idle bill in those is simulated."""
        lower, upper = self.bill_bounds
        return (upper - lower) / max(self._idle_bill() - lower, upper - lower, 1e-300)

    def _idle_bill(self) -> float:
        return estimate_idle_bill(self.scenario)

    def on(self, episodes: Episodes) -> "Solution":
        """As the reference for these episodes."""
        return self

    def play(self, episodes: Episodes) -> Rollout:
        """All of a benchmark's episodes."""
        return episodes.play(self)

    def luck(self, episodes: Episodes, rollouts: Sequence[Rollout]) -> Floats:
        """What chance added to each bill, (rollout, episode). Its expectation is zero, if the process is a chain."""
        return luck_in_bills(self._tables.grid, [each.states for each in rollouts], self._tables.threads)

    def by_month(self, episodes: Episodes) -> Iterator[tuple["Solution", slice]]:
        """For each month of prices, a solution that takes states, and its episodes. Use each before the next."""
        yield self, slice(None)

    def bill_to_come(self, states: States, battery_kw: Floats | None = None) -> Floats:
        """Minus `value`, or minus `q_value`, for states and power in physical units."""
        return look_ahead(self._tables, states, battery_kw, self._along_ridges)[1]

    def step_regret(self, states: States, battery_kw: Floats) -> tuple[Floats, Floats]:
        """V* - Q* of drawing this battery power, and how much of it could be interpolation between peak nodes."""
        regret = self._regret(states, battery_kw, self._along_ridges)
        slack = peak_slack(self._tables, states, battery_kw)
        if self._along_ridges:  # an empty or full battery leaves them no room, so they can favour any other action
            slack += np.abs(regret - self._regret(states, battery_kw, along_ridges=False))
        return regret, slack

    def _regret(self, states: States, battery_kw: Floats, along_ridges: bool) -> Floats:
        taken, best = (look_ahead(self._tables, states, each, along_ridges)[1] for each in (battery_kw, None))
        return np.maximum(taken - best, 0.0)  # the search for the best action can miss by a hair

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        """The optimal action, as Stable-Baselines3 returns one."""
        return self._act(self._observer.decode(observation), np.ndim(observation)), None

    def _act(self, states: States, axes: int) -> np.ndarray:
        actions = self.scenario.battery.action(look_ahead(self._tables, states, None, self._along_ridges)[0])
        return actions[0] if axes == 1 else actions

    def value(self, observation: ArrayLike) -> Any:
        """The optimal expected return: minus the bill still to come."""
        return _like(observation, -self._bill_seen(observation, self._observer.decode(observation)))

    def q_value(self, observation: ArrayLike, action: ArrayLike) -> Any:
        """The expected return of taking `action`, clipped as the environment would, and then the optimum."""
        states = self._observer.decode(observation)
        actions = np.asarray(action, dtype=float)
        count = len(states.step)
        if actions.shape not in ((), (1,), (count,), (count, 1)):
            raise ValueError(f"{count} observations need actions of shape ({count}, 1), got {actions.shape}")
        if np.isnan(actions).any():
            raise ValueError("the action is NaN")
        battery_kw = self.scenario.battery.power_kw(np.broadcast_to(actions.ravel(), count))
        return _like(observation, -self._bill_seen(observation, states, battery_kw))

    def _bill_seen(self, observation: ArrayLike, states: States, battery_kw: Floats | None = None) -> Floats:
        return self.bill_to_come(states, battery_kw)


def uncrossed(lower: float, upper: float) -> tuple[float, float]:
    """Where both bounds are exact, rounding can cross them."""
    return (upper if math.isclose(lower, upper, rel_tol=1e-11, abs_tol=1e-13) else lower), upper


def _like(observation: ArrayLike, values: Floats) -> Any:
    return float(values[0]) if np.ndim(observation) == 1 else values
