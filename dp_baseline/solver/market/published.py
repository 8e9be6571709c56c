"""The dynamic program for the prices published so far. Beyond them it counts on an average month."""

from typing import NamedTuple

import numpy as np

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from dp_baseline.setting import Setting
from dp_baseline.solver.cache import Cache
from dp_baseline.solver.grid import Grid
from dp_baseline.solver.lookahead import best_power_kw
from dp_baseline.solver.market.grids import MonthGrids, training_months
from dp_baseline.solver.recursion import Tables
from dp_baseline.solver.resolution import DEFAULT_MEMORY_GB, Resolution
from dp_baseline.threads import core_count

_MONTHS_AVERAGED = 4
_TABLE_BYTES = 2**30  # for all plans; beyond that they recompute their tables


class _Plan(NamedTuple):
    """Tables from step `first`, for prices that are known to the end of a day."""

    first: int
    market_per_kwh: Floats
    tables: Tables

    def serves(self, step: int, market_per_kwh: Floats) -> bool:
        return step >= self.first and np.array_equal(self.market_per_kwh[step - self.first :], market_per_kwh)


class PublishedPlanner:
    """It keeps the plans that the last batch of states used, so each day's is solved once."""

    def __init__(self, scenario: Scenario, resolution: Resolution, setting: Setting) -> None:
        self._scenario = scenario
        self._stride = resolution.policy_stride
        self._threads = core_count()
        memory_bytes = DEFAULT_MEMORY_GB * 2**30
        cache = Cache(scenario, resolution, setting)
        self._grids = MonthGrids(scenario, resolution, setting, cache, memory_bytes, self._threads)
        self._usual_per_kwh = scenario.usual_path
        self._at_midnights = self._mean_values()
        self._plans: list[_Plan] = []

    def _grid_at(self, path_per_kwh: Floats) -> Grid:
        grid = self._grids.of(self._scenario.at_prices(path_per_kwh))
        return grid if grid.peak_steps else grid.without_peaks()

    def _mean_values(self) -> dict[int, Floats]:
        """V at the end of each day, by its step, as the mean over some training months."""
        scenario = self._scenario
        per_day = scenario.steps // scenario.days
        means: dict[int, Floats] = {}
        for prices in training_months(scenario, _MONTHS_AVERAGED):
            grid = self._grid_at(prices)
            values = grid.final_values()
            for end in range(scenario.steps, 0, -per_day):
                means[end] = means.get(end, 0.0) + values / _MONTHS_AVERAGED
                values = Tables(grid, 0, self._threads, self._stride, range(end - per_day, end)).solve(values)
        return means

    def battery_kw(self, states: States, market_per_kwh: Floats) -> Floats:
        """For states at one step. Each has a row of the prices from there to the end of the last published day."""
        step = int(states.step[0])
        distinct, groups = np.unique(market_per_kwh, axis=0, return_inverse=True)
        self._plans = [plan for plan in self._plans if any(plan.serves(step, prices) for prices in distinct)]
        powers_kw = np.empty(len(states.step))
        for group, prices in enumerate(distinct):
            plan = next((each for each in self._plans if each.serves(step, prices)), None)
            if plan is None:
                plan = self._solve(step, prices, len(distinct))
                self._plans.append(plan)
            chosen = groups.ravel() == group
            powers_kw[chosen] = best_power_kw(plan.tables, step, states.take(chosen))
        return powers_kw

    def _solve(self, first: int, market_per_kwh: Floats, plan_count: int) -> _Plan:
        steps = range(first, first + len(market_per_kwh))
        prices = self._usual_per_kwh.copy()
        prices[steps] = market_per_kwh
        tables = Tables(self._grid_at(prices), _TABLE_BYTES / plan_count, self._threads, self._stride, steps)
        tables.solve(self._at_midnights[steps.stop])
        return _Plan(first, market_per_kwh, tables)
