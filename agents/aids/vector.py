"""The aids round the native vector environment, which may mix a family's sites."""

from typing import Any

import numpy as np
from gymnasium import vector
from gymnasium.vector import AutoresetMode, VectorWrapper

from agents.aids.batches import Aims, Clock, Scales, Terms
from agents.aids.restarts import Restarts, Staggers, generator_for, resumes


class ActionAid(Aims, vector.VectorActionWrapper): ...


class FinerClock(Clock, vector.VectorObservationWrapper): ...


class RewardAid(Terms, vector.VectorRewardWrapper): ...


class ScaleReward(Scales, vector.VectorRewardWrapper): ...


class DailyRestarts(Restarts, VectorWrapper):
    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if seed is not None:
            self.generator = generator_for(seed)
        if seed is not None or resumes(options):
            self.waiting &= ~chosen
        anew = chosen & ~self.waiting
        if anew.any():
            self.env.reset(seed=seed, options=options if anew.all() else {**(options or {}), "reset_mask": anew})
        self.go_on(chosen)
        return self.sites.simulator.observe(), self.sites.bare.reset_info(chosen)

    def step(self, actions: Any) -> tuple[Any, ...]:
        restarting = self.waiting & (self.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP)
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if restarting.any():  # their step is taken back
            self.go_on(restarting)
            observations = self.sites.simulator.observe()
            rewards = rewards * ~restarting
        rewards = rewards - self.cut(~restarting & ~truncated & self._a_step_remains())
        return observations, rewards, terminated, truncated | self.waiting, info

    def _a_step_remains(self) -> np.ndarray:
        """The step that is taken back must not be the one that ends the episode."""
        return self.sites.simulator.steps_taken + 1 < self.sites.scenarios[0].steps


class Stagger(Staggers, VectorWrapper):
    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        if resumes(options) or "reset_mask" in (options or {}):
            return observations, info
        steps = self.sites.scenarios[0].steps
        observations = self.play_ahead(steps - 1 - np.arange(self.num_envs) * steps // self.num_envs)
        return observations, self.sites.bare.reset_info(np.ones(self.num_envs, bool))
