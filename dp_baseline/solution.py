"""The optimal policy and its value function."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from batt_env.frozen import Floats
from batt_env.observation import Observer
from dp_baseline.lookahead import look_ahead
from dp_baseline.resolution import Resolution
from dp_baseline.tables import Tables


class Solution:
    """What `solve` returns. Methods take the environment's default observation, or a batch of them."""

    batched = True

    def __init__(self, tables: Tables, resolution: Resolution, upper_bill: float) -> None:
        self.scenario, self.resolution = tables.grid.scenario, resolution
        self._tables, self._upper_bill = tables, upper_bill
        self._observer = Observer(self.scenario)

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        """The optimal action, as Stable-Baselines3 returns one."""
        battery_kw, _ = look_ahead(self._tables, self._observer.decode(observation))
        actions = self.scenario.battery.action(battery_kw)
        return (actions[0] if np.ndim(observation) == 1 else actions), None

    def value(self, observation: ArrayLike) -> Any:
        """The optimal expected return: minus the bill still to come."""
        _, bill = look_ahead(self._tables, self._observer.decode(observation))
        return _like(observation, -bill)

    def q_value(self, observation: ArrayLike, action: ArrayLike) -> Any:
        """The expected return of taking `action`, clipped as the environment would, and then the optimum."""
        states, actions = self._observer.decode(observation), np.asarray(action, dtype=float)
        count = len(states.step)
        if actions.shape not in ((), (1,), (count,), (count, 1)):
            raise ValueError(f"{count} observations need actions of shape ({count}, 1), got {actions.shape}")
        if np.isnan(actions).any():
            raise ValueError("the action is NaN")
        battery_kw = self.scenario.battery.power_kw(np.broadcast_to(actions.ravel(), count))
        return _like(observation, -look_ahead(self._tables, states, battery_kw)[1])


def _like(observation: ArrayLike, values: Floats) -> Any:
    return float(values[0]) if np.ndim(observation) == 1 else values
