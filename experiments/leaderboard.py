"""Train and score the leaderboard's agents on both tracks, in resumable parts."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agents.extras import has_rl_extra
from agents.recipes import TRACKS
from batt_env.common.files import write_text
from dp_baseline.progress import Progress
from dp_baseline.scoring.statistics import FEWEST_FOR_AN_INTERVAL
from experiments import protocol
from experiments.report.console import console, prepare_folder, progress_bar, versions
from experiments.report.results import track_notes
from experiments.report.standings import ABLATION_PART, NO_AID, Entry, Part, Standings
from experiments.report.table_formats import as_terminal_table
from experiments.study.board.own_entrants import BASELINES, recipe_hash, trained
from experiments.study.board.panel import Panel
from experiments.study.jobs import Job, refuse_untrainable
from experiments.study.runner import run_missing, worker_count

PARTS = (*protocol.TASKS, ABLATION_PART)
_QUICK_SEEDS = 2


@dataclass(frozen=True)
class Settings:
    """Train and score the leaderboard's own agents again. The same command resumes."""

    parts: tuple[str, ...] = PARTS
    """The tasks to run now, and aids for what each aid is worth. Other parts' results in --out are kept."""
    data: Path | None = None
    """The folder of real files. With it, a family's agents are also replayed on its test sites' later months."""
    out: Path = Path("leaderboard")
    """The folder for leaderboard.json, .md and entries/. Finished training runs stay in its runs/ for next time."""
    quick: bool = False
    """A short run that shows everything works. Its agents are far from trained, and it writes quick.json and .md."""
    workers: int | None = None
    """Local processes for training. By default, one for each core."""
    scheduler: str | None = None
    """The address of a Dask scheduler to train on instead."""
    agents: tuple[str, ...] | None = None
    """Run only these learners, such as ppo_plain, beside the rule and MPC. The others' rows in --out are kept."""


class Row(NamedTuple):
    """One agent's seeds."""

    jobs: list[Job]
    aid_left_out: str | None = None

    @property
    def name(self) -> str:
        algorithm = self.jobs[0].algorithm
        return algorithm if self.aid_left_out in (None, NO_AID) else f"{algorithm} without {self.aid_left_out}"


def run(settings: Settings) -> int:
    """Returns 1 if any training run failed. Its part is then left as it was."""
    workers = worker_count(settings.workers)
    _refuse_bad_flags(settings)
    agents = protocol.AGENTS if settings.agents is None else settings.agents
    plan = {
        part: [row for row in rows_of(part, settings.quick) if row.jobs[0].agent in agents] for part in settings.parts
    }
    if not plan.get(ABLATION_PART, True):
        del plan[ABLATION_PART]
    refuse_untrainable([job for rows in plan.values() for row in rows for job in row.jobs])
    panels = {part: Panel.of(_task_name(part), data=settings.data) for part in plan}  # bad files stop it here
    prepare_folder(settings.out)
    path = settings.out / ("quick.json" if settings.quick else "leaderboard.json")
    standings = Standings.load(path) if path.exists() else Standings()
    terminal = console()
    failures: dict[str, str] = {}
    for part, rows in plan.items():
        jobs = [job for row in rows for job in row.jobs]
        failed = run_missing(jobs, settings.out / "runs", workers, settings.scheduler)
        failures |= failed
        if failed:
            continue
        with progress_bar(f"scoring {part}") as bar:
            scored = _scored(part, panels[part], rows, settings, bar)
        if settings.agents is not None and part in standings.parts:
            scored = scored.with_rows_of(standings.parts[part])
        parts = standings.parts | {part: scored}
        standings = Standings(parts={name: parts[name] for name in dict.fromkeys([*PARTS, *parts]) if name in parts})
        standings.save(path)
        write_text(path.with_suffix(".md"), standings.as_markdown())
    for table in standings.tables():
        terminal.print("", as_terminal_table(*table))
    remarks = [*track_notes(TRACKS), *(f"FAILED {name}: {cause}" for name, cause in failures.items())]
    terminal.print("\n".join([*remarks, f"Results are in {settings.out}"]), soft_wrap=True)
    return int(bool(failures))


def _refuse_bad_flags(settings: Settings) -> None:
    if not settings.parts or set(settings.parts) - set(PARTS):
        raise ValueError(f"--parts takes one or more of {', '.join(PARTS)}; got {', '.join(settings.parts) or 'none'}")
    if unknown := set(settings.agents or ()) - set(protocol.AGENTS):
        raise ValueError(f"--agents takes any of {', '.join(protocol.AGENTS)}; got {', '.join(sorted(unknown))}")
    if not has_rl_extra():
        raise ImportError('the leaderboard needs the jax extra; from the checkout: pip install ".[jax]"')


def _task_name(part: str) -> str:
    return protocol.ABLATED_TASK if part == ABLATION_PART else part


def rows_of(part: str, quick: bool = False) -> list[Row]:
    task = Panel.of(_task_name(part)).training
    family = protocol.TASKS[part] if part in protocol.FAMILY_TASKS else None
    seeds = range(protocol.SEED, protocol.SEED + (_QUICK_SEEDS if quick else protocol.TRAINING_SEEDS))
    steps = protocol.QUICK_TRAIN_STEPS if quick else None
    if part == ABLATION_PART:
        return [
            Row([Job(task, agent, seed, steps, changes) for seed in seeds], aid)
            for agent, ablations in protocol.ABLATIONS.items()
            for aid, changes in {NO_AID: {}, **ablations}.items()
        ]
    return [Row([Job(task, agent, seed, steps, family=family) for seed in seeds]) for agent in protocol.AGENTS]


def _scored(part: str, panel: Panel, rows: list[Row], settings: Settings, progress: Progress) -> Part:
    """Each row's entry file is written on the way."""
    from agents.rl import TrainedAgent

    seeds_by_row = [[TrainedAgent.load(settings.out / "runs" / job.file_name) for job in row.jobs] for row in rows]
    learners = [trained(row.name, agents) for row, agents in zip(rows, seeds_by_row, strict=True)]
    baselines = () if part == ABLATION_PART else BASELINES
    episodes = max(protocol.scoring_episodes(panel.training.scenario, settings.quick), FEWEST_FOR_AN_INTERVAL)
    files = panel.score([*baselines, *learners], episodes, protocol.SEED, progress)
    for file in files:
        if file.flagged:
            raise ValueError(f"{file.name} on {part}: {' '.join(file.notes)}")
        file.save(settings.out / ("quick entries" if settings.quick else "entries") / file.file_name)
    entries: list[Entry] = [file.row(column) for file in files if not file.track for column in file.columns]
    for row, agents, file in zip(rows, seeds_by_row, [each for each in files if each.track], strict=True):
        details = {
            "policy": row.jobs[0].algorithm,
            "seconds": round(float(np.median([agent.seconds for agent in agents]))),
            "recipe_hash": recipe_hash(agents[0].recipe),
        }
        entries += [file.row(each).replace(column=row.aid_left_out or each.name, **details) for each in file.columns]
    return Part(episodes=episodes, versions=versions(), entries=tuple(entries))
