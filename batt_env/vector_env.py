"""The native vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from batt_env.common.frozen import Floats
from batt_env.env import BatteryEnv, observations_to_resume, warn_of_unknown_options
from batt_env.simulation.kernels.layout import REWARD
from batt_env.simulation.keywords import check_keywords
from batt_env.simulation.simulator import Simulator
from batt_env.task import Task


class BatteryVectorEnv(VectorEnv):
    """Many copies of `BatteryEnv` in one compiled loop, with its arguments and `autoreset_mode`.

    After reset(seed=s), sub-environment i lives the episodes of a single one after reset(seed=s + i).
    `max_episode_steps` truncates each episode as Gymnasium's TimeLimit does. For a family, `site` may be
    "training", "test" or a list: sub-environment i then plays site i modulo their number. `scenario` may be a list
    likewise. `scenarios` has each sub-environment's, and `scenario` is the first's.
    """

    metadata = {**BatteryEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        *,
        max_episode_steps: int | None = None,
        **arguments: Any,
    ) -> None:
        check_keywords(arguments, BatteryVectorEnv, also=("vectorization_mode", "vector_kwargs", "wrappers"))
        self._step_limit = _step_limit(max_episode_steps)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        task = Task.of(**arguments).sampled(num_envs)
        sites = [each.scenario for each in task.sites]
        self.simulator = simulator = Simulator(num_envs, sites, task.options, arguments.get("render_mode"))
        self.scenarios = simulator.scenarios
        self.num_envs = num_envs
        self.scenario = simulator.scenario
        self.render_mode = simulator.render_mode
        self.observation_names = simulator.view.names
        self.single_observation_space = simulator.view.observation_space
        self.single_action_space = simulator.view.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._mask_names = tuple(f"_{name}" for name in simulator.info_names)
        self._over = self._none_over = np.zeros(num_envs, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        warn_of_unknown_options(options, known=("reset_mask",))
        seeds = self._seed_for_each(seed)
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, got {mask.dtype} {mask.shape}")
        if not (self.simulator.started or mask.all()):
            raise ResetNeeded("reset every sub-environment once before resetting some of them")
        envs = np.flatnonzero(mask)
        given = observations_to_resume(options, self.num_envs)
        if given is not None and self._step_limit:
            raise ValueError(
                "max_episode_steps counts from an episode's first step, so none can go on from a later one"
            )
        states = None if given is None else self.simulator.states_to_resume(given[envs], envs)
        if seeds[0] is not None:
            super().reset(seed=int(seeds[0]))
        self.simulator.reset(envs, [seeds[env] for env in envs.tolist()])
        if states:
            self.simulator.set_states(states, envs)
        self._over = self._over & ~mask
        return self.simulator.observe(), self.reset_info(mask)

    def reset_info(self, mask: np.ndarray) -> dict[str, Any]:
        return self._info(self.simulator.before_any_step() * mask, mask.copy())

    def _seed_for_each(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        seeds: Sequence[int | None] = [None] * self.num_envs
        if isinstance(seed, int | np.integer):
            seeds = range(int(seed), int(seed) + self.num_envs)
        elif seed is not None:
            seeds = seed
        if len(seeds) != self.num_envs:
            raise ValueError(f"give one seed, or one for each of {self.num_envs} envs; got {len(seeds)}")
        if not all(each is None or (isinstance(each, int | np.integer) and each >= 0) for each in seeds):
            raise ValueError(f"seeds must be non-negative integers, got {seed!r:.80}")
        return seeds

    def step(self, actions: Any) -> tuple[np.ndarray, Floats, np.ndarray, np.ndarray, dict[str, Any]]:
        simulator = self.simulator
        if not simulator.started:
            raise ResetNeeded("no episode has begun: call reset() before step()")
        if self.autoreset_mode is AutoresetMode.DISABLED and self._over.any():
            raise ResetNeeded(f"the episode of sub-environment {self._over.argmax()} has ended: reset it")
        shares = simulator.read_actions(actions)
        # The kernel restarts only the episodes that ran to their end. A NaN action must change nothing.
        if self._step_limit and not np.isnan(shares).any():
            simulator.abandon(self._over)
        observations, outcome, ended = simulator.step(shares)
        terminated = simulator.steps_taken == self.scenario.steps if ended else np.zeros(self.num_envs, bool)
        truncated = simulator.steps_taken == self._step_limit if self._step_limit else np.zeros(self.num_envs, bool)
        over = terminated | truncated if ended or self._step_limit else self._none_over
        if self.autoreset_mode is AutoresetMode.SAME_STEP and over.any():
            info = self._restart(over, observations, outcome)
        else:
            info = self._info(outcome, ~self._none_over)
            self._over = over
        return observations, outcome[REWARD], terminated, truncated, info

    def _restart(self, over: np.ndarray, observations: np.ndarray, outcome: Floats) -> dict[str, Any]:
        """Begin the next episodes at once, moving what ended them into the info."""
        envs = np.flatnonzero(over)
        final_observations = np.full(self.num_envs, None, dtype=object)
        for env, observation in zip(envs, observations[envs], strict=True):
            final_observations[env] = observation
        observations[envs] = self.simulator.reset(envs, [])
        return {
            **self._info(np.where(over, self.simulator.before_any_step(), outcome), ~self._none_over),
            "final_obs": final_observations,
            "_final_obs": over.copy(),
            "final_info": self._info(outcome * over, over.copy()),
            "_final_info": over.copy(),
        }

    def _info(self, outcome: Floats, present: np.ndarray) -> dict[str, Any]:
        info: dict[str, Any] = dict.fromkeys(self._mask_names, present)
        for row, name in enumerate(self.simulator.info_names, 1):  # faster than iterating over the array
            info[name] = outcome[row]
        return info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return tuple(self.simulator.render(env) for env in range(self.num_envs))


def _step_limit(max_episode_steps: int | None) -> int | None:
    if max_episode_steps is None or max_episode_steps == -1:  # as in gym.make
        return None
    if not isinstance(max_episode_steps, int | np.integer) or max_episode_steps < 1:
        raise ValueError(f"max_episode_steps must be a positive whole number, got {max_episode_steps!r}")
    return int(max_episode_steps)
