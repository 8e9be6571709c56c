"""Log true regret during a user's own Stable-Baselines3 training."""

from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from batt_env.scenario import ScenarioLike
from dp_baseline import Benchmark


class RegretCallback(BaseCallback):
    """Every `every_steps`, and at the end, logs `battbench/regret` and `battbench/score`.

    It plays tuning episodes, so choosing a checkpoint by it leaves the scoring episodes unseen. The
    model's VecNormalize is applied if it has one. `history` keeps (steps, regret, score).
    """

    batched = True

    def __init__(
        self,
        env: ScenarioLike = "BatteryDemandCharge-v0",
        every_steps: int = 50_000,
        episodes: int = 200,
        **benchmark_kwargs: Any,
    ) -> None:
        super().__init__()
        if every_steps < 1:
            raise ValueError(f"every_steps must be positive, got {every_steps}")
        self._benchmark, self._every_steps = Benchmark(env, episodes, purpose="tuning", **benchmark_kwargs), every_steps
        self.history: list[tuple[int, float, float]] = []

    def predict(self, observation: np.ndarray, state: Any, episode_start: Any, deterministic: bool) -> Any:
        normaliser = self.model.get_vec_normalize_env()
        seen = normaliser.normalize_obs(observation) if normaliser else observation
        return self.model.predict(seen, state, episode_start, deterministic)

    def _record(self) -> None:
        result = self._benchmark.score(self, diagnose=False)
        self.history.append((self.num_timesteps, result.regret, result.score))
        self.logger.record("battbench/regret", result.regret)
        self.logger.record("battbench/score", result.score)

    def _on_step(self) -> bool:
        if self.num_timesteps - (self.history[-1][0] if self.history else 0) >= self._every_steps:
            self._record()
        return True

    def _on_training_end(self) -> None:
        self._record()
        self.logger.dump(self.num_timesteps)
