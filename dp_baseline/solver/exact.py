"""The solution of a finite task, whose bounds are equal."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.processes.nodes import corners_of
from batt_env.simulation.observation import Observer, States
from dp_baseline.episodes import Episodes, Month, Rollout
from dp_baseline.finite.chain_tables import ChainTables
from dp_baseline.finite.steps import Steps
from dp_baseline.finite.tables import least_memory_gb, why_too_large
from dp_baseline.progress import Progress
from dp_baseline.setting import Setting
from dp_baseline.solver.luck import CLOSE, ROUGH, Guide
from dp_baseline.solver.market.solution import MarketSolution
from dp_baseline.solver.peaks.charges import OutOfScopeError
from dp_baseline.solver.resolution import Resolution
from dp_baseline.solver.solution import Solution

_SEEN_ALIKE = 1e-6  # relative: more than a float32 observation is rounded by


def require_room_on_lattice(scenario: Scenario, memory_gb: float, discrete_actions: int = 0) -> None:
    if cause := why_too_large(Steps(scenario, discrete_actions), scenario.finite_process.size, memory_gb):
        raise OutOfScopeError(cause)


def memory_on_lattice_gb(scenario: Scenario) -> float:
    return least_memory_gb(Steps(scenario), scenario.finite_process.size)


class ExactSolution(Solution):
    """Its values are refused at a state that the task does not have. Its actions are those of the nearest."""

    is_proved = fully_informed = True
    relative_gap = 0.0

    def __init__(
        self,
        scenario: Scenario,
        resolution: Resolution,
        setting: Setting,
        memory_bytes: float,
        threads: int,
        progress: Progress | None = None,
    ) -> None:
        self.scenario = scenario
        self.setting = setting
        self.resolution = resolution
        self._observer = Observer(scenario)
        self._task = task = Steps(scenario, setting.discrete_actions, setting.as_solved().demand_at_end)
        self._exact = ChainTables(task, setting.gamma, setting.risk_aversion, memory_bytes, threads)
        self.weather_grid = self._exact.chain
        self._tables_bill = float(
            self._exact.solve(progress=progress)[self.weather_grid.start_node, task.start_rung, 0]
        )

    @functools.cached_property
    def bill_bounds(self) -> tuple[float, float]:
        return self._tables_bill, self._tables_bill

    def _search(self, states: States, battery_kw: Floats | None, must_exist: bool = True) -> tuple[Floats, Floats]:
        task = self._task
        if must_exist:
            rungs, numbers = self._observer.places_on_lattice(states)
        else:
            rungs = task.lattice.rungs(states.energy_kwh).clip(0, task.rung_count - 1).astype(int)
            numbers = task.rule.nearest_numbers(states.peaks_kw)
        powers_kw, bills = np.zeros((2, len(rungs)))
        for step in np.unique(states.step[states.step < self.scenario.steps]).tolist():
            chosen = np.flatnonzero(states.step == step)
            own = states.take(chosen)
            conditions = task.conditions(step, *self._weather_at(step, own))
            later = functools.partial(self._later, step, own.weather)
            asked_kw = None if battery_kw is None else battery_kw[chosen]
            powers_kw[chosen], bills[chosen] = task.best(
                step, conditions, rungs[chosen], numbers[chosen], later, asked_kw
            )
        if self.setting.demand_at_end and not task.demand_at_end:
            bills += task.rule.owed[numbers] * (states.step < self.scenario.steps)
        return powers_kw, bills

    def _weather_at(self, step: int, states: States) -> list[Floats]:
        """Net load, solar and the price's deviation. An observation's rounding must not move a draw's level."""
        chain = self.weather_grid
        nodes = chain.nearest_nodes(step, states.weather)
        seen = states.net_load_kw, states.solar_kw, chain.deviations(states.weather)
        exact = chain.net_load_kw[step, nodes], chain.solar_kw[step, nodes], chain.node_deviations[nodes]
        sizes = states.load_kw + states.solar_kw, seen[1], np.abs(seen[2])
        return [
            np.where(np.abs(a - b) <= _SEEN_ALIKE * size, b, a) for a, b, size in zip(seen, exact, sizes, strict=True)
        ]

    def _later(self, step: int, weather: Floats, rungs: np.ndarray, numbers: np.ndarray) -> Floats:
        """A recorded day's weather may lie between nodes."""
        table = self._exact.at(step)
        corners = corners_of(self.weather_grid.positions(step, weather), self.weather_grid.shape)
        return np.sum([weights[:, None] * table[nodes[:, None], rungs, numbers] for nodes, weights in corners], axis=0)

    def bill_to_come(self, states: States, battery_kw: Floats | None = None) -> Floats:
        return self._search(states, battery_kw)[1]

    def _power_and_bill(self, states: States) -> tuple[Floats, Floats]:
        return self._search(states, None)

    def best_power_kw(self, states: States) -> Floats:
        return self._search(states, None, must_exist=False)[0]

    def step_regret(self, states: States, battery_kw: Floats) -> tuple[Floats, Floats]:
        return self.bill_to_come(states, battery_kw) - self.bill_to_come(states), np.zeros(len(battery_kw))

    def guides(self, battery_kw: Callable[[States], Floats] | None) -> list[Guide]:
        return [CLOSE]

    def luck(self, episodes: Episodes, rollouts: Sequence[Rollout], guide: Guide = ROUGH) -> Floats:
        """Its own values are the guide."""
        if self.setting.risk_aversion:
            raise ValueError("under risk_aversion a value is no mean, so it cannot tell luck; use policy_value()")
        states = States.joined([each.states for each in rollouts], axis=1)
        weights = np.hstack([self.setting.weights(each) for each in rollouts])
        as_solved = self.speaking(self._task.demand_at_end)
        luck = np.zeros(weights.shape[1])
        for step in range(min(each.first_steps.min() for each in rollouts), self.scenario.steps - 1):
            counted = np.flatnonzero(weights[step])
            after = states.take((step + 1, counted))
            rungs, numbers = (each[:, None] for each in self._observer.places_on_lattice(after))
            expected = self._later(step, states.weather[step, counted], rungs, numbers)[:, 0]
            luck[counted] += weights[step, counted] * (self.setting.gamma * as_solved.bill_to_come(after) - expected)
        return luck.reshape(len(rollouts), -1)


class ExactMarketSolution(MarketSolution):
    """Under day-ahead prices, each month has an `ExactSolution`."""

    is_proved = fully_informed = True
    relative_gap = 0.0

    def _prepare(self) -> None:
        self.weather_grid = self.scenario.finite_process

    def _solve(self, month: Scenario) -> Solution:
        return ExactSolution(month, self.resolution, self.setting, self._memory_bytes, self._threads)

    def _upper(self, month: Month) -> float:
        return self.at_prices(month.market_per_kwh).bill_bounds[1]

    @functools.cached_property
    def bill_bounds(self) -> tuple[float, float]:
        bill = self._mean("upper", self._upper)
        return bill, bill

    def _luck_in(self, month: Month, plays: Sequence[Rollout], guide: Guide) -> Floats:
        return self.at_prices(month.market_per_kwh).luck(month.episodes, plays)
