"""What each kind of aid does to a batch: a base of both its wrappers. A single environment is a batch of one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from agents.aids.actions import Draw, Steering
from agents.aids.clock import CLOCK_NAMES, clock_entries
from agents.aids.rewards import IdleCost, Potential, reward_unit
from agents.aids.sites import Aid, AnyEnv
from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation.options import action_space_of

MakeAim = Callable[[Scenario], Draw | Steering]
MakeTerm = Callable[[Scenario], IdleCost | Potential]


class Aims(Aid):
    """Turns what to aim at into the environment's own actions."""

    def __init__(self, env: AnyEnv, make: MakeAim) -> None:
        super().__init__(env)
        if (space := self.space("action_space")) != action_space_of(discrete_actions=0):
            raise ValueError(f"this aid needs the environment's own continuous action, and got {space}")
        if "ActionAid" in self.sites.inner_wrappers:
            raise ValueError("an environment takes one action aid")
        aims = [make(scenario) for scenario in self.sites.scenarios]
        self._aims = [aim.params for aim in aims]
        self._width = len(aims[0].first_outputs)
        self.set_space("action_space", Box(-1.0, 1.0, (self._width,), np.float32))

    def actions(self, outputs: Any) -> np.ndarray:
        if np.size(outputs) != self.sites.count * self._width:
            raise ValueError(
                f"the action must have {self._width} numbers for each environment, got {np.shape(outputs)}"
            )
        return self.actions_at(outputs, self.sites.simulator.observe())

    def actions_at(self, outputs: Any, bare: np.ndarray) -> np.ndarray:
        """At these observations of the bare environment. Of a single site there may be any number."""
        batch = np.array(outputs, float).reshape(len(bare), self._width).clip(-1, 1)
        names = self.sites.simulator.view.names
        shares = self.sites.each(lambda aim, *rows: aim.shares(*rows, names), self._aims, batch, bare.astype(float))
        shares = shares.clip(-1, 1)
        shares[np.isnan(batch).any(axis=1)] = np.nan  # the environment refuses it, even where it would not count
        return shares.astype(np.float32)[:, None]


class Terms(Aid):
    """Adds to each step's reward."""

    def __init__(self, env: AnyEnv, make: MakeTerm) -> None:
        super().__init__(env)
        self.sites.refuse_scaled_rewards()
        self._terms = [make(scenario) for scenario in self.sites.scenarios]
        self._prices_per_kwh = np.empty((2, self.sites.count))

    def step(self, action: Any) -> tuple[Any, ...]:
        self._before = self.sites.simulator.states()
        self.sites.simulator.quote(self._prices_per_kwh)
        return super().step(action)  # type: ignore[misc]

    def rewards(self, rewards: Any) -> Floats:
        """A vector environment's step that only begins the next episode gets nothing."""
        after = self.sites.simulator.states()
        stepped = after.step == self._before.step + 1
        batches = (self._before._replace(step=self._before.step * stepped), after, *self._prices_per_kwh)
        return rewards + stepped * self.sites.each(lambda term, *rows: term.term(*rows), self._terms, *batches)


class Scales(Aid):
    def __init__(self, env: AnyEnv, scale: float) -> None:
        super().__init__(env)
        units = [reward_unit(scenario) for scenario in self.sites.scenarios]
        self._factors = self.sites.each(lambda unit, scales: scales / unit, units, np.full(self.sites.count, scale))

    def rewards(self, rewards: Any) -> Floats:
        return self._factors * rewards


class Clock(Aid):
    """Appends the finer clock, whatever other wrappers have made of the observation."""

    def __init__(self, env: AnyEnv) -> None:
        super().__init__(env)
        space = self.space("observation_space")
        if not isinstance(space, Box) or len(space.shape) != 1:
            raise ValueError(f"finer_clock needs a flat observation, and got {space}")
        ones = np.ones(len(CLOCK_NAMES), space.dtype)
        low, high = np.append(space.low, -ones), np.append(space.high, ones)
        self.set_space("observation_space", Box(low, high, dtype=ones.dtype.type))

    def observations(self, observations: np.ndarray) -> np.ndarray:
        return self.observations_at(observations, self.sites.simulator.observe())

    def observations_at(self, observations: np.ndarray, bare: np.ndarray) -> np.ndarray:
        """`bare` are the same moments' observations of the bare environment."""
        entries = clock_entries(bare, self.sites.simulator.view.names).clip(-1, 1)
        return np.concatenate([observations, entries], axis=-1, dtype=observations.dtype)
