"""Train and score the leaderboard's agents on both tracks, in resumable parts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from tyro.conf import arg

from agents.budgets import warm_up_steps
from agents.extras import has_rl_extra
from agents.recipes import TRACKS
from agents.roster import LEARNERS, agents_on_board, baselines, learner_and_track
from batt_env.common.files import locked, write_text
from batt_env.site_files import reading_from
from batt_env.task import Task
from dp_baseline.progress import Progress
from dp_baseline.scoring.statistics import FEWEST_FOR_AN_INTERVAL, Estimate
from experiments import protocol
from experiments.evaluation.board import columns_of, entries_for
from experiments.evaluation.curves import curves_of_bills
from experiments.evaluation.evaluate import Entrant
from experiments.evaluation.rows import Row, recipe_hash, rows_of, task_name_of
from experiments.report.console import console, prepare_folder, progress_bar, versions
from experiments.report.entry_file import DIGITS, EntryFile
from experiments.report.failures import noting_failure
from experiments.report.results import track_notes
from experiments.report.standings import ABLATION_PART, BUDGET_PART, NO_AID, Part, Standings
from experiments.report.table_formats import as_terminal_table
from experiments.study.flags.replay import ReplayFlags
from experiments.study.jobs.runner import run_missing, worker_count
from experiments.study.jobs.training import load_agent, without_missing

PARTS = (*protocol.TASKS, *protocol.BUDGET_PARTS, ABLATION_PART)
_USUAL_PARTS = ("day", "month", "store", "two-peaks", "homes", "plants", ABLATION_PART)
_PARTS_HELP = (
    f"The parts to run now: any of the tasks {', '.join(protocol.TASKS)}; {ABLATION_PART} for what each aid is worth; "
    f"and {BUDGET_PART} for the scores at equal budgets, or any of {', '.join(protocol.BUDGET_PARTS)}. Other parts' "
    "results in --out are kept."
)


@dataclass(frozen=True)
class _Flags:
    parts: Annotated[tuple[str, ...], arg(help=_PARTS_HELP)] = _USUAL_PARTS
    out: Path = Path("leaderboard")
    """The folder for leaderboard.json, .md and entries/. Finished training runs stay in its runs/ for next time."""
    quick: bool = False
    """A short run that shows everything works. Its agents are far from trained, and it writes quick.json and .md."""
    workers: int | None = None
    """Local processes for training. By default, one for each core."""
    scheduler: str | None = None
    """The address of a Dask scheduler to train on instead."""
    agents: tuple[str, ...] | None = None
    """Run only these learners, such as jax_es. The other rows in --out are kept, and any missing ones that need no
    training are added."""


@dataclass(frozen=True)
class Settings(ReplayFlags, _Flags):  # the help lists the last base first
    """Train and score the leaderboard's own agents again. The same command resumes.

    With --replay, the families get their columns of recorded months, and the learner for them.
    """


def run(settings: Settings) -> int:
    """Returns 1 if any training run or scoring failed. Its part is then left as it was."""
    _refuse_bad_flags(settings)
    with reading_from(settings.data):
        return _run(settings, worker_count(settings.workers))


def _run(settings: Settings, workers: int) -> int:
    if not has_rl_extra():
        raise ImportError('the leaderboard needs the jax extra; from the checkout: pip install ".[jax]"')
    parts = list(chain(*(protocol.BUDGET_PARTS if each == BUDGET_PART else [each] for each in settings.parts)))
    chosen = settings.agents if settings.agents is not None else _installed_agents(parts)
    plan = {
        part: [
            row
            for row in rows_of(part, settings.quick, settings.replays)
            if chosen is None or row.runs[0].agent in chosen
        ]
        for part in parts
    }
    plan = {part: rows for part, rows in plan.items() if rows or part in protocol.TASKS}
    for row in chain(*plan.values()):
        row.runs[0].refuse_unfit()
    columns = {part: columns_of(task_name_of(part), replay=settings.replays) for part in plan}
    prepare_folder(settings.out)
    path = settings.out / ("quick.json" if settings.quick else "leaderboard.json")
    _stored(path)  # refuses a damaged one before any training
    terminal = console()
    failures: dict[str, str] = {}
    for part, rows in plan.items():
        jobs = [run.job for row in rows for run in row.runs]
        failed = run_missing(jobs, settings.out / "runs", workers, settings.scheduler)
        failures |= failed
        if failed:
            continue
        keeps_rows = chosen is not None
        kept = _stored(path).parts.get(part) if keeps_rows else None
        with noting_failure(failures, part):
            with progress_bar(f"scoring {part}") as bar:
                scored = _scored(part, columns[part], rows, kept, settings, bar)
            _add_part(path, part, scored, keeps_rows)
    for table in _stored(path).tables():
        terminal.print("", as_terminal_table(*table))
    remarks = [*track_notes(TRACKS), *(f"FAILED {name}: {cause}" for name, cause in failures.items())]
    terminal.print("\n".join([*remarks, f"Results are in {settings.out}"]), soft_wrap=True)
    return int(bool(failures))


def _installed_agents(parts: Sequence[str]) -> list[str] | None:
    """None if all on these parts are installed."""
    agents = agents_on_board(*map(task_name_of, parts))
    installed = without_missing(agents)
    return None if installed == agents else installed


def _stored(path: Path) -> Standings:
    return Standings.load(path) if path.exists() else Standings()


def _add_part(path: Path, part: str, scored: Part, keeps_rows: bool) -> None:
    """To the file as it is now, since another command may have added to it."""
    with locked(path.parent):
        parts = dict(_stored(path).parts)
        parts[part] = scored.with_rows_of(parts[part]) if keeps_rows and part in parts else scored
        standings = Standings(parts={name: parts[name] for name in dict.fromkeys([*PARTS, *parts]) if name in parts})
        standings.save(path)
        write_text(path.with_suffix(".md"), standings.as_markdown())


def _refuse_bad_flags(settings: Settings) -> None:
    if not settings.parts or set(settings.parts) - {*PARTS, BUDGET_PART}:
        raise ValueError(f"--parts takes one or more of {', '.join(PARTS)}; got {', '.join(settings.parts) or 'none'}")
    known = agents_on_board(*protocol.TASKS)
    for agent in settings.agents or ():
        if agent not in known:
            raise ValueError(f"--agents takes any of {', '.join(known)}; got {agent}")
        if learner_and_track(agent)[0].needs_history and not settings.replays:
            raise ValueError(f"{agent} is scored on recorded months only, so it needs --replay")


def _scored(
    part: str, columns: Mapping[str, Task], rows: list[Row], kept: Part | None, settings: Settings, progress: Progress
) -> Part:
    """Each row's entry file is written on the way."""
    seeds_by_row = [[load_agent(settings.out / "runs" / run.job.file_name) for run in row.runs] for row in rows]
    name = task_name_of(part)
    has_curves = name in protocol.BUDGET_TASKS
    learners = [_trained(row, agents, has_curves) for row, agents in zip(rows, seeds_by_row, strict=True)]
    episodes = max(protocol.scoring_episodes(columns[name], settings.quick), FEWEST_FOR_AN_INTERVAL)
    entrants = [*(_missing_baselines(columns, kept, episodes) if part == name else ()), *learners]
    scoring = (episodes, protocol.SEED, progress)
    files = []
    for options in dict.fromkeys(each.options for each in entrants):
        alike = [each for each in entrants if each.options == options]
        files += entries_for(name, columns_of(name, options, settings.replays) if options else columns, alike, *scoring)
    for file in files:
        if file.flagged:
            raise ValueError(f"{file.name} on {part}: {' '.join(file.notes)}")
        file.save(settings.out / ("quick entries" if settings.quick else "entries") / file.file_name)
    entries = [file.row(column) for file in files if not file.steps for column in file.columns]
    file_of = {(file.name, file.track): file for file in files}
    for row, agents in zip(rows, seeds_by_row, strict=True):
        file = file_of[row.name, agents[0].track]
        is_without_aid = part == ABLATION_PART and row.column != NO_AID
        details = {
            "policy": row.policy,
            "seconds": round(float(np.median([agent.seconds for agent in agents]))),
            "recipe_hash": recipe_hash(agents[0].recipe),
            "worth": _worth(file_of[row.policy, "aided"], file) if is_without_aid else None,
        }
        entries += [file.row(each).replace(column=row.column or each.name, **details) for each in file.columns]
    return Part(episodes=episodes, versions=versions(), entries=tuple(entries))


def _trained(row: Row, agents: Sequence[Any], has_curves: bool) -> Entrant:
    """From a `TrainedAgent` for each seed."""
    first = agents[0]
    details = {"track": first.track, "steps": row.budget or first.recipe.steps, "options": row.options}
    if has_curves:
        task = row.runs[0].task
        warm_up = warm_up_steps(LEARNERS[first.algorithm], first.recipe, task.scenario.steps)
        details["curves"] = curves_of_bills(task, [agent.curve for agent in agents], warm_up)
    return Entrant.of_runs(row.name, [(agent, ()) for agent in agents], **details)


def _missing_baselines(columns: Mapping[str, Task], kept: Part | None, episodes: int) -> list[Entrant]:
    *_, last_column = columns
    rows = kept.entries if kept and kept.episodes == episodes else ()
    scored = {each.policy for each in rows if each.column == last_column}
    has_history = columns[last_column].options.replay
    wanted = [each for each in baselines("planner", "probe", "aid") if has_history or not each.needs_history]
    return [Entrant.of_baseline(each) for each in wanted if each.name not in scored]


def _worth(with_aid: EntryFile, without: EntryFile) -> Estimate:
    lead = with_aid.columns[0].lead_over(without.columns[0])
    assert lead is not None  # both played the same episodes
    return round(lead[0], DIGITS), (round(lead[1][0], DIGITS), round(lead[1][1], DIGITS))
