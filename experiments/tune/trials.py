"""One trial of a search, as plain data that any worker can take: train, and score on the tuning episodes."""

import functools
import hashlib
import inspect
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal

import gymnasium

from batt_env.common.frozen import Frozen
from dp_baseline import Benchmark
from dp_baseline.progress import Progress
from dp_baseline.threads import one_torch_thread
from experiments import protocol
from experiments.evaluation.quiet_scoring import notes_on_policy, score_quietly
from experiments.report.entry_file import DIGITS
from experiments.report.standings import load_stored
from experiments.study.jobs.runner import Worker, short_hash
from experiments.study.jobs.training import ONE_AT_A_TIME, Job, train_as_ordered
from experiments.study.tasks import Task
from experiments.study.user_policy import Factory, find_factory, with_wrappers


def source_hash(factory: Factory) -> str:
    """Of the file that holds a user's function, so that an edit to it runs the trials again."""
    function = inspect.unwrap(getattr(factory.function, "func", factory.function))
    path = getattr(inspect.getmodule(function), "__file__", None)
    if path is None:
        raise ValueError("--learner must be a function in a file")
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()[:12]


def _train_users(order: dict[str, Any]) -> Any:
    factory = find_factory(order["learner"], "--learner")
    if source_hash(factory) != order["source"]:
        raise RuntimeError(f"this worker has another version of {order['learner']} than the search began with")
    factory.open_folder()
    task = json.loads(order["benchmark"])
    env = gymnasium.make(task["env_id"], **task["env_kwargs"])
    with ONE_AT_A_TIME, one_torch_thread():
        return factory.function(env, order["seed"], **order["settings"])


@functools.lru_cache(maxsize=1)
def tuning_benchmark(text: str) -> Benchmark:
    """From `benchmark_order`. A process solves the task once for all its trials."""
    order = json.loads(text)
    return Benchmark(order["env_id"], order["episodes"], protocol.SEED, purpose="tuning", **order["env_kwargs"])


def benchmark_order(task: Task, episodes: int) -> str:
    env_id, keywords = task.id_and_keywords()
    return json.dumps({"env_id": env_id, "env_kwargs": keywords, "episodes": episodes}, sort_keys=True)


class Outcome(Frozen):
    """`notes` are the scorer's doubts about the policy."""

    format_version: Literal[1] = 1
    score: float
    notes: tuple[str, ...]


def carry_out(text: str, progress: Progress | None = None) -> bytes:
    order = json.loads(text)
    made = train_as_ordered(order["training"], progress) if "training" in order else _train_users(order)
    policy, wrappers = with_wrappers(made)
    with ONE_AT_A_TIME:
        benchmark = tuning_benchmark(order["benchmark"])
        result = score_quietly(benchmark, policy, wrappers)
    notes = notes_on_policy(benchmark, result)
    if result.flagged:
        raise ValueError(" ".join(notes))
    return Outcome(score=round(result.score, DIGITS), notes=notes).model_dump_json().encode()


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
        order: dict[str, Any] = {"benchmark": benchmark_order(self.task, self.episodes)}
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
