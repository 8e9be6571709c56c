"""One grid for all of a market's months."""

import numpy as np

from batt_env import Scenario
from batt_env.common.frozen import Floats
from dp_baseline.setting import Setting
from dp_baseline.solver.cache import Cache
from dp_baseline.solver.grid import Grid
from dp_baseline.solver.peaks.axes import peak_axes
from dp_baseline.solver.peaks.charges import solved_charges
from dp_baseline.solver.peaks.nodes import place_peaks
from dp_baseline.solver.pilot import run_pilot
from dp_baseline.solver.resolution import Resolution

_MORE_PLANES = 1.17
_GENTLENESS = 0.6


def training_months(scenario: Scenario, count: int) -> list[Floats]:
    """The market's price at each step, in a few months that never score, from seasons far apart."""
    assert scenario.market
    assert scenario.market.day_ahead
    months = scenario.market.months(scenario.days, scenario.step_minutes).replaying(None)
    seasons = len(scenario.market.day_ahead.means)
    return [months.by_step(number * seasons + (2 * number + 1) * seasons // (2 * count)) for number in range(count)]


class MonthGrids:
    """The peaks' nodes go where the optimum holds them in a training month. Prices hardly move that."""

    def __init__(
        self,
        scenario: Scenario,
        resolution: Resolution,
        setting: Setting,
        cache: Cache,
        memory_bytes: float,
        threads: int,
    ) -> None:
        self._resolution = resolution
        self._setting = setting
        self.weather = scenario.process.finite_chain(resolution.weather_nodes)
        charges = solved_charges(scenario, self.weather)
        names = [f"peak_nodes_kw_{axis}" for axis in range(len(charges))]
        if (entry := cache.load("nodes", [*names, "curved"])) is None:
            month = scenario.at_prices(training_months(scenario, 1)[0])
            pilots, curved = run_pilot(month, charges, setting, memory_bytes, threads)
            nodes_kw = place_peaks(month, self.weather, charges, resolution.peak_nodes, pilots).nodes_kw
            entry = dict(zip(names, map(np.asarray, nodes_kw), strict=True))
            entry["curved"] = np.ones(scenario.steps) if curved is None else curved
            cache.save("nodes", entry)
        self._peaks = peak_axes(charges, [entry[name] for name in names])
        self._curved = entry["curved"]

    def of(self, month: Scenario) -> Grid:
        """For the scenario at some month's prices."""
        return Grid(month, self.weather, self._peaks, self._resolution.energy_nodes, setting=self._setting)

    def for_lower_bound(self, month: Scenario) -> Grid:
        """It is thinned where the training month's value is straight, but gently, since other prices bend it."""
        if self._resolution.policy_stride == 1 or (self._curved == 1).all():  # only a long episode repays it
            return self.of(month)
        energy_nodes = 2 * round(_MORE_PLANES * self._resolution.energy_nodes)  # the lower bound takes half
        return Grid(month, self.weather, self._peaks, energy_nodes, self._curved**_GENTLENESS, self._setting)
