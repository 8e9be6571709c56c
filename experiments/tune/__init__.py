"""Search for a learner's best settings on tuning episodes."""

import importlib.metadata
import importlib.util
import json
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from batt_env.task import Task
from dp_baseline.episodes import Episodes
from experiments import protocol
from experiments.evaluation.scored_runs import checked_source, kept_benchmark, result_stem
from experiments.report.console import console, prepare_folder, progress_bar, versions
from experiments.report.table_formats import as_terminal_table
from experiments.study.jobs.runner import Job, run_missing, worker_count
from experiments.study.user_policy import find_factory
from experiments.tune.record import FURTHER_SEEDS, Record, Trial
from experiments.tune.spaces import SPACES, Space
from experiments.tune.trials import trial_job

MAX_TRIALS = 1000
_TRIALS_SHOWN = 10
_OLDEST_OPTUNA = 5
_ONE_SITE_NOTE = "Scores are means over the sites. Your learner's env is the first; site='training' mixes them all."


@dataclass(frozen=True)
class Settings:
    """Search for a learner's best settings with Optuna, on episodes that never score. The same command resumes.

    Example: battbench tune --learner mine.py:learn --space mine.py:space
    """

    learner: str = "jax_ppo_plain"
    """jax_ppo_plain, sac_plain, linear_cma, pqn, tqc, crossq, or your own as module:function or file.py:function.
    That is called as learn(env, seed, **settings), and returns a policy or (policy, wrappers)."""
    space: str | None = None
    """A function that takes an Optuna trial, and returns the settings as a dict. Your own learner needs one. For
    one of ours, such as ppo_plain, the settings are changes to its recipe."""
    env: str = protocol.TASKS["month"]
    """An id or a file from battbench fit, with any options after it: BatteryDemandCharge-v0+hide_peak. A family is
    tuned on all its training sites."""
    trials: int = 24
    """How many settings to try. The best three are then trained twice more."""
    together: int = 4
    """How many trials are proposed at a time, and so can run side by side. Another number gives another search."""
    episodes: int | None = None
    """Tuning episodes that score each trial. By default 2000 days' worth, and at least 200."""
    train_steps: int | None = None
    """Training steps for each trial of one of our learners. By default, its usual number."""
    out: Path = Path("tuning")
    """The folder for the search's .json. Finished trials stay in its runs/, and are not repeated."""
    workers: int | None = None
    """Local processes for training. By default, one for each core."""
    scheduler: str | None = None
    """The address of a Dask scheduler to train on instead. Its workers need your learner's file too."""


@dataclass
class _Runner:
    settings: Settings
    job_for: Callable[[Trial, int], Job]
    failures: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def scores_of(self, runs: Sequence[tuple[Trial, int]]) -> list[float | None]:
        settings = self.settings
        jobs = [self.job_for(trial, seed) for trial, seed in runs]
        workers = worker_count(settings.workers)
        failures = run_missing(jobs, settings.out / "runs", workers, settings.scheduler, may_crash=True)
        for name, cause in failures.items():  # at once, so that a broken learner can be stopped
            print(f"{name}: {cause}", file=sys.stderr)
        self.failures |= failures
        return [None if job.name in self.failures else self._score(job) for job in jobs]

    def _score(self, job: Job) -> float:
        outcome = job.load(self.settings.out / "runs" / job.file_name)
        self.notes += outcome.notes
        return outcome.score


def run(settings: Settings) -> int:
    """Returns 1 if any trial failed, after writing the results of the rest."""
    _refuse_bad_flags(settings)
    from experiments.tune.search import confirm, explore

    task = _task(settings)
    episodes = protocol.scoring_episodes(task) if settings.episodes is None else settings.episodes
    Episodes(task.first_site, episodes, protocol.SEED, "tuning")  # refuses a bad count
    source = checked_source(settings.learner, task)
    space = _space(settings)
    prepare_folder(settings.out)
    with progress_bar("solving"):
        benchmark = kept_benchmark(task.first_site, episodes, "tuning")
        if not benchmark.saves_anything:
            raise ValueError(f"there is no score to raise: the {benchmark.reference} saves nothing on this task")
    runner = _Runner(settings, partial(trial_job, task, episodes, settings.learner, source))
    if source and len(task.site_numbers) > 1:
        runner.notes.append(_ONE_SITE_NOTE)
    trials, best = confirm(explore(space, settings.trials, runner.scores_of, settings.together), runner.scores_of)
    if best is None:
        raise ValueError("no trial could be finished. {}: {}".format(*next(iter(runner.failures.items()))))
    used = versions() | {"optuna": importlib.metadata.version("optuna")}
    record = Record(
        learner=settings.learner, env=task.name, episodes=episodes, versions=used, best=best, trials=tuple(trials)
    )
    path = settings.out / f"{result_stem(settings.learner, task)}.json"
    record.save(path)
    _report(record, runner, path)
    return int(bool(runner.failures))


def _refuse_bad_flags(settings: Settings) -> None:
    if not importlib.util.find_spec("optuna"):
        raise ImportError('the search needs the tune extra; from the checkout: pip install ".[tune]"')
    if int((found := importlib.metadata.version("optuna")).partition(".")[0]) < _OLDEST_OPTUNA:
        raise ImportError(
            f"Optuna {found} proposes other trials than the published searches had, so a comparison would not be "
            f'fair. Upgrade it: pip install "optuna>={_OLDEST_OPTUNA}"'
        )
    for flag, count in (("--trials", settings.trials), ("--together", settings.together)):
        if not 1 <= count <= MAX_TRIALS:
            raise ValueError(f"{flag} must be from 1 to {MAX_TRIALS}, got {count}")
    if settings.train_steps is not None and (settings.train_steps < 1 or ":" in settings.learner):
        raise ValueError("--train-steps is a positive number, for one of our learners; your own sets its steps itself")
    if settings.space is None and settings.learner not in SPACES:
        raise ValueError(f"--learner {settings.learner} needs a --space; only {', '.join(SPACES)} have their own")
    worker_count(settings.workers)


def _task(settings: Settings) -> Task:
    task = Task.parse(settings.env).for_purpose("tuning")
    if task.site_numbers == [None]:
        task = task.at_sites("training")
    if task.test_sites:
        raise ValueError(f"the test sites {task.test_sites} are held out for scoring; without site=, the rest tune")
    return task


def _space(settings: Settings) -> Space:
    space = Space(find_factory(settings.space, "--space").function, {}) if settings.space else SPACES[settings.learner]
    if settings.train_steps is None:
        return space

    def with_steps(trial: Any) -> dict[str, Any]:
        return space.suggest(trial) | {"steps": settings.train_steps}

    return space._replace(suggest=with_steps)


def _report(record: Record, runner: _Runner, path: Path) -> None:
    finished = [each for each in record.trials if each.scores]
    ranked = sorted(finished, key=lambda each: each.merit, reverse=True)[:_TRIALS_SHOWN]
    cells = [
        [str(each.number), f"{each.mean_score:.3f}", " ".join(f"{score:.3f}" for score in each.scores)]
        for each in ranked
    ]
    is_unconfirmed = len(ranked[0].scores) <= FURTHER_SEEDS
    lines = [
        f"The best is trial {record.best}: {json.dumps(record.trials[record.best].settings)}",
        "It was chosen on these episodes, so its score here is too high. Train it anew, and run battbench entry.",
        *["Every finalist failed with some seed, so these settings may fail too."] * is_unconfirmed,
        *dict.fromkeys(runner.notes),
        *(f"FAILED {name}: {cause}" for name, cause in runner.failures.items()),
        f"Wrote {path}",
    ]
    terminal = console()
    terminal.print("", as_terminal_table(["trial", "tuning score", "by training seed"], cells))
    terminal.print("\n".join(lines), soft_wrap=True)
