"""One trial of a search, as plain data that any worker can take: train, and score on the tuning episodes."""

import functools
import hashlib
import inspect
import json
from pathlib import Path
from statistics import fmean
from typing import Any, Literal

from batt_env.task import Task
from dp_baseline import Benchmark
from dp_baseline.progress import Progress
from dp_baseline.threads import one_torch_thread
from experiments import protocol
from experiments.evaluation.evaluate import Entrant, evaluate
from experiments.report.entry_file import DIGITS
from experiments.report.standings import Stored
from experiments.study.jobs.runner import Job, short_hash
from experiments.study.jobs.training import ONE_AT_A_TIME, Training, train_as_ordered
from experiments.study.user_policy import Factory, find_factory, with_wrappers
from experiments.tune.record import Trial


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


class Outcome(Stored):
    """`notes` are the scorer's doubts about the policy."""

    what = "a finished trial"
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


def trial_job(task: Task, episodes: int, learner: str, source: str | None, trial: Trial, seed: int) -> Job:
    """`learner` is one of ours by its name, or a user's function by its reference and the hash of its `source`."""
    keywords = task.keywords if task.listing else task.plain_keywords()
    scoring = {"env_id": task.env_id, "env_kwargs": keywords, "episodes": episodes}
    order: dict[str, Any] = {"benchmark": json.dumps(scoring, sort_keys=True)}
    if source is None:
        order |= {"training": Training(task, learner, seed, changes=trial.settings).job.order}
    else:
        order |= {"learner": learner, "source": source, "settings": trial.settings, "seed": seed}
    name = f"trial{trial.number}-seed{seed}"
    text = json.dumps(order, sort_keys=True)
    return Job(name, text, f"{name}-{short_hash(text)}.json", "tuning", carry_out, Outcome.load)
