"""One trial of a search, as plain data that any worker can take: train, and score on the tuning episodes."""

import functools
import hashlib
import inspect
import json
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any, ClassVar, Literal

from batt_env.common.frozen import Frozen
from batt_env.task import Task
from dp_baseline import Benchmark
from dp_baseline.progress import Progress
from dp_baseline.threads import one_torch_thread
from experiments import protocol
from experiments.evaluation.evaluate import Entrant, evaluate
from experiments.report.entry_file import DIGITS
from experiments.report.standings import load_stored
from experiments.study.jobs.runner import Worker, short_hash
from experiments.study.jobs.training import ONE_AT_A_TIME, Job, train_as_ordered
from experiments.study.user_policy import Factory, find_factory, with_wrappers


def source_hash(factory: Factory) -> str:
    """Of the file that holds a user's function, so that an edit to it runs the trials again."""
    function = inspect.unwrap(getattr(factory.function, "func", factory.function))
    path = getattr(inspect.getmodule(function), "__file__", None)
    if path is None:
        raise ValueError("--learner must be a function in a file")
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()[:12]


def _train_users(order: dict[str, Any], task: Task) -> Any:
    factory = find_factory(order["learner"], "--learner")
    if source_hash(factory) != order["source"]:
        raise RuntimeError(f"this worker has another version of {order['learner']} than the search began with")
    factory.open_folder()
    with ONE_AT_A_TIME, one_torch_thread():
        return factory.function(task.make_env(), order["seed"], **order["settings"])


@functools.lru_cache(maxsize=1)
def tuning_benchmark(site: Task, episodes: int) -> Benchmark:
    """A process solves a single site once for all its trials."""
    return Benchmark(site, episodes, protocol.SEED, purpose="tuning")


class Outcome(Frozen):
    """`notes` are the scorer's doubts about the policy."""

    format_version: Literal[1] = 1
    score: float
    notes: tuple[str, ...]


def carry_out(text: str, progress: Progress | None = None) -> bytes:
    order = json.loads(text)
    scoring = json.loads(order["benchmark"])
    task = Task.of(scoring["env_id"], **scoring["env_kwargs"])
    made = train_as_ordered(order["training"], progress) if "training" in order else _train_users(order, task)
    entrant = Entrant.of_runs("its policy", [with_wrappers(made)])
    with ONE_AT_A_TIME:
        (tally,) = evaluate(task, [entrant], lambda site: tuning_benchmark(site, scoring["episodes"]))
    notes = tuple(dict.fromkeys(tally.notes))
    if tally.flagged:
        raise ValueError(" ".join(notes))
    score = fmean(run.score for run in tally.runs)
    return Outcome(score=round(score, DIGITS), notes=notes).model_dump_json().encode()


@dataclass(frozen=True)
class Learner:
    """One of ours by its name, or a user's function by its reference and the hash of its `source`."""

    name: str
    source: str | None = None


@dataclass(frozen=True)
class TrialJob:
    task: Task
    episodes: int
    learner: Learner
    number: int
    settings: dict[str, Any]
    seed: int

    activity: ClassVar[str] = "tuning"
    carry_out: ClassVar[Worker] = staticmethod(carry_out)

    @property
    def name(self) -> str:
        return f"trial{self.number}-seed{self.seed}"

    @property
    def training(self) -> Job:
        """For one of our own learners."""
        return Job(self.task, self.learner.name, self.seed, changes=self.settings)

    @functools.cached_property
    def order(self) -> str:
        task = self.task
        keywords = task.keywords if task.listing else task.plain_keywords()
        scoring = {"env_id": task.env_id, "env_kwargs": keywords, "episodes": self.episodes}
        order: dict[str, Any] = {"benchmark": json.dumps(scoring, sort_keys=True)}
        learner = self.learner
        if learner.source is None:
            order |= {"training": self.training.order}
        else:
            order |= {"learner": learner.name, "source": learner.source, "settings": self.settings, "seed": self.seed}
        return json.dumps(order, sort_keys=True)

    @functools.cached_property
    def file_name(self) -> str:
        return f"{self.name}-{short_hash(self.order)}.json"

    @staticmethod
    def load(path: Path) -> Outcome:
        return load_stored(Outcome, path, "a finished trial")
