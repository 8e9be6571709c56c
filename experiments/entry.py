"""Score your agent's training seeds by the leaderboard's rules, and show its place among the published rows."""

import secrets
from dataclasses import dataclass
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
from experiments.evaluation.evaluate import Entrant, Run
from experiments.report.console import console, prepare_folder, progress_bar
from experiments.report.entry_file import MAX_NAME_LENGTH, MAX_SEEDS, EntryFile, Identity
from experiments.report.failures import refusing_failure
from experiments.report.placing import Placing
from experiments.report.table_formats import as_latex, as_markdown, as_terminal_table
from experiments.study.flags.replay import ReplayFlags
from experiments.study.user_policy import find_factory

_TASK_HELP = f"One of {', '.join(protocol.TASKS)}, or its id. Options go after it: day+discrete_actions=21."


@dataclass(frozen=True)
class _Flags:
    task: Annotated[str | None, arg(help=_TASK_HELP)] = None
    track: Track | None = None
    """plain if it trained on the bare environment, aided if it had any help from the task's model."""
    steps: int | None = None
    """The environment steps that one seed trained for, over all its environments. 0 if the policy does not learn."""
    policy: tuple[str, ...] = ()
    """Your function, as module:function or file.py:function, that returns a policy or (policy, wrappers). Give one
    that loads each of the --checkpoints, or else one for each training seed."""
    checkpoints: tuple[str, ...] = ()
    """One for each training seed, and at least five. Without --policy, they are files of TrainedAgent.save."""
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
    with reading_from(settings.data):
        columns = columns_of(task_name, options, settings.replays)
        task = next(iter(columns.values()))
        prepare_folder(settings.out)
        identity = Identity(task_name, settings.name, settings.track, seed, stated_options(task))
        _refuse_replacing_a_rival(settings, identity)
        runs = _load_runs(settings, task.without_held_out().at_sites("training").first_site)
        details = {"track": settings.track, "steps": settings.steps, "sources": tuple(runs)}
        entrant = Entrant.of_runs(settings.name, list(runs.values()), **details)
        with progress_bar(f"scoring {task_name}") as bar:
            (entry,) = entries_for(task_name, columns, [entrant], protocol.scoring_episodes(task), seed, bar)
    with locked(settings.out):
        path = entry.identity.path_in(settings.out)
        entry.save(path)
    _report(Placing([entry, *others]), path, ".json, .md and .tex")
    return int(entry.flagged)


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
    if not (settings.name.strip() and settings.name.isprintable() and len(settings.name) <= MAX_NAME_LENGTH):
        raise ValueError(f"--name must be one line of 1 to {MAX_NAME_LENGTH} characters")
    if settings.replays and task_name not in TABLES["families"]:
        raise ValueError(f"{task_name} has no recorded months to replay; {' and '.join(TABLES['families'])} have")
    if other := next((each for each in others if each.task != task_name), None):
        raise ValueError(f"--compare: {other.name} is an entry for {other.task}, not for {task_name}")


def _refuse_replacing_a_rival(settings: Settings, identity: Identity) -> None:
    path = identity.path_in(settings.out)
    if path.resolve() in {each.resolve() for each in settings.compare}:
        raise ValueError(f"this entry would replace {path}, which it is compared with; give another --name or --out")


def _load_runs(settings: Settings, task: Task) -> dict[str, Run]:
    """By their names in the entry. Each is tried at once, before anything is solved."""
    factories = {reference: find_factory(reference) for reference in settings.policy}
    trial = Episodes(task, 1, protocol.SEED, "tuning")
    runs: dict[str, Run] = {}
    for source in settings.checkpoints or settings.policy:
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
