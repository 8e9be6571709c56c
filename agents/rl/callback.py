"""Log true regret during a user's own Stable-Baselines3 training."""

from collections.abc import Sequence
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from batt_env.scenario import ScenarioLike
from batt_env.simulation.keywords import check_keywords
from dp_baseline import Benchmark
from dp_baseline.scoring.wrapped_env import Wrapper, checked_wrappers


class RegretCallback(BaseCallback):
    """Every `every_steps`, and at the end, logs `battbench/regret` and `battbench/score`.

    Without `env` it takes the scenario and options of the training environment. `wrappers` and further
    keywords are those of `dp_baseline.Benchmark`; the model's VecNormalize is applied unasked. It plays
    tuning episodes, so choosing a checkpoint by it leaves the scoring episodes unseen. `history` keeps
    (steps, regret, score), through every `learn()` that it is given to.
    """

    def __init__(
        self,
        env: ScenarioLike | None = None,
        every_steps: int = 50_000,
        episodes: int = 200,
        *,
        wrappers: Sequence[Wrapper] | None = None,
        **benchmark_kwargs: Any,
    ) -> None:
        super().__init__()
        if every_steps < 1:
            raise ValueError(f"every_steps must be positive, got {every_steps}")
        check_keywords(benchmark_kwargs.keys() - {"seed", "optimum"}, RegretCallback, also=("seed", "optimum"))
        self._every_steps = every_steps
        self._settings = {"episodes": episodes, "wrappers": checked_wrappers(wrappers), **benchmark_kwargs}
        self._follows_training = env is None
        if env is not None:
            self._benchmark = Benchmark(env, purpose="tuning", **self._settings)
        self.history: list[tuple[int, float, float]] = []

    def _on_training_start(self) -> None:
        if self._follows_training:
            scenario, options = _task_of(self.training_env)
            self._benchmark = Benchmark(scenario, purpose="tuning", **(options | self._settings))
        self._benchmark.player(self.model)  # a mismatch is refused now, not at the first point
        self._recorded_at = self.model.num_timesteps

    def _record(self) -> None:
        result = self._benchmark.score(self.model, diagnose=False)
        self._recorded_at = self.num_timesteps
        self.history.append((self.num_timesteps, result.regret, result.score))
        self.logger.record("battbench/regret", result.regret)
        self.logger.record("battbench/score", result.score)
        self.logger.dump(self.num_timesteps)  # or the next point could overwrite this one

    def _on_step(self) -> bool:
        if self.num_timesteps - self._recorded_at >= self._every_steps:
            self._record()
        return True

    def _on_training_end(self) -> None:
        self._record()


def _task_of(envs: VecEnv) -> tuple[ScenarioLike, dict[str, Any]]:
    if not envs.has_attr("simulator"):
        raise ValueError("RegretCallback cannot find a battery environment under the model's; give it env=")
    first, *others = simulators = {id(each): each for each in envs.get_attr("simulator")}.values()
    scenarios = {id(each): each for simulator in simulators for each in simulator.scenarios}.values()
    if any(each != first.scenario for each in scenarios) or any(each.options != first.options for each in others):
        raise ValueError("the training environments differ, so give RegretCallback the one to score on as env=")
    return first.scenario, dict(first.options)
