"""The optimal policy and its value function."""

import copy
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from batt_env.common.frozen import Floats
from batt_env.simulation.observation import Observer, States
from batt_env.simulation.options import NO_OPTIONS, Options, actions_for, levels_of
from dp_baseline.actions import shares_asked
from dp_baseline.episodes import Episodes, Rollout, most_episodes
from dp_baseline.estimates import PolicyValue
from dp_baseline.setting import Setting
from dp_baseline.solver.cache import Cache
from dp_baseline.solver.episode_tables import EpisodeTables
from dp_baseline.solver.lookahead import MOST_QUERIES, has_ridges, look_ahead, peak_slack
from dp_baseline.solver.lower_bound import lower_bill
from dp_baseline.solver.luck import CLOSE, IDLE, ROUGH, Guide, luck_in_bills, own_guide
from dp_baseline.solver.pilot import estimate_idle_bill
from dp_baseline.solver.resolution import Resolution

_MEASURED_STEPS = 200_000
_FEWEST_MEASURED_EPISODES = 200
_SURE_ERRORS = 4  # standard errors, which a mean passes less than once in 10,000 times


class Solution:
    """What `solve` returns: an answer key, in the rewards and actions of its `setting`.

    Methods take the environment's default observation, or a batch of them.
    """

    batched = fully_informed = plays_side_by_side = is_slow = True
    setting: Setting
    _view = NO_OPTIONS

    def __init__(self, tables: EpisodeTables, resolution: Resolution, upper_bill: float, cache: Cache) -> None:
        self.scenario = tables.grid.scenario
        self.setting = tables.grid.setting
        self.resolution = resolution
        self.weather_grid = tables.grid.weather
        self._tables = tables
        self._along_ridges = has_ridges(tables.grid)
        self._tables_bill = upper_bill
        self._cache = cache
        self._observer = Observer(self.scenario)

    def speaking(self, demand_at_end: bool, options: Options = NO_OPTIONS) -> "Solution":
        """A twin on the same tables, for an environment with these options."""
        view = Options(forecast_steps=options.forecast_steps, hide_site=options.hide_site)
        if (demand_at_end, view) == (self.setting.demand_at_end, self._view):
            return self
        twin = copy.copy(self)
        twin.setting = self.setting.replace(demand_at_end=demand_at_end)
        assert twin.setting.as_solved() == self.setting.as_solved()
        twin._view = view
        return twin

    @property
    def own_discrete_actions(self) -> int:
        """It keeps them whatever a benchmark's options."""
        return self.setting.discrete_actions

    @property
    def is_proved(self) -> bool:
        """With few actions it is not: the policy is the best that we can find, and `measured_value` what it earns."""
        return not self.setting.discrete_actions

    @functools.cached_property
    def bill_bounds(self) -> tuple[float, float]:
        """Lower and upper bound on the optimal expected bill, discounted by any `gamma`, on `weather_grid`.

        For a chain that is the environment itself. Neither has sampling noise. The lower one is computed on first use.
        With few actions, the lower is that of continuous ones, and the upper is measured, with four standard errors.
        """
        entry = self._cache.load("lower", ["bill"])
        if entry is None:
            entry = {"bill": np.array(lower_bill(self._tables.grid, self._tables.threads))}
            self._cache.save("lower", entry)
        return uncrossed(float(entry["bill"]), self._upper_bill())

    def _upper_bill(self) -> float:
        if self.is_proved:
            return self._tables_bill
        return float(_SURE_ERRORS * self.measured_value.standard_error - self.measured_value.value)

    @functools.cached_property
    def measured_value(self) -> PolicyValue:
        """The return that this policy earns in the environment itself, on episodes that never score."""
        count = max(_MEASURED_STEPS // self.scenario.steps, _FEWEST_MEASURED_EPISODES)
        episodes = Episodes(self.scenario.without_held_out(), min(count, most_episodes(self.scenario)), 1, "pilot")
        rollout = self.play(episodes)
        return PolicyValue.of(self.setting.returns(rollout) + self.luck(episodes, [rollout], CLOSE)[0])

    @functools.cached_property
    def relative_gap(self) -> float:
        """The bounds' distance as a share of the optimal savings. The idle bill in those is simulated."""
        lower, upper = self.bill_bounds
        return (upper - lower) / max(self._idle_bill() - lower, upper - lower, 1e-300)

    def _idle_bill(self) -> float:
        return estimate_idle_bill(self.scenario, self.setting, roughly=self.resolution.is_quick)

    def on(self, episodes: Episodes) -> "Solution":
        """As the reference for these episodes."""
        return self

    def play(self, episodes: Episodes) -> Rollout:
        """All of a benchmark's episodes."""
        return episodes.play(self)

    def luck(self, episodes: Episodes, rollouts: Sequence[Rollout], guide: Guide = ROUGH) -> Floats:
        """What chance added to each bill, (rollout, episode). In simulated weather its expectation is zero."""
        return luck_in_bills(self._tables.grid, rollouts, self._tables.threads, guide)

    @property
    def peak_nodes_kw(self) -> Sequence[Floats]:
        return self._tables.grid.peaks.nodes_kw

    def guides(self, battery_kw: Callable[[States], Floats] | None) -> list[Guide]:
        """For `luck`: the optimum's values, an idle battery's, and if it is not too much work, this policy's."""
        own = battery_kw and own_guide(self._tables.grid, battery_kw)
        return [CLOSE, IDLE, own] if own else [CLOSE, IDLE]

    def by_month(self, episodes: Episodes) -> Iterator[tuple["Solution", slice]]:
        """For each month of prices, a solution that takes states, and its episodes. Use each before the next."""
        yield self, slice(None)

    def bill_to_come(self, states: States, battery_kw: Floats | None = None) -> Floats:
        """Minus `value`, or minus `q_value`, for states and power in physical units."""
        return self._still_owed(states, look_ahead(self._tables, states, battery_kw, self._along_ridges)[1])

    def answers(self, states: States) -> tuple[np.ndarray, Floats]:
        """`predict` and `value` in one search, for states in physical units."""
        battery_kw, bills = self._power_and_bill(states)
        return actions_for(self.scenario.battery.share_of_rating(battery_kw), self.setting.discrete_actions), -bills

    def _power_and_bill(self, states: States) -> tuple[Floats, Floats]:
        battery_kw, costs = look_ahead(self._tables, states, None, self._along_ridges)
        return battery_kw, self._still_owed(states, costs)

    def _still_owed(self, states: States, costs: Floats) -> Floats:
        if self.setting.demand_at_end:
            return costs
        grid = self._tables.grid
        return costs - np.where(states.step < self.scenario.steps, grid.paid_for(grid.peaks.read(states.peaks_kw)), 0.0)

    def best_power_kw(self, states: States) -> Floats:
        """What the best action asks for."""
        return look_ahead(self._tables, states, None, self._along_ridges)[0]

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
        shares = self.scenario.battery.share_of_rating(self._power_seen_kw(self._batch(observation)))
        actions = actions_for(shares, self.setting.discrete_actions)
        return (actions[0] if np.ndim(observation) == 1 else actions), None

    def value(self, observation: ArrayLike) -> Any:
        """The optimal expected return: the rewards still to come, discounted by any `gamma`."""
        return _like(observation, -self._bill_seen(self._batch(observation)))

    def q_value(self, observation: ArrayLike, action: ArrayLike) -> Any:
        """The expected return of taking `action`, clipped as the environment would, and then the optimum."""
        batch = self._batch(observation)
        battery_kw = self.scenario.battery.power_kw(shares_asked(action, len(batch), self.setting.discrete_actions))
        return _like(observation, -self._bill_seen(batch, battery_kw))

    def q_values(self, observation: ArrayLike) -> Floats:
        """`q_value` of every discrete action, (batch, actions). For one observation, (actions,)."""
        if not (count := self.setting.discrete_actions):
            raise ValueError("continuous actions cannot be listed: use q_value, or solve with discrete_actions=")
        powers_kw = self.scenario.battery.power_kw(levels_of(count))
        batch = self._batch(observation)
        parts = np.array_split(batch, len(batch) * count // MOST_QUERIES + 1)
        bills = [self._bill_seen(part.repeat(count, axis=0), np.tile(powers_kw, len(part))) for part in parts]
        return -np.concatenate(bills).reshape(*np.shape(observation)[:-1], count)

    def _batch(self, observation: ArrayLike) -> Floats:
        return self._observer.default_view(observation, self._view)

    def _power_seen_kw(self, batch: Floats) -> Floats:
        return self.best_power_kw(self._observer.decode(batch))

    def _bill_seen(self, batch: Floats, battery_kw: Floats | None = None) -> Floats:
        return self.bill_to_come(self._observer.decode(batch), battery_kw)


def uncrossed(lower: float, upper: float) -> tuple[float, float]:
    """Where both bounds are exact, rounding can cross them."""
    return (upper if math.isclose(lower, upper, rel_tol=1e-11, abs_tol=1e-13) else lower), upper


def _like(observation: ArrayLike, values: Floats) -> Any:
    return float(values[0]) if np.ndim(observation) == 1 else values
