"""A scenario's connection and market, as the simulator applies them round each step."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.connection import UNLIMITED
from batt_env.scenario import Scenario
from batt_env.simulation.kernels.settle import limit_actions, settle
from batt_env.simulation.market.months import Paths, steps_per_price

_NO_PATHS = (None, np.zeros(0, np.int64))


class Settlement:
    """`model` and `schedule` are the step kernel's."""

    def __init__(self, scenario: Scenario, model: Floats, schedule: Floats) -> None:
        connection = scenario.connection or UNLIMITED
        market = scenario.market
        prices = (market.import_factor, market.export_factor, steps_per_price(scenario)) if market else (0, 0, 1)
        self._terms = np.array([*connection.limits_kw, connection.curtails_solar, *prices], float)
        self._has_limits = scenario.connection is not None
        self._model = model
        self._schedule = schedule

    def allowed(self, state: Floats, actions: Floats) -> Floats:
        if not self._has_limits:
            return actions
        limited = np.empty(len(actions))
        limit_actions(self._model, self._terms, state, actions, limited)
        return limited

    def correct(self, state: Floats, outcome: Floats, paths: Paths | None) -> None:
        settle(self._model, self._schedule, self._terms, *(paths or _NO_PATHS), state, outcome)
