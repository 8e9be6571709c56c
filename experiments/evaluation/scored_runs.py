"""Make one policy and score it, as plain data that any worker can take. Only its score is kept."""

import functools
import hashlib
import inspect
import json
import re
from pathlib import Path
from statistics import fmean
from typing import Any, Literal, NamedTuple

from agents.extras import has_rl_extra
from agents.roster import BASELINES
from batt_env.common.files import clipped
from batt_env.common.seed_ranges import Purpose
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


def checked_source(learner: str, task: Task) -> str | None:
    """A hash of a user's learner. One of ours has none, and is checked against the task."""
    if ":" in learner:
        return _source_hash(find_factory(learner, "--learner"))
    Training(task, learner, 0).refuse_unfit()
    if not has_rl_extra():
        raise ImportError('our learners need the rl extra; from the checkout: pip install ".[rl]"')
    return None


def result_stem(learner: str, task: Task) -> str:
    plain = re.sub(r"\W+", "_", learner).strip("_")[-100:]
    return f"{clipped(plain, 100)}-{task.folder_name}"


def _source_hash(factory: Factory) -> str:
    """Of the file that holds a user's function, so that an edit to it runs the jobs again."""
    function = inspect.unwrap(getattr(factory.function, "func", factory.function))
    path = getattr(inspect.getmodule(function), "__file__", None)
    if path is None:
        raise ValueError("--learner must be a function in a file")
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()[:12]


def _train_users(order: dict[str, Any], task: Task) -> Any:
    factory = find_factory(order["learner"], "--learner")
    if _source_hash(factory) != order["source"]:
        raise RuntimeError(f"this worker has another version of {order['learner']} than the command began with")
    factory.open_folder()
    with ONE_AT_A_TIME, one_torch_thread():
        return factory.function(task.make_env(), order["seed"], **order["settings"])


@functools.lru_cache(maxsize=1)
def kept_benchmark(site: Task, episodes: int, purpose: Purpose) -> Benchmark:
    """A process solves a single site once for all its jobs."""
    return Benchmark(site, episodes, protocol.SEED, purpose=purpose)


class Outcome(Stored):
    """`notes` are the scorer's doubts about the policy."""

    what = "a finished run"
    format_version: Literal[1] = 1
    score: float
    notes: tuple[str, ...]


def _entrant(order: dict[str, Any], task: Task, progress: Progress | None) -> Entrant:
    if "baseline" in order:
        return Entrant.of_baseline(BASELINES[order["baseline"]], protocol.SEED, was_asked_for=True)
    made = train_as_ordered(order["training"], progress) if "training" in order else _train_users(order, task)
    return Entrant.of_runs("its policy", [with_wrappers(made)])


def carry_out(text: str, progress: Progress | None = None) -> bytes:
    order = json.loads(text)
    scoring = json.loads(order["benchmark"])
    task = Task.of(scoring["env_id"], **scoring["env_kwargs"])
    entrant = _entrant(order, task, progress)
    purpose = order.get("purpose", "tuning")
    sites = task.sampled(protocol.SAMPLED_SITES)
    with ONE_AT_A_TIME:
        (tally,) = evaluate(sites, [entrant], lambda site: kept_benchmark(site, scoring["episodes"], purpose))
    notes = tuple(dict.fromkeys(tally.notes))
    if tally.flagged:
        raise ValueError(" ".join(notes))
    tally.pooled()  # refuses where there is no score
    score = fmean(run.score for run in tally.runs)
    return Outcome(score=round(score, DIGITS), notes=notes).model_dump_json().encode()


class Scoring(NamedTuple):
    """Makes jobs that score on so many episodes at each of the task's sites. `activity` is shown as they run."""

    task: Task
    episodes: int
    purpose: Purpose
    activity: str

    def of_learner(self, name: str, learner: str, source: str | None, settings: dict[str, Any], seed: int) -> Job:
        """`learner` is one of ours by its name, or a user's function by its reference and the hash of its `source`."""
        if source is None:
            return self._job(name, {"training": Training(self.task, learner, seed, changes=settings).job.order})
        return self._job(name, {"learner": learner, "source": source, "settings": settings, "seed": seed})

    def of_baseline(self, name: str, baseline: str) -> Job:
        return self._job(name, {"baseline": baseline})

    def _job(self, name: str, order: dict[str, Any]) -> Job:
        task = self.task
        keywords = task.keywords if task.listing else task.plain_keywords()
        scoring = {"env_id": task.env_id, "env_kwargs": keywords, "episodes": self.episodes}
        order = order | {"benchmark": json.dumps(scoring, sort_keys=True)}
        if self.purpose != "tuning":  # stored trials name none
            order["purpose"] = self.purpose
        text = json.dumps(order, sort_keys=True)
        return Job(name, text, f"{name}-{short_hash(text)}.json", self.activity, carry_out, Outcome.load)
