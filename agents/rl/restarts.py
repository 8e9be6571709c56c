"""Keep a long task's training in the states that decide its bill."""

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.recipes import Recipe
from agents.rl.shaping import ShapedRewards
from agents.rl.vec_env import SB3VecEnv
from agents.rule import reference_peaks_kw

# Of the reference peak.
_LOWEST_SHARE = 0.8
_HIGHEST_SHARE = 1.3


class DailyRestarts(ShapedRewards):
    """Cuts each episode at midnight, as a truncation, and goes on with a running peak drawn near the reference.

    Otherwise one exploring step ruins the month's peak, and the other thousand teach only what to do then.
    """

    def __init__(self, envs: SB3VecEnv, recipe: Recipe, seed: int) -> None:
        super().__init__(envs, recipe)
        self._simulator = envs.native.simulator
        self._generator = np.random.default_rng(seed)
        self._reference_kw = reference_peaks_kw(envs.native.scenario)
        self._steps_per_day = round(24 / envs.native.scenario.step_hours)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, infos = super().step_wait()
        envs = np.flatnonzero((self._simulator.steps_taken % self._steps_per_day == 0) & ~terminated)
        if not len(envs):
            return observations, rewards, terminated, infos
        for env in envs:
            infos[env]["terminal_observation"] = np.asarray(observations)[env]
            infos[env]["TimeLimit.truncated"] = True
        shares = self._generator.uniform(_LOWEST_SHARE, _HIGHEST_SHARE, len(envs))
        states = self._simulator.states().take(envs)
        self._simulator.set_states(states._replace(peaks_kw=np.outer(shares, self._reference_kw)), envs)
        self._enter_state()
        return self._simulator.observe(), rewards, terminated | np.isin(np.arange(self.num_envs), envs), infos
