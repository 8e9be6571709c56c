"""Train and score the leaderboard's agents on both tracks, in resumable parts."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from agents.extras import has_rl_extra
from agents.recipes import TRACKS
from batt_env import FAMILIES, Scenario
from batt_env.files import write_text
from experiments import protocol
from experiments.report.console import console, prepare_folder, progress_bar, versions
from experiments.report.results import track_notes
from experiments.report.standings import ABLATION_PART, NO_AID, Entry, Part, Standings
from experiments.report.table_formats import as_terminal_table
from experiments.study.family_recipes import with_later_months
from experiments.study.jobs import Job, refuse_untrainable
from experiments.study.panel import Panel, site_of
from experiments.study.runner import run_missing, worker_count
from experiments.study.tasks import Task

PARTS = (*protocol.TASKS, ABLATION_PART)
_QUICK_SEEDS = 2


@dataclass(frozen=True)
class Settings:
    """Train and score the leaderboard's agents on both tracks. The same command resumes."""

    parts: tuple[str, ...] = PARTS
    """The tasks to run now, and aids for what each aid is worth. Other parts' results in --out are kept."""
    data: Path | None = None
    """The folder of real files. With it, a family's agents are also replayed on its test sites' later months."""
    out: Path = Path("leaderboard")
    """The folder for leaderboard.json and .md. Finished training runs stay in its runs/, and are not repeated."""
    quick: bool = False
    """A short run that shows everything works. Its agents are far from trained, and it writes quick.json and .md."""
    workers: int | None = None
    """Local processes for training. By default, one for each core."""
    scheduler: str | None = None
    """The address of a Dask scheduler to train on instead."""


class Row(NamedTuple):
    """One agent's seeds."""

    jobs: list[Job]
    aid_left_out: str | None = None


def run(settings: Settings) -> int:
    """Returns 1 if any training run failed. Its part is then left as it was."""
    workers = worker_count(settings.workers)
    _refuse_bad_flags(settings)
    plan = {part: rows_of(part, settings.quick) for part in settings.parts}
    refuse_untrainable([job for rows in plan.values() for row in rows for job in row.jobs])
    recorded = {part: _recorded_test_sites(part, settings.data) for part in plan}  # bad files stop it before training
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
        with progress_bar(f"scoring {part}"):
            parts = standings.parts | {part: _scored(part, rows, recorded[part], settings)}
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
    if settings.data and not (settings.data / "sites").is_dir():
        raise ValueError(f"--data must hold the folder sites/, and {settings.data} does not")
    if not has_rl_extra():
        raise ImportError('the leaderboard needs the jax extra; from the checkout: pip install ".[jax]"')


def _env_id(part: str) -> str:
    return protocol.TASKS[protocol.ABLATED_TASK if part == ABLATION_PART else part]


def rows_of(part: str, quick: bool = False) -> list[Row]:
    env_id = _env_id(part)
    family = FAMILIES.get(env_id)
    task = Task.parse(env_id, site=family.training_sites[0] if family else None)
    seeds = range(protocol.SEED, protocol.SEED + (_QUICK_SEEDS if quick else protocol.TRAINING_SEEDS))
    steps = protocol.QUICK_TRAIN_STEPS if quick else None
    if part == ABLATION_PART:
        return [
            Row([Job(task, agent, seed, steps, changes) for seed in seeds], aid)
            for agent, ablations in protocol.ABLATIONS.items()
            for aid, changes in {NO_AID: {}, **ablations}.items()
        ]
    return [
        Row([Job(task, agent, seed, steps, family=family and env_id) for seed in seeds]) for agent in protocol.AGENTS
    ]


def _recorded_test_sites(part: str, data: Path | None) -> list[Scenario]:
    env_id = _env_id(part)
    if data is None or env_id not in FAMILIES:
        return []
    return [with_later_months(env_id, site, data) for site in FAMILIES[env_id].test_sites]


def _scored(part: str, rows: list[Row], recorded: list[Scenario], settings: Settings) -> Part:
    env_id = _env_id(part)
    family = FAMILIES.get(env_id)
    scenarios = [Task.parse(env_id, site=site).scenario for site in (family.test_sites if family else [None])]
    episodes = protocol.scoring_episodes(scenarios[0], settings.quick)
    panels = [Panel(part, [site_of(scenario, episodes, protocol.SEED) for scenario in scenarios])]
    if recorded:
        sites = [site_of(scenario, episodes, protocol.SEED, replay=True) for scenario in recorded]
        panels.append(Panel(f"{part}, replayed", sites))
    entries: list[Entry] = []
    for panel in panels:
        if part != ABLATION_PART:
            entries += panel.baselines()
        for row in rows:
            entry = panel.trained(row.jobs, settings.out / "runs")
            entries.append(entry.replace(column=row.aid_left_out or panel.column))
    return Part(episodes=episodes, versions=versions(), entries=tuple(entries))
