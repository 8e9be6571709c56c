"""Follow a learner's score along five dials."""

import inspect
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from batt_env.task import Task
from dp_baseline.episodes import Episodes
from experiments import protocol
from experiments.evaluation.scored_runs import Outcome, Scoring, checked_source, result_stem
from experiments.profile.picture import profile_figure
from experiments.profile.record import Point, Profile
from experiments.profile.sweep import DIALS, value_in_words
from experiments.report.console import console, prepare_folder, save_figure, versions
from experiments.report.table_formats import as_terminal_table
from experiments.study.jobs.runner import Job, run_missing, worker_count
from experiments.study.jobs.training import Training
from experiments.study.user_policy import find_factory

MAX_SEEDS = 100
BASELINES = ("rule", "mpc")
_QUICK_STEPS = 120_000
_QUICK_SHARE_OF_STEPS = 10
_QUICK_EPISODES = 100


@dataclass(frozen=True)
class Settings:
    """Train a learner along five dials, score it against the optimum at each value, and draw one picture.

    The dials are the horizon, the noise, the demand charge's weight, its delay to the end, and the battery's size.
    The same command resumes.

    Example: battbench profile --learner mine.py:learn --quick
    """

    learner: str = "ppo_plain"
    """One of ours, such as ppo_plain or jax_es, or your own as module:function or file.py:function. That is called as
    learn(env, seed, **settings), and returns a policy or (policy, wrappers)."""
    settings: str = "{}"
    """As JSON, such as battbench tune prints. For one of our learners they are changes to its recipe."""
    env: str = protocol.TASKS["day"]
    """The task whose dials are turned: an id or a file from battbench fit, with any options after it."""
    train_steps: int | None = None
    """The budget of every run. By default, our learner's usual one on that task. Yours is given it as steps=."""
    seeds: int = 3
    """Training seeds at each value."""
    episodes: int | None = None
    """Episodes that score each run. By default 2000 days' worth, and at least 200."""
    quick: bool = False
    """Only each dial's ends, 100 episodes, and a tenth of the usual budget; if yours takes steps=, 120,000."""
    out: Path = Path("profiles")
    """The folder for the .json and .png. Finished runs stay in its runs/, and are not repeated."""
    workers: int | None = None
    """Local processes. By default, one for each core."""
    scheduler: str | None = None
    """The address of a Dask scheduler to run on instead. Its workers need your learner's file too."""


class _Planned(NamedTuple):
    """A point without its scores, and the jobs that give them."""

    point: Point
    runs: list[Job]
    baselines: dict[str, Job]


def run(settings: Settings) -> int:
    """Returns 1 if any run failed, after writing the results of the rest."""
    if not 1 <= settings.seeds <= MAX_SEEDS:
        raise ValueError(f"--seeds must be from 1 to {MAX_SEEDS}, got {settings.seeds}")
    if settings.train_steps is not None and settings.train_steps < 1:
        raise ValueError(f"--train-steps must be positive, got {settings.train_steps}")
    workers = worker_count(settings.workers)
    task = _task(settings)
    source = checked_source(settings.learner, task)
    chosen = _users_settings(settings) if source else _whole_recipe(settings, task)
    plan = _plan(settings, task, source, chosen)
    prepare_folder(settings.out)
    jobs = [job for each in plan for job in (*each.runs, *each.baselines.values())]
    folder = settings.out / "runs"
    failures = run_missing(jobs, folder, workers, settings.scheduler, may_crash=True)
    outcomes = {job.name: Outcome.load(folder / job.file_name) for job in jobs if job.name not in failures}
    points = tuple(_scored(each, outcomes) for each in plan)
    if not any(point.scores for point in points):
        name = plan[0].runs[0].name
        raise ValueError(f"no run could be finished. {name}: {failures[name]}")
    record = Profile(
        learner=settings.learner,
        env=task.name,
        steps=chosen.get("steps"),
        settings=chosen,
        versions=versions(),
        points=points,
    )
    notes = dict.fromkeys(note for outcome in outcomes.values() for note in outcome.notes)
    _report(record, settings.out / result_stem(settings.learner, task), list(notes), failures)
    return int(bool(failures))


def _task(settings: Settings) -> Task:
    task = Task.parse(settings.env)
    if task.options.is_recorded or task.held_out_played():
        raise ValueError("a profile turns the noise of a model, so it takes neither recorded days nor real prices")
    if len(task.site_numbers) > 1:
        raise ValueError("a profile trains and scores at one site, so give one, as in +site=3")
    return task.for_purpose("training")


def _given_settings(settings: Settings) -> dict[str, Any]:
    try:
        given = json.loads(settings.settings)
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict):
        raise ValueError(f'--settings must be a JSON object, such as {{"gamma": 0.99}}; got {settings.settings!r:.80}')
    if "steps" in given:
        raise ValueError("give the budget as --train-steps, and not among the --settings")
    return given


def _users_settings(settings: Settings) -> dict[str, Any]:
    given = _given_settings(settings)
    takes_steps = "steps" in inspect.signature(find_factory(settings.learner, "--learner").function).parameters
    if settings.train_steps and not takes_steps:
        raise ValueError(f"--train-steps is handed to your learner as steps=, and {settings.learner} takes none")
    steps = settings.train_steps or (_QUICK_STEPS if settings.quick and takes_steps else None)
    return given | {"steps": steps} if steps else given


def _whole_recipe(settings: Settings, task: Task) -> dict[str, Any]:
    """The task's own serves at every value, so that nothing but the dial changes."""
    given = _given_settings(settings)
    usual = asdict(Training(task, settings.learner, 0).recipe)
    if unknown := given.keys() - usual.keys():
        raise ValueError(f"--settings: a recipe has no {min(unknown)!r}; it has {', '.join(usual)}")
    usual_steps = usual["steps"] // _QUICK_SHARE_OF_STEPS if settings.quick else usual["steps"]
    return usual | given | {"steps": settings.train_steps or usual_steps}


def _plan(settings: Settings, task: Task, source: str | None, chosen: dict[str, Any]) -> list[_Planned]:
    plan = []
    for dial in DIALS:
        for value, turned in dial.tasks(task, settings.quick).items():
            usual = _QUICK_EPISODES if settings.quick else protocol.scoring_episodes(turned)
            episodes = usual if settings.episodes is None else settings.episodes
            Episodes(turned, episodes, protocol.SEED, "scoring")  # refuses a bad count
            scoring = Scoring(turned, episodes, "scoring", "profiling")
            name = "unturned" if turned is task else f"{dial.name}{value:g}"
            runs = [
                scoring.of_learner(f"{name}-seed{seed}", settings.learner, source, chosen, seed)
                for seed in range(settings.seeds)
            ]
            baselines = {each: scoring.of_baseline(f"{name}-{each}", each) for each in BASELINES}
            point = Point(
                dial=dial.name, value=value, is_unturned=turned is task, episodes=episodes, scores=(), baselines={}
            )
            plan.append(_Planned(point, runs, baselines))
    return plan


def _scored(planned: _Planned, outcomes: dict[str, Outcome]) -> Point:
    return planned.point.replace(
        scores=[outcomes[job.name].score for job in planned.runs if job.name in outcomes],
        baselines={name: outcomes[job.name].score for name, job in planned.baselines.items() if job.name in outcomes},
    )


def _report(record: Profile, stem: Path, notes: list[str], failures: dict[str, str]) -> None:
    record.save(Path(f"{stem}.json"))
    save_figure(profile_figure([record]), Path(f"{stem}.png"))
    cells = [
        [
            point.dial,
            value_in_words(point.dial, point.value),
            f"{np.median(point.scores):.3f}" if point.scores else "n/a",
            " ".join(f"{score:.3f}" for score in point.scores),
            *(f"{point.baselines[name]:.3f}" if name in point.baselines else "n/a" for name in BASELINES),
        ]
        for point in record.points
    ]
    lines = [*notes, *(f"FAILED {name}: {cause}" for name, cause in failures.items()), f"Wrote {stem}.png and .json"]
    terminal = console()
    terminal.print("", as_terminal_table(["dial", "value", "median score", "by training seed", *BASELINES], cells))
    terminal.print("\n".join(lines), soft_wrap=True)
