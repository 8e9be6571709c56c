"""The aids round a single environment. Each has a twin of the same name in `vector`."""

from typing import Any

import gymnasium
import numpy as np

from agents.aids.batches import Aims, Clock, Scales, Terms
from agents.aids.restarts import Restarts, Staggers, generator_for, resumes

_ONE = np.ones(1, bool)


class ActionAid(Aims, gymnasium.ActionWrapper):
    def action(self, action: Any) -> np.ndarray:
        return self.actions(action)[0]


class FinerClock(Clock, gymnasium.ObservationWrapper):
    def observation(self, observation: np.ndarray) -> np.ndarray:
        return self.observations(observation[None])[0]


class RewardAid(Terms, gymnasium.RewardWrapper):
    def reward(self, reward: Any) -> float:
        return self.rewards(reward).item()


class ScaleReward(Scales, gymnasium.RewardWrapper):
    def reward(self, reward: Any) -> float:
        return self.rewards(reward).item()


class DailyRestarts(Restarts, gymnasium.Wrapper):
    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self.generator = generator_for(seed)
        elif self.waiting[0] and not resumes(options):
            self.go_on(_ONE)
            return self.sites.simulator.observe()[0], self.sites.bare.reset_info()
        self.cut(~_ONE)
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, ...]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        (owed,) = self.cut(_ONE & (self.training and not truncated)).tolist()
        return observation, float(reward) - owed, terminated, truncated or bool(self.waiting[0]), info


class Stagger(Staggers, gymnasium.Wrapper):
    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        begins_a_run = seed is not None or not self.sites.simulator.started
        observation, info = self.env.reset(seed=seed, options=options)
        if resumes(options) or not (self.training and begins_a_run):
            return observation, info
        (observation,) = self.play_ahead(generator_for(seed).integers(self.sites.scenarios[0].steps, size=1))
        return observation, info | self.sites.bare.reset_info()
