"""The aids round the native vector environment, which may mix a family's sites."""

from typing import Any

import numpy as np
from gymnasium.vector import (
    AutoresetMode,
    VectorActionWrapper,
    VectorEnv,
    VectorObservationWrapper,
    VectorRewardWrapper,
    VectorWrapper,
)
from gymnasium.vector.utils import batch_space

from agents.aids.batches import Aims, Clock, MakeAim, MakeTerm, Terms
from agents.aids.restarts import Midnights, generator_for, play_ahead
from agents.aids.rewards import reward_unit
from agents.aids.sites import Aid, Sites


class ActionAid(Aid, VectorActionWrapper):
    def __init__(self, env: VectorEnv, make: MakeAim) -> None:
        self._aims = Aims(Sites(env), env.single_action_space, make)
        super().__init__(env)
        self.single_action_space = self._aims.space
        self.action_space = batch_space(self._aims.space, env.num_envs)

    def actions(self, actions: Any) -> np.ndarray:
        return self._aims.actions(actions)


class FinerClock(Aid, VectorObservationWrapper):
    def __init__(self, env: VectorEnv) -> None:
        self._clock = Clock(Sites(env), env.single_observation_space)
        super().__init__(env)
        self.single_observation_space = self._clock.space
        self.observation_space = batch_space(self._clock.space, env.num_envs)

    def observations(self, observations: np.ndarray) -> np.ndarray:
        return self._clock.appended(observations)


class RewardAid(Aid, VectorRewardWrapper):
    def __init__(self, env: VectorEnv, make: MakeTerm) -> None:
        self._terms = Terms(Sites(env), make)
        super().__init__(env)

    def step(self, actions: Any) -> tuple[Any, ...]:
        self._terms.note_start()
        return super().step(actions)

    def rewards(self, rewards: np.ndarray) -> np.ndarray:
        return rewards + self._terms.of_step()


class ScaleReward(Aid, VectorRewardWrapper):
    def __init__(self, env: VectorEnv, scale: float) -> None:
        sites = Sites(env)
        units = [reward_unit(scenario) for scenario in sites.scenarios]
        self._factors = sites.each(lambda unit, scales: scales / unit, units, np.full(sites.count, scale))
        super().__init__(env)

    def rewards(self, rewards: np.ndarray) -> np.ndarray:
        return self._factors * rewards


class DailyRestarts(Aid, VectorWrapper):
    def __init__(self, env: VectorEnv) -> None:
        self._sites = Sites(env)
        self._midnights = Midnights(self._sites)
        super().__init__(env)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        midnights = self._midnights
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if seed is None:
            anew = chosen & ~midnights.waiting
        else:
            midnights.generator = generator_for(seed)
            midnights.waiting &= ~chosen
            anew = chosen
        if anew.any():
            self.env.reset(seed=seed, options=options if anew.all() else {**(options or {}), "reset_mask": anew})
        midnights.go_on(chosen)
        return self._sites.simulator.observe(), {}

    def step(self, actions: Any) -> tuple[Any, ...]:
        midnights = self._midnights
        restarting = midnights.waiting & (self.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP)
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if restarting.any():  # their step is taken back
            midnights.go_on(restarting)
            observations = self._sites.simulator.observe()
            rewards = rewards * ~restarting
        rewards = rewards - midnights.cut(~restarting & ~truncated & self._a_step_remains())
        return observations, rewards, terminated, truncated | midnights.waiting, info

    def _a_step_remains(self) -> np.ndarray:
        """The step that is taken back must not be the one that ends the episode."""
        return self._sites.simulator.steps_taken + 1 < self._sites.scenarios[0].steps


class Stagger(Aid, VectorWrapper):
    def __init__(self, env: VectorEnv) -> None:
        self._sites = Sites(env)
        self._sites.refuse_changed_observations("stagger")
        super().__init__(env)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        if "reset_mask" in (options or {}):
            return observations, info
        steps = self._sites.scenarios[0].steps
        play_ahead(self._sites, steps - 1 - np.arange(self.num_envs) * steps // self.num_envs)
        return self._sites.simulator.observe(), info
