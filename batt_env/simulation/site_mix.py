"""Several sites of a family in one batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.scenario import Scenario
from batt_env.simulation.observation import States
from batt_env.simulation.options import Options
from batt_env.simulation.simulator import MAX_ENVS, Simulator, read_actions


class SiteMix:
    """What the vector environment needs of a `Simulator`. Environment i plays site i modulo their number."""

    def __init__(self, count: int, sites: Sequence[Scenario], options: Options, render_mode: str | None) -> None:
        if not len(sites) <= count <= MAX_ENVS:
            raise ValueError(
                f"to mix {len(sites)} sites, num_envs must be from {len(sites)} to {MAX_ENVS}, got {count}"
            )
        self.count = count
        self._shares = [slice(first, None, len(sites)) for first in range(len(sites))]
        self._parts = [
            Simulator(len(range(count)[share]), each, options, render_mode)
            for share, each in zip(self._shares, sites, strict=True)
        ]
        self.scenarios = tuple(self._parts[env % len(sites)].scenario for env in range(count))
        first = self._parts[0]
        self.scenario = first.scenario
        self.options = first.options
        self.view = first.view
        self.info_names = first.info_names
        self.render_mode = first.render_mode
        if any(part.view.observation_space != self.view.observation_space for part in self._parts):
            raise ValueError(
                "with these keywords the sites no longer share one observation space, so they cannot be mixed"
            )

    @property
    def started(self) -> bool:
        return self._parts[0].started

    @property
    def steps_taken(self) -> Floats:
        return self._woven([part.steps_taken for part in self._parts])

    def _woven(self, by_part: Sequence[np.ndarray]) -> np.ndarray:
        whole = np.empty((self.count, *by_part[0].shape[1:]), by_part[0].dtype)
        for share, rows in zip(self._shares, by_part, strict=True):
            whole[share] = rows
        return whole

    def observe(self) -> np.ndarray:
        return self._woven([part.observe() for part in self._parts])

    def states(self) -> States:
        return self._parts[0].observer.split(self._woven([part.snapshot() for part in self._parts]))

    def set_states(self, states: States, envs: np.ndarray) -> None:
        within, owners = np.divmod(envs, len(self._parts))
        for owner, part in enumerate(self._parts):
            part.set_states(states.take(owners == owner), within[owners == owner])

    def states_to_resume(self, observations: np.ndarray, envs: np.ndarray) -> States:
        within, owners = np.divmod(envs, len(self._parts))
        by_part = [
            part.states_to_resume(observations[owners == owner], within[owners == owner])
            for owner, part in enumerate(self._parts)
        ]
        return States.joined(by_part).take(np.argsort(np.argsort(owners, kind="stable")))

    def before_any_step(self) -> Floats:
        return self._woven([part.before_any_step().T for part in self._parts]).T

    def reset(self, envs: np.ndarray, seeds: Sequence[int | None]) -> np.ndarray:
        observations = np.empty((len(envs), len(self.view.names)), np.float32)
        within, owners = np.divmod(envs, len(self._parts))
        for owner, part in enumerate(self._parts):
            if (rows := np.flatnonzero(owners == owner)).size:
                observations[rows] = part.reset(within[rows], [seeds[row] for row in rows.tolist() if seeds])
        return observations

    def abandon(self, envs: np.ndarray) -> None:
        for share, part in zip(self._shares, self._parts, strict=True):
            part.abandon(envs[share])

    def quote(self, prices_per_kwh: Floats) -> None:
        for share, part in zip(self._shares, self._parts, strict=True):
            part.quote(prices_per_kwh[:, share])

    def collect_demand(self, envs: np.ndarray) -> Floats:
        if not self.options.demand_at_end:
            return np.zeros(self.count)
        chosen = np.zeros(self.count, bool)
        chosen[envs] = True
        parts = zip(self._shares, self._parts, strict=True)
        return self._woven([part.collect_demand(chosen[share]) for share, part in parts])

    def read_actions(self, actions: Any) -> Floats:
        return read_actions(actions, self.count, self.view)

    def step(self, actions: Floats) -> tuple[np.ndarray, Floats, int]:
        if np.isnan(actions).any():  # before any part has moved
            raise ValueError(f"the action is NaN in sub-environment {np.isnan(actions).argmax()}")
        results = [part.step(actions[share].copy()) for share, part in zip(self._shares, self._parts, strict=True)]
        observations, outcomes, ended = zip(*results, strict=True)
        return self._woven(observations), self._woven([each.T for each in outcomes]).T, sum(ended)

    def render(self, env: int) -> Any:
        within, owner = divmod(env, len(self._parts))
        return self._parts[owner].render(within)
