"""One training run, as plain data that any worker can take."""

import functools
import hashlib
import json
import threading
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

from agents.recipes import TRAINING_VERSION, Recipe, recipe_for
from dp_baseline.progress import Progress
from experiments.report.console import versions
from experiments.study.runner import Worker
from experiments.study.tasks import Task

_ONE_AT_A_TIME = threading.Lock()  # Stable-Baselines3 seeds the process's shared generators


def _trainer() -> dict[str, Any]:
    """What decides a run's numbers besides its settings."""
    found = versions()
    releases = {name: found.get(name, "").split("+")[0] for name in ("stable-baselines3", "sb3-contrib", "torch")}
    return {"training_version": TRAINING_VERSION, **releases}


def carry_out(order: str, progress: Progress | None = None) -> bytes:
    """Train as ordered, and return the saved agent."""
    from agents.rl import train

    job = json.loads(order)
    if job["trainer"] != _trainer():
        raise RuntimeError(f"this worker has {_trainer()}, but the sweep was started with {job['trainer']}")
    scenario = job["env_kwargs"].pop("scenario")
    recipe = Recipe(**job["recipe"])
    with _ONE_AT_A_TIME:
        agent = train(
            job["algorithm"], scenario, seed=job["seed"], recipe=recipe, progress=progress, **job["env_kwargs"]
        )
    return agent.to_bytes()


@dataclass(frozen=True)
class Job:
    task: Task
    algorithm: str
    seed: int
    steps: int | None = None

    activity: ClassVar[str] = "training"
    carry_out: ClassVar[Worker] = staticmethod(carry_out)

    @property
    def name(self) -> str:
        return f"{self.task.folder_name}-{self.algorithm}-seed{self.seed}"

    @property
    def recipe(self) -> Recipe:
        recipe = recipe_for(self.algorithm, self.task.scenario)
        return recipe if self.steps is None else replace(recipe, steps=self.steps)

    @functools.cached_property
    def order(self) -> str:
        """Everything that a worker needs, so that it needs no shared disk. Recorded days stay behind."""
        task = self.task.without_recording()
        unnamed = task.scenario.replace(name="", credit="", notes=())  # they change no number, so no hash
        env_kwargs = replace(task, scenario=unnamed).env_kwargs()
        return json.dumps(
            {
                "trainer": _trainer(),
                "algorithm": self.algorithm,
                "seed": self.seed,
                "recipe": asdict(self.recipe),
                "env_kwargs": env_kwargs,
            },
            sort_keys=True,
        )

    @functools.cached_property
    def file_name(self) -> str:
        """It holds a hash of the order, so runs with different settings never meet."""
        return f"{self.name}-{hashlib.sha256(self.order.encode()).hexdigest()[:12]}.npz"

    @staticmethod
    def load(path: Path) -> object:
        from agents.rl import TrainedAgent

        return TrainedAgent.load(path)
