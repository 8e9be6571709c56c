"""What each kind of aid does to a batch. A single environment's wrappers pass a batch of one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from agents.aids.actions import Draw, Steering
from agents.aids.clock import CLOCK_NAMES, clock_entries
from agents.aids.rewards import IdleCost, Potential
from agents.aids.sites import Sites
from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation.options import action_space_of

MakeAim = Callable[[Scenario], Draw | Steering]
MakeTerm = Callable[[Scenario], IdleCost | Potential]


class Aims:
    """Turns what to aim at into the environment's own actions."""

    def __init__(self, sites: Sites, action_space: Space, make: MakeAim) -> None:
        if action_space != action_space_of(discrete_actions=0):
            raise ValueError(f"this aid needs the environment's own continuous action, and got {action_space}")
        if "ActionAid" in sites.inner_wrappers:
            raise ValueError("an environment takes one action aid")
        self._sites = sites
        self._aims = [make(scenario) for scenario in sites.scenarios]
        self.space = Box(-1.0, 1.0, (len(self._aims[0].first_outputs),), np.float32)

    def actions(self, outputs: Any) -> np.ndarray:
        sites = self._sites
        shape = (sites.count, *self.space.shape)
        if np.size(outputs) != np.prod(shape):
            raise ValueError(f"the action must have {shape[1]} numbers for each environment, got {np.shape(outputs)}")
        batch = np.array(outputs, float).reshape(shape).clip(-1, 1)
        names = sites.simulator.view.names
        shares = sites.each(lambda aim, *rows: aim.shares(*rows, names), self._aims, batch, sites.simulator.observe())
        shares[np.isnan(batch).any(axis=1)] = np.nan  # the environment refuses it, even where it would not count
        return shares.astype(np.float32)[:, None]


class Terms:
    """What a step adds to its reward."""

    def __init__(self, sites: Sites, make: MakeTerm) -> None:
        sites.refuse_scaled_rewards()
        self._sites = sites
        self._terms = [make(scenario) for scenario in sites.scenarios]
        self._prices_per_kwh = np.empty((2, sites.count))

    def note_start(self) -> None:
        """Before each step."""
        self._before = self._sites.simulator.states()
        self._sites.simulator.quote(self._prices_per_kwh)

    def of_step(self) -> Floats:
        """A vector environment's step that only begins the next episode gets nothing."""
        sites = self._sites
        before = self._before
        after = sites.simulator.states()
        stepped = after.step == before.step + 1
        before = before._replace(step=before.step * stepped)
        batches = (before, after, *self._prices_per_kwh)
        return stepped * sites.each(lambda term, *rows: term.term(*rows), self._terms, *batches)


class Clock:
    """Appends the finer clock, whatever other wrappers have made of the observation."""

    def __init__(self, sites: Sites, space: Space) -> None:
        if not isinstance(space, Box) or len(space.shape) != 1:
            raise ValueError(f"finer_clock needs a flat observation, and got {space}")
        self._simulator = sites.simulator
        ones = np.ones(len(CLOCK_NAMES), space.dtype)
        self.space = Box(np.append(space.low, -ones), np.append(space.high, ones), dtype=ones.dtype.type)

    def appended(self, observations: np.ndarray) -> np.ndarray:
        entries = clock_entries(self._simulator.observe(), self._simulator.view.names).clip(-1, 1)
        return np.concatenate([observations, entries], axis=-1, dtype=observations.dtype)
