"""The dynamic program as a true policy under a market: it uses no price before its publication."""

import numpy as np

from agents.baselines import PriceReader
from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from batt_env.simulation.options import Options
from dp_baseline import Resolution
from dp_baseline.convexity import require_solvable_prices
from dp_baseline.setting import Setting
from dp_baseline.solver.market.published import PublishedPlanner


class DayAheadDP(PriceReader):
    """Solve anew whenever prices are published, as far as they reach. After that it expects an average month.

    It shows how little the reference gains from knowing the whole month's prices. `resolution` is as in `solve`.
    With `discrete_actions` it plans for those powers alone, but still gives each as a share of the rated power.
    """

    fully_informed = True

    def __init__(self, scenario: Scenario, resolution: Resolution | str = "default", discrete_actions: int = 0) -> None:
        scenario = scenario.without_held_out()
        super().__init__(scenario)
        if self._observer.window is None or not scenario.has_day_ahead_prices:
            raise ValueError("this scenario has no day-ahead prices, so solve() gives its best policy")
        require_solvable_prices(scenario)
        self._window = self._observer.window
        self._price_steps = 2 * scenario.steps // scenario.days
        if not isinstance(resolution, Resolution):
            resolution = Resolution.preset(scenario, resolution)
        self._planner = PublishedPlanner(scenario, resolution, Setting.of(Options(discrete_actions=discrete_actions)))

    def _market_prices(self, observations: np.ndarray, states: States) -> Floats:
        """Its state holds any real-time deviation."""
        return self._window.published_ahead(observations, states.step, self._price_steps)

    def battery_kw_at(self, states: States, market_per_kwh: Floats | None) -> Floats:
        assert market_per_kwh is not None
        powers_kw = np.empty(len(states.step))
        for step in np.unique(states.step).tolist():
            chosen = states.step == step
            published = market_per_kwh[chosen, : self._window.published_until[step] - step]
            powers_kw[chosen] = self._planner.battery_kw(states.take(chosen), published)
        return powers_kw
