"""Train PPO on the native vector environment."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback

from agents.rl.shaping import ShapedRewards
from agents.rl.vec_env import SB3VecEnv
from batt_env.scenario import ScenarioLike
from dp_baseline.tables import Progress

NUM_ENVS = 128
LEARNING_RATE = 2e-3  # falls linearly to zero
PPO_SETTINGS: dict[str, Any] = {
    "n_steps": 48,
    "batch_size": 512,
    "gamma": 1.0,
    "gae_lambda": 0.9,
    "policy_kwargs": {"log_std_init": -1.0},
}


class TrainedAgent:
    """A trained policy, ready for `dp_baseline.score`."""

    batched = True

    def __init__(self, model: PPO) -> None:
        self.model = model

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        return self.model.predict(observation, state, episode_start, deterministic)


class _Report(BaseCallback):
    def __init__(self, progress: Progress, steps: int) -> None:
        super().__init__()
        self._progress, self._steps = progress, steps

    def _on_step(self) -> bool:
        self._progress(min(self.num_timesteps, self._steps), self._steps)
        return True


def train(
    algorithm: str = "ppo",
    env: ScenarioLike = "BatteryDemandCharge-v0",
    steps: int = 1_000_000,
    seed: int = 0,
    progress: Progress | None = None,
    **env_kwargs: Any,
) -> TrainedAgent:
    if algorithm != "ppo":
        raise ValueError(f"unknown algorithm {algorithm!r}")
    torch.set_num_threads(1)  # small networks train far slower on two busy threads
    envs = ShapedRewards(SB3VecEnv(env, NUM_ENVS, **env_kwargs), PPO_SETTINGS["gamma"])
    model = PPO("MlpPolicy", envs, lambda left: LEARNING_RATE * max(left, 0), seed=seed, device="cpu", **PPO_SETTINGS)
    return TrainedAgent(model.learn(steps, _Report(progress, steps) if progress else None))
