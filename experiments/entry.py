"""Score your agent's training seeds by the leaderboard's rules, and show its place among the published rows."""

import secrets
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from tyro.conf import arg

from batt_env.catalogue import TABLES
from batt_env.common.files import locked, write_text
from batt_env.simulation.keywords import suggestion
from batt_env.site_files import reading_from
from batt_env.task import Task
from dp_baseline.episodes import Episodes
from dp_baseline.scoring.player import player_for
from dp_baseline.scoring.tracks import Track
from dp_baseline.scoring.wrapped_env import checked_wrappers
from dp_baseline.seeds import RUNS_PER_PURPOSE, first_seed
from experiments import protocol
from experiments.evaluation.board import columns_of, entries_for, stated_options
from experiments.evaluation.curves import curves_of_runs
from experiments.evaluation.evaluate import Entrant, Run
from experiments.report.console import console, prepare_folder, progress_bar, save_figure
from experiments.report.curves import plot_curves
from experiments.report.entry_file import MAX_NAME_LENGTH, MAX_SEEDS, EntryFile, Identity, budget_name, row_name
from experiments.report.failures import refusing_failure
from experiments.report.placing import Placing
from experiments.report.table_formats import as_latex, as_markdown, as_terminal_table
from experiments.study.flags.replay import ReplayFlags
from experiments.study.user_policy import find_factory

_MOST_ALONG = 100
_STEPS_MARK = "{steps}"
_TASK_HELP = f"One of {', '.join(protocol.TASKS)}, or its id. Options go after it: day+discrete_actions=21."


@dataclass(frozen=True)
class _Flags:
    task: Annotated[str | None, arg(help=_TASK_HELP)] = None
    track: Track | None = None
    """plain if it trained on the bare environment, aided if it had any help from the task's model."""
    steps: int | None = None
    """The steps that one seed played, over all its environments, and with any warm-up. 0 if it does not learn."""
    policy: tuple[str, ...] = ()
    """Your function, as module:function or file.py:function, that returns a policy or (policy, wrappers). Give one
    that loads each of the --checkpoints, or else one for each training seed."""
    checkpoints: tuple[str, ...] = ()
    """One for each training seed, and at least five. Without --policy, they are files of TrainedAgent.save."""
    along: tuple[int, ...] = ()
    """The steps of earlier checkpoints, which make a learning curve. Each of the --checkpoints then holds {steps},
    as in seed0/{steps}.zip. The last one within each budget is entered too."""
    name: str = "my agent"
    """What the tables call it."""
    fresh: bool = False
    """Draw new scoring episodes, which no one can have tuned on, to check an entry."""
    seed: int = protocol.SEED
    """The scoring episodes of an earlier --fresh run."""
    compare: tuple[Path, ...] = ()
    """Entry files to set beside this one, each with its paired difference. Given alone, the first is the entry."""
    out: Path = Path("entries")
    """The folder for the entry's .json, and its table as .md and .tex."""


@dataclass(frozen=True)
class Settings(ReplayFlags, _Flags):  # the help lists the last base first
    """Score your agent's training seeds by the leaderboard's rules, and show its place among the published rows.

    Example: battbench entry --task month --track plain --steps 2000000 --policy mine.py:load --checkpoints seed*.zip
    """


def run(settings: Settings) -> int:
    """Returns 1 if the new entry is flagged."""
    others = [EntryFile.load(path) for path in settings.compare]
    if others and not (settings.policy or settings.checkpoints):
        placing = Placing(others)
        prepare_folder(settings.out)
        _report(placing, settings.out / f"{others[0].task}-comparison.json", ".md and .tex")
        return 0
    task_name, options = _task_and_options(settings)
    seed = _scoring_seed(settings)
    _refuse_bad_flags(settings, task_name, others)
    _refuse_bad_checkpoints_along(settings)
    names = _names_by_steps(settings, task_name)
    with reading_from(settings.data):
        columns = columns_of(task_name, options, settings.replays)
        task = next(iter(columns.values()))
        prepare_folder(settings.out)
        for name in names.values():
            _refuse_replacing_a_rival(settings, Identity(task_name, name, settings.track, seed, stated_options(task)))
        entrants = _entrants(settings, names, task.without_held_out().at_sites("training").first_site)
        with progress_bar(f"scoring {task_name}") as bar:
            entries = entries_for(task_name, columns, entrants, protocol.scoring_episodes(task), seed, bar)
    for entry in entries:
        _write(entry, others, settings.out)
    return int(any(each.flagged for each in entries))


def _names_by_steps(settings: Settings, task_name: str) -> dict[int, str]:
    """The entries to make: the last checkpoint in each smaller budget, and then the end."""
    by_budget = {protocol.budget_for(task_name, steps): steps for steps in sorted(settings.along)}
    for own in (None, protocol.budget_for(task_name, settings.steps)):
        by_budget.pop(own, None)
    names = {steps: row_name(settings.name, budget_name(steps)) for steps in by_budget.values()}
    names[settings.steps or 0] = settings.name
    longest = max(names.values(), key=len)
    if not (settings.name.strip() and settings.name.isprintable() and len(longest) <= MAX_NAME_LENGTH):
        raise ValueError(
            f"--name must be one line of 1 to {MAX_NAME_LENGTH - len(longest) + len(settings.name)} characters"
        )
    return names


def _entrants(settings: Settings, names: dict[int, str], site: Task) -> list[Entrant]:
    by_steps = {steps: _load_runs(settings, steps, site) for steps in sorted({*settings.along, *names})}
    runs = {steps: list(each.values()) for steps, each in by_steps.items()}
    entrants = [
        Entrant.of_runs(name, runs[steps], track=settings.track, steps=steps, sources=tuple(by_steps[steps]))
        for steps, name in names.items()
    ]
    if settings.along:
        entrants[-1] = replace(entrants[-1], curves=curves_of_runs(site, runs))
    return entrants


def _write(entry: EntryFile, others: list[EntryFile], folder: Path) -> None:
    with locked(folder):
        path = entry.identity.path_in(folder)
        entry.save(path)
    suffixes = ".json, .md and .tex"
    if entry.curves and entry.track and entry.task in protocol.BUDGET_TASKS:
        save_figure(plot_curves(entry.task, {entry.name: entry.curves}, track=entry.track), path.with_suffix(".png"))
        suffixes = ".json, .md, .tex and .png"
    _report(Placing([entry, *others]), path, suffixes)


def _task_and_options(settings: Settings) -> tuple[str, str]:
    if missing := [f"--{name}" for name in ("task", "track", "steps") if getattr(settings, name) is None]:
        raise ValueError(f"an entry needs {' and '.join(missing)}; see --help")
    given, plus, options = str(settings.task).partition("+")
    names = {alias: name for name, env_id in protocol.TASKS.items() for alias in (name, env_id)}
    if given not in names:
        raise ValueError(f"--task is one of {', '.join(protocol.TASKS)}; got {given!r}.{suggestion(given, names)}")
    if closed := [each for each in options.split("+") if plus and each.partition("=")[0] not in protocol.OPEN_OPTIONS]:
        raise ValueError(f"an entry may use the options {', '.join(protocol.OPEN_OPTIONS)}, but not {closed[0]!r}")
    return names[given], plus + options


def _scoring_seed(settings: Settings) -> int:
    first_seed("scoring", settings.seed)  # refuses a bad one
    if settings.fresh and settings.seed != protocol.SEED:
        raise ValueError("give either --fresh or --seed")
    return 1 + secrets.randbelow(RUNS_PER_PURPOSE - 1) if settings.fresh else settings.seed


def _refuse_bad_flags(settings: Settings, task_name: str, others: list[EntryFile]) -> None:
    sources = settings.checkpoints or settings.policy
    fewest = protocol.TRAINING_SEEDS if settings.steps else 1
    if (settings.steps or 0) < 0:
        raise ValueError(f"--steps cannot be negative, got {settings.steps}")
    if settings.checkpoints and len(settings.policy) > 1:
        raise ValueError("with --checkpoints, give one --policy that loads any of them")
    if not fewest <= len(sources) <= MAX_SEEDS:
        raise ValueError(
            f"an entry needs {fewest} to {MAX_SEEDS} --checkpoints or --policy functions, one for each training seed; "
            f"got {len(sources)}. To score a single run, use battbench compare or suite"
        )
    if len(set(sources)) < len(sources):
        raise ValueError(f"{max(sources, key=sources.count)} is given twice; each training seed needs its own policy")
    if settings.replays and task_name not in TABLES["families"]:
        raise ValueError(f"{task_name} has no recorded months to replay; {' and '.join(TABLES['families'])} have")
    if other := next((each for each in others if each.task != task_name), None):
        raise ValueError(f"--compare: {other.name} is an entry for {other.task}, not for {task_name}")


def _refuse_bad_checkpoints_along(settings: Settings) -> None:
    if not settings.along:
        return
    if len(settings.along) > _MOST_ALONG or not all(0 <= steps <= (settings.steps or 0) for steps in settings.along):
        raise ValueError(f"--along takes up to {_MOST_ALONG} numbers from 0 to --steps")
    if not (settings.checkpoints and all(_STEPS_MARK in each for each in settings.checkpoints)):
        raise ValueError(
            f"with --along, each of the --checkpoints must hold {_STEPS_MARK}, as in seed0/{_STEPS_MARK}.zip"
        )


def _refuse_replacing_a_rival(settings: Settings, identity: Identity) -> None:
    path = identity.path_in(settings.out)
    if path.resolve() in {each.resolve() for each in settings.compare}:
        raise ValueError(f"this entry would replace {path}, which it is compared with; give another --name or --out")


def _load_runs(settings: Settings, steps: int, task: Task) -> dict[str, Run]:
    """By their names in the entry. Each is tried at once, before anything is solved."""
    factories = {reference: find_factory(reference) for reference in settings.policy}
    trial = Episodes(task, 1, protocol.SEED, "tuning")
    runs: dict[str, Run] = {}
    for source in [each.replace(_STEPS_MARK, str(steps)) for each in settings.checkpoints] or settings.policy:
        with refusing_failure(source):
            if not settings.checkpoints:
                run = factories[source].make(task)
            else:
                run = factories[settings.policy[0]].make(task, source) if factories else _saved_agent(source)
            player = player_for(run[0], trial, checked_wrappers(run[1]), settings.track)
        if player.track != settings.track:
            raise ValueError(f"{source}: {player.notes[-1]} Give --track aided.")
        runs[source] = run
    return runs


def _saved_agent(path: str) -> Run:
    from agents.rl import TrainedAgent

    try:
        return TrainedAgent.load(path), ()
    except ValueError:
        raise ValueError(
            "it is not a file of TrainedAgent.save that this release can read. For any other checkpoint, give a "
            "--policy function that loads it"
        ) from None


def _report(placing: Placing, path: Path, suffixes: str) -> None:
    write_text(path.with_suffix(".md"), "\n".join(as_markdown(*table) for table in placing.tables))
    write_text(path.with_suffix(".tex"), "\n".join(as_latex(*table) for table in placing.tables))
    terminal = console()
    for table in placing.tables:
        terminal.print("", as_terminal_table(*table))
    terminal.print("\n".join(["", *placing.remarks, f"Wrote {path.with_suffix('')}{suffixes}"]), soft_wrap=True)
