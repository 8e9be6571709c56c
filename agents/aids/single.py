"""The aids round a single environment. Each has a twin of the same name in `vector`."""

from typing import Any

import gymnasium
import numpy as np

from agents.aids.batches import Aims, Clock, MakeAim, MakeTerm, Terms
from agents.aids.restarts import Midnights, generator_for, play_ahead
from agents.aids.rewards import reward_unit
from agents.aids.sites import Aid, Sites

_ONE = np.ones(1, bool)


class ActionAid(Aid, gymnasium.ActionWrapper):
    def __init__(self, env: gymnasium.Env, make: MakeAim) -> None:
        self._aims = Aims(Sites(env), env.action_space, make)
        super().__init__(env)
        self.action_space = self._aims.space

    def action(self, action: Any) -> np.ndarray:
        return self._aims.actions(action)[0]


class FinerClock(Aid, gymnasium.ObservationWrapper):
    def __init__(self, env: gymnasium.Env) -> None:
        self._clock = Clock(Sites(env), env.observation_space)
        super().__init__(env)
        self.observation_space = self._clock.space

    def observation(self, observation: np.ndarray) -> np.ndarray:
        return self._clock.appended(observation[None])[0]


class RewardAid(Aid, gymnasium.RewardWrapper):
    def __init__(self, env: gymnasium.Env, make: MakeTerm) -> None:
        self._terms = Terms(Sites(env), make)
        super().__init__(env)

    def step(self, action: Any) -> tuple[Any, ...]:
        self._terms.note_start()
        return super().step(action)

    def reward(self, reward: Any) -> float:
        return float(reward + self._terms.of_step()[0])


class ScaleReward(Aid, gymnasium.RewardWrapper):
    def __init__(self, env: gymnasium.Env, scale: float) -> None:
        self._factor = scale / reward_unit(Sites(env).scenarios[0])
        super().__init__(env)

    def reward(self, reward: Any) -> float:
        return float(self._factor * reward)


class DailyRestarts(Aid, gymnasium.Wrapper):
    only_for_training = True

    def __init__(self, env: gymnasium.Env) -> None:
        self._sites = Sites(env)
        self._midnights = Midnights(self._sites)
        super().__init__(env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self._midnights.generator = generator_for(seed)
        elif self._midnights.waiting[0]:
            self._midnights.go_on(_ONE)
            return self._sites.simulator.observe()[0], {}
        self._midnights.cut(~_ONE)
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, ...]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        (owed,) = self._midnights.cut(_ONE & (self.training and not truncated)).tolist()
        return observation, float(reward) - owed, terminated, truncated or bool(self._midnights.waiting[0]), info


class Stagger(Aid, gymnasium.Wrapper):
    only_for_training = True

    def __init__(self, env: gymnasium.Env) -> None:
        self._sites = Sites(env)
        self._sites.refuse_changed_observations("stagger")
        super().__init__(env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        begins_a_run = seed is not None or not self._sites.simulator.started
        observation, info = self.env.reset(seed=seed, options=options)
        if not (self.training and begins_a_run):
            return observation, info
        play_ahead(self._sites, generator_for(seed).integers(self._sites.scenarios[0].steps, size=1))
        return self._sites.simulator.observe()[0], info
