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

    def _power_to_reach_kw(self, share: Any, states: States) -> Floats:
        """Within one step, for a share of the capacity."""
        battery = self.scenario.battery
        missing_kw = (share * battery.capacity_kwh - states.energy_kwh) / self.scenario.step_hours
        return missing_kw * np.where(missing_kw > 0, 1 / battery.charge_efficiency, battery.discharge_efficiency)

    def _battery_kw_seeing(self, observations: np.ndarray, states: States) -> Floats:
        """For one that reads more than the state, such as a market's prices."""
        return self.battery_kw(states)

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        states = self._observer.decode(observation)
        states = states._replace(step=np.minimum(states.step, self.scenario.steps - 1))
        actions = self.scenario.battery.action(self._battery_kw_seeing(np.atleast_2d(observation), states))
        return (actions[0] if np.ndim(observation) == 1 else actions), None


class PriceReader(Controller):
    """A controller that also reads a market's prices from the observation: those published, or else expected."""

    _price_steps: int  # how many it reads, from the present one on

    @abstractmethod
    def battery_kw_at(self, states: States, market_per_kwh: Floats | None) -> Floats:
        """Each state has a row of the market's prices, if there is a market."""

    def battery_kw(self, states: States) -> Floats:
        if self.scenario.market:
            raise ValueError("under a market this policy needs the prices too, so ask predict() with the observation")
        return self.battery_kw_at(states, None)

    def _market_prices(self, observations: np.ndarray, states: States) -> Floats | None:
        window = self._observer.window
        return window.prices_ahead(observations, states.step, self._price_steps) if window else None

    def _battery_kw_seeing(self, observations: np.ndarray, states: States) -> Floats:
        return self.battery_kw_at(states, self._market_prices(observations, states))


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
