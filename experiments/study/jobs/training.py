"""One training run, as plain data that any worker can take."""

import functools
import json
import threading
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from agents.recipes import TRAINING_VERSION, Recipe, recipe_for
from agents.roster import LEARNERS, learner_and_track
from batt_env.task import Task
from dp_baseline.progress import Progress
from experiments.report.console import console, versions
from experiments.study.jobs.runner import Job, short_hash
from experiments.study.jobs.workers import let_jax_share_the_machine

ONE_AT_A_TIME = threading.Lock()  # Stable-Baselines3 seeds the process's shared generators


def _trainer(algorithm: str) -> dict[str, Any]:
    """What decides a run's numbers besides its settings."""
    found = versions()
    releases = {name: found.get(name, "").split("+")[0] for name in LEARNERS[algorithm].library.packages}
    return {"training_version": TRAINING_VERSION, **releases}


def train_as_ordered(order: str, progress: Progress | None = None) -> Any:
    from agents.rl import train

    job = json.loads(order)
    let_jax_share_the_machine()
    if job["trainer"] != (own := _trainer(job["algorithm"])):
        raise RuntimeError(f"this worker has {own}, but the sweep was started with {job['trainer']}")
    scenario = job["env_kwargs"].pop("scenario")
    recipe = Recipe(**job["recipe"])
    with ONE_AT_A_TIME:
        return train(
            job["algorithm"], scenario, seed=job["seed"], recipe=recipe, progress=progress, **job["env_kwargs"]
        )


def carry_out(order: str, progress: Progress | None = None) -> bytes:
    """Returns the saved agent."""
    return train_as_ordered(order, progress).to_bytes()


def without_missing(agents: Sequence[str]) -> list[str]:
    """Those whose library is installed. It says which are left out, and what would add them."""
    libraries = {name: learner_and_track(name)[0].library for name in agents}
    for library in dict.fromkeys(each for each in libraries.values() if each.is_missing):
        names = ", ".join(name for name in agents if libraries[name] is library)
        console().print(f"{names} are left out: {library.hint}", soft_wrap=True)
    return [name for name in agents if not libraries[name].is_missing]


def load_agent(path: Path) -> Any:
    from agents.rl import TrainedAgent

    return TrainedAgent.load(path)


@dataclass(frozen=True)
class Training:
    task: Task
    agent: str
    seed: int
    steps: int | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)  # to the recipe

    @property
    def algorithm(self) -> str:
        return learner_and_track(self.agent)[0].name

    @property
    def recipe(self) -> Recipe:
        learner, track = learner_and_track(self.agent)
        recipe = replace(recipe_for(learner.name, self.task.scenario, track), **self.changes)
        return recipe if self.steps is None else replace(recipe, steps=self.steps)

    @functools.cached_property
    def job(self) -> Job:
        """With all that a worker needs but a family's readings, which it reads itself. Nothing held out is sent."""
        task = self.task.without_held_out()
        # What changes no number changes no hash.
        earlier = task.scenario.earlier if task.options.recorded else None
        unnamed = task.scenario.replace(name="", credit="", notes=(), earlier=earlier)
        order = {
            "trainer": _trainer(self.algorithm),
            "algorithm": self.algorithm,
            "seed": self.seed,
            "recipe": asdict(self.recipe),
            "env_kwargs": replace(task, scenario=unnamed).plain_keywords(),
        }
        if task.options.demand_at_end and (self.recipe.daily_restarts or self.recipe.stagger):
            order["collects_demand"] = True  # stored runs without this met the wrong demand charge
        name = f"{self.task.folder_name}-{self.agent}-seed{self.seed}"
        text = json.dumps(order, sort_keys=True)
        return Job(name, text, f"{name}-{short_hash(text)}.npz", "training", carry_out, load_agent)

    def refuse_unfit(self) -> None:
        """Before anything has trained."""
        _ = self.recipe
        LEARNERS[self.algorithm].refuse_unfit(self.task.without_held_out())
