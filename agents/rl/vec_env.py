"""The native vector environment behind Stable-Baselines3's own interface."""

import copy
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import Wrapper
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from agents import aids
from agents.rl.vector_wrappers import reset_some, wrapped
from batt_env.simulation.keywords import check_keywords
from batt_env.task import Task, TaskLike
from batt_env.vector_env import BatteryVectorEnv
from dp_baseline.scoring.policies import row
from dp_baseline.seeds import first_seed


def _by_env(outcome: dict[str, Any], names: tuple[str, ...]) -> list[dict[str, Any]]:
    rows = zip(*(outcome[name].tolist() for name in names), strict=True)
    return [dict(zip(names, values, strict=True)) for values in rows]


class SB3VecEnv(VecEnv):
    """`env` is an id or a scenario; further keywords go to the environment.

    Stable-Baselines3 would seed sub-environments seed + i, so that neighbouring runs share weather.
    Here each seed has training episodes of its own, apart from all that score. `wrappers` go round the native
    vector environment, innermost first: `agents.aids`, those of `gymnasium.wrappers.vector`, or your own.
    `stagger` puts `aids.stagger` before them.
    """

    def __init__(
        self,
        env: TaskLike = "BatteryDemandCharge-v0",
        num_envs: int = 1,
        *,
        stagger: bool = False,
        max_episode_steps: int | None = None,
        wrappers: Sequence[Callable[[Any], Any]] = (),
        **env_kwargs: Any,
    ) -> None:
        check_keywords(env_kwargs, SB3VecEnv)
        task = Task.of(env, **env_kwargs)
        if played := task.held_out_played():
            warnings.warn(f"{played} are held out for scoring: do not train or tune on this environment", stacklevel=2)
        arguments: dict[str, Any] = {"scenario": task, "render_mode": env_kwargs.get("render_mode")}
        # Gymnasium's wrappers ask for the default autoreset mode. It never acts: step_wait resets what has ended.
        self.native = BatteryVectorEnv(num_envs, max_episode_steps=max_episode_steps, **arguments)
        wrappers = [*[aids.stagger] * stagger, *wrappers]
        if aids.stagger in wrappers and max_episode_steps is not None:
            raise ValueError(
                "stagger spreads the sub-environments over whole episodes, so it takes no max_episode_steps"
            )
        envs: Any = self.native
        for wrapper in wrappers:
            envs = wrapped(envs, wrapper)
        self.wrapped_native = envs
        self._first_seed: int | None = None
        super().__init__(num_envs, envs.single_observation_space, envs.single_action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        self._first_seed = first_seed("training", seed)
        return range(self._first_seed, self._first_seed + self.num_envs)

    def reset(self) -> np.ndarray:
        seed = self._first_seed
        self._first_seed = None
        return self.wrapped_native.reset(seed=seed)[0]

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, outcome = self.wrapped_native.step(self._actions)
        infos = outcome if isinstance(outcome, list) else _by_env(outcome, self.native.simulator.info_names)
        over = terminated | truncated
        for env in np.flatnonzero(over):
            infos[env]["terminal_observation"] = copy.deepcopy(row(observations, env))
            infos[env]["TimeLimit.truncated"] = not terminated[env]
            infos[env]["episode"] = {"r": -infos[env]["bill"], "l": int(self.native.simulator.steps_taken[env])}
        if over.any():
            observations = reset_some(self.wrapped_native, over)
        return observations, rewards, over, infos

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.native.render() if self.render_mode == "rgb_array" else [None] * self.num_envs

    def render(self, mode: str | None = None) -> Any:
        """The sub-environments' pictures as tiles of one, or their texts one after another."""
        if self.render_mode == "ansi" and mode in (None, "ansi"):
            return "\n".join(self.native.render())
        return super().render(mode)

    def close(self) -> None:
        self.wrapped_native.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.native, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise NotImplementedError("the sub-environments share one scenario, fixed when they are made")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        raise NotImplementedError("the sub-environments are rows of one array and have no methods of their own")

    def env_is_wrapped(self, wrapper_class: type[Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
