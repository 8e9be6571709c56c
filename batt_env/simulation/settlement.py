"""A scenario's connection and market, as the simulator applies them round each step."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.connection import UNLIMITED
from batt_env.processes.prices.months import Paths, steps_per_price
from batt_env.processes.process import cumulative
from batt_env.simulation.kernels.market import move_prices
from batt_env.simulation.kernels.settle import limit_actions, settle
from batt_env.simulation.observation import Observer

_NO_PATHS = (None, np.zeros(0, np.int64))


class Settlement:
    """`model` and `schedule` are the step kernel's. On recorded days that kernel moves the price's weather itself."""

    def __init__(self, observer: Observer, model: Floats, schedule: Floats, is_recorded: bool) -> None:
        scenario = observer.scenario
        connection = scenario.connection or UNLIMITED
        market_terms = (0.0, 0.0, 1, 0.0)
        if market := scenario.market:
            growth = market.real_time.growth if market.real_time else 0.0
            market_terms = (market.import_factor, market.export_factor, steps_per_price(scenario), growth)
        self._terms = np.array([*connection.limits_kw, connection.curtails_solar, *market_terms], float)
        self._has_limits = scenario.connection is not None
        self._model = model
        self._schedule = schedule
        self._deviations: Floats | None = None
        self._deviation_row = self._price_chain = None
        if prices := observer.process.prices:
            self._deviation_row = len(observer.units) - 1
        if prices and not is_recorded:
            first_row = len(observer.units) - len(prices.variables)
            tables = (cumulative(prices.moves), prices.move_index, prices.shape, prices.node_weather)
            self._price_chain = (*tables, first_row)

    def before_step(self, state: Floats, actions: Floats) -> Floats:
        """The actions that the connection allows."""
        if self._deviation_row is not None:
            self._deviations = state[self._deviation_row].copy()
        if not self._has_limits:
            return actions
        limited = np.empty(len(actions))
        limit_actions(self._model, self._terms, state, actions, limited)
        return limited

    def after_step(
        self, state: Floats, keys: np.ndarray, observations: np.ndarray, outcome: Floats, paths: Paths | None
    ) -> None:
        settle(self._model, self._schedule, self._terms, *(paths or _NO_PATHS), self._deviations, state, outcome)
        if self._price_chain:
            move_prices(*self._price_chain, state, keys, observations)
