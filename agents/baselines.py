"""The base of the hand-built policies, and the two that know nothing."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation.observation import Observer, States


class Controller(ABC):
    """A policy that chooses battery power from the default observation and the scenario alone.

    Scoring gives it the default observation and action whatever the options. A class that itself says
    `fully_informed = True` is kept out of the benchmark's wrappers too; one that only inherits it plays inside them.
    """

    batched = fully_informed = True

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._observer = Observer(scenario)

    @abstractmethod
    def battery_kw(self, states: States) -> Floats:
        """The power to ask for in each state."""

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        states = self._observer.decode(observation)
        states = states._replace(step=np.minimum(states.step, self.scenario.steps - 1))
        actions = self.scenario.battery.action(self.battery_kw(states))
        return (actions[0] if np.ndim(observation) == 1 else actions), None


class Idle(Controller):
    """Never uses the battery."""

    fully_informed = True

    def battery_kw(self, states: States) -> Floats:
        return np.zeros(len(states.step))


class Random(Controller):
    """Draws each action uniformly."""

    fully_informed = True

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        super().__init__(scenario)
        self._generator = np.random.default_rng(seed)

    def battery_kw(self, states: States) -> Floats:
        return self.scenario.battery.power_kw(self._generator.uniform(-1, 1, len(states.step)))
