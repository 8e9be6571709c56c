"""Train what is missing, score everything, and write the results: all that compare and sweep share."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

from tyro.conf import arg

from agents.extras import has_rl_extra
from agents.recipes import PLAIN_DAY
from agents.roster import LEARNERS
from batt_env.common.files import write_text
from batt_env.task import Task
from dp_baseline import Benchmark
from dp_baseline.convexity import require_solvable_prices
from dp_baseline.episodes import Episodes
from dp_baseline.seeds import first_seed
from experiments import protocol
from experiments.evaluation.contest import Contest
from experiments.report import page
from experiments.report.console import console, prepare_folder, progress_bar
from experiments.report.failures import noting_failure
from experiments.report.results import Comparison
from experiments.report.table_formats import as_terminal_table
from experiments.study.jobs.runner import run_missing, worker_count
from experiments.study.jobs.solve_ahead import SolveAhead
from experiments.study.jobs.training import Training
from experiments.study.user_policy import Factory, find_factory

MAX_TRAINING_SEEDS = 1000
RL_HINT = 'PPO and the other trained agents were left out. To add them, from the checkout: pip install ".[rl]"'
_AIDED = [name for name, each in LEARNERS.items() if each.plain_name != name]
_AGENTS_HELP = (
    f"Agents to train. With help from the task's model (the aided track): {', '.join(_AIDED)}. On the bare "
    f"environment (the plain track): {', '.join(LEARNERS[name].plain_name for name in PLAIN_DAY)}. "
    "Give the flag alone for none."
)


@dataclass(frozen=True)
class StudySettings:
    out: Path = Path("results")
    """The folder for the results. Finished training runs stay in its runs/, and are not repeated."""
    agents: Annotated[tuple[str, ...], arg(help=_AGENTS_HELP)] = ("ppo",)
    train_seeds: int = 1
    """Training seeds for each agent, counted up from --seed."""
    train_steps: int | None = None
    """Training steps for each run. By default, each agent's usual number."""
    policy: tuple[str, ...] = ()
    """Your own policies, as module:function. The function gets the environment and returns a policy, or
    (policy, wrappers). A loaded model needs its VecNormalize among those wrappers, or its score is wrong."""
    seed: int = protocol.SEED
    """Fixes the scoring, tuning and training episodes, and the networks."""
    episodes: int | None = None
    """Episodes that score each policy. By default 2000 days' worth, and at least 200."""
    quick: bool = False
    """A short run that shows everything works. Its agents are far from trained."""
    workers: int | None = None
    """Local processes for training. By default, one for each core."""
    scheduler: str | None = None
    """The address of a Dask scheduler to train on instead."""


Plan = list[tuple[Task, Mapping[str, int]]]  # each task's agents, and their numbers of seeds


def _trainings(plan: Plan, settings: StudySettings) -> list[Training]:
    if settings.train_steps is not None and settings.train_steps < 1:
        raise ValueError(f"--train-steps must be positive, got {settings.train_steps}")
    if not 1 <= settings.train_seeds <= MAX_TRAINING_SEEDS:
        raise ValueError(f"--train-seeds must be from 1 to {MAX_TRAINING_SEEDS}, got {settings.train_seeds}")
    steps = settings.train_steps or (protocol.QUICK_TRAIN_STEPS if settings.quick else None)
    runs = [
        Training(task, name, settings.seed + k, steps)
        for task, agents in plan
        for name, seeds in agents.items()
        for k in range(seeds)
    ]
    for run in runs:
        run.refuse_unfit()
    return runs


def _episodes(task: Task, settings: StudySettings) -> int:
    return protocol.scoring_episodes(task, settings.quick) if settings.episodes is None else settings.episodes


def _compare(
    task: Task, runs: list[Training], factories: Mapping[str, Factory], settings: StudySettings, seconds_ahead: float
) -> Comparison:
    with progress_bar("solving") as bar:
        benchmark = Benchmark(task, _episodes(task, settings), settings.seed)
        bounds = benchmark.against.bill_bounds()  # here, so that its time counts as solving, not as a policy's
    contest = Contest(task, benchmark, bounds)
    contest.enter_references(settings.seed, seconds_ahead + bar.seconds)
    for agent in dict.fromkeys(run.agent for run in runs):
        contest.enter_trained([run for run in runs if run.agent == agent], settings.out / "runs")
    for name, factory in factories.items():
        contest.enter_wrapped(name, partial(factory.make, task))
    return contest.finish()


def run_study(plan: Plan, settings: StudySettings, subfolders: bool) -> int:
    """Returns 1 if any policy, training run or task failed, after writing the results of the rest."""
    for task, _ in plan:  # every cheap refusal comes before any training
        require_solvable_prices(task.scenario)
        Episodes(task, _episodes(task, settings), settings.seed, "scoring")
    runs = _trainings(plan, settings)
    workers = worker_count(settings.workers)
    factories = {name: find_factory(name) for name in settings.policy}
    prepare_folder(settings.out)
    left_out = bool(runs) and not has_rl_extra()
    runs = [] if left_out else runs
    with SolveAhead([task.scenario for task, _ in plan]) as ahead:
        failures = run_missing(
            [each.job for each in runs], settings.out / "runs", workers, settings.scheduler, ahead.start
        )
    terminal = console()
    sections = []
    failed = False
    unscored: dict[str, str] = {}
    for index, (task, _) in enumerate(plan):
        own_names = [run.job.name for run in runs if run.task is task]
        trained = [run for run in runs if run.task is task and run.job.name not in failures]
        with noting_failure(unscored, task.name) if len(plan) > 1 else nullcontext():
            comparison = _compare(task, trained, factories, settings, ahead.seconds.get(index, 0.0))
        if cause := unscored.get(task.name):
            terminal.print(f"\nFAILED {task.name}: {cause}", soft_wrap=True)
            sections.append(page.failed_section(task.name, cause))
            continue
        comparison.failures.update({name: failures[name] for name in own_names if name in failures})
        comparison.notes.extend([RL_HINT] * left_out)
        terminal.print(f"\n{comparison.title}", soft_wrap=True)
        terminal.print(as_terminal_table(comparison.headers, comparison.cells))
        terminal.print("\n".join(comparison.remarks), soft_wrap=True)
        provenance = {
            "seeds": {"seed": settings.seed}
            | {use: first_seed(use, settings.seed) for use in ("scoring", "tuning", "training")},
            "runs": [
                {
                    "agent": run.agent,
                    "seed": run.seed,
                    "file": f"runs/{run.job.file_name}",
                    "recipe": asdict(run.recipe),
                }
                for run in trained
            ],
        }
        folder = settings.out / task.folder_name if subfolders else settings.out
        comparison.write(folder, provenance)
        sections.append(page.section(comparison, folder))
        failed |= bool(comparison.failures)
    write_text(settings.out / "report.html", page.page(sections, settings.seed))
    terminal.print(f"Results are in {settings.out}; open report.html", soft_wrap=True)
    return int(failed or bool(unscored))
