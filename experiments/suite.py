"""Score one policy across a family's test sites, each against its own optimum."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from tyro.conf import arg

from agents.roster import BASELINES, baselines
from batt_env import FAMILIES
from batt_env.common.wording import counted
from batt_env.site_files import reading_from
from batt_env.task import Task, split_keywords
from dp_baseline import Benchmark
from dp_baseline.episodes import Episodes
from dp_baseline.scoring.statistics import aggregate_savings
from experiments import protocol
from experiments.evaluation.evaluate import Entrant, Tally, evaluate
from experiments.report.console import console, prepare_folder, progress_bar
from experiments.report.failures import refusing_failure
from experiments.report.results import UNDECLARED
from experiments.report.site_table import report_sites
from experiments.study.flags.replay import ReplayFlags
from experiments.study.user_policy import find_factory

_ENV_HELP = f"{' or '.join(FAMILIES)}, with any options after it."
_RIVALS = [each.name for each in baselines("planner", "floor")]
_BASELINES_HELP = f"Hand-built policies to compare with, each made from every site's own model: {', '.join(_RIVALS)}."


class _Usual(int):
    """A flag's default, as distinct from the same number given."""


@dataclass(frozen=True)
class _Flags:
    env: Annotated[str, arg(help=_ENV_HELP)] = "BatteryDemandChargeHome-v0"
    policy: tuple[str, ...] = ()
    """Your own policies, as module:function. The function is called once, with a training site's environment, and
    returns a policy or (policy, wrappers)."""
    baselines: Annotated[tuple[str, ...], arg(help=_BASELINES_HELP)] = ("rule",)
    sites: Literal["test", "training"] = "test"
    """While you choose settings, use the training sites: of generated ones, the first 200."""
    episodes: int = _Usual(protocol.FEWEST_EPISODES)
    """Episodes that score each policy at each site. Unless given, a generated site has 50."""
    seed: int = protocol.SEED
    """Fixes those episodes."""
    out: Path = Path("results")
    """The folder for suite.json, .csv and .md."""


@dataclass(frozen=True)
class Settings(ReplayFlags, _Flags):  # the help lists the last base first
    """Score one policy at the test sites of a family, each against its own optimal policy."""


def run(settings: Settings) -> int:
    """Returns 1 if any policy failed, after writing the results of the rest."""
    with reading_from(settings.data):
        return _run(settings)


def _run(settings: Settings) -> int:
    _refuse_bad_flags(settings)
    task = Task.parse(settings.env, site=settings.sites, replay=settings.replays or None)
    task = task.sampled(protocol.SAMPLED_SITES)
    episodes = protocol.scoring_episodes(task) if isinstance(settings.episodes, _Usual) else settings.episodes
    Episodes(task.sites[0], episodes, settings.seed, "scoring")  # refuses before any work
    factories = {name: find_factory(name) for name in settings.policy}
    prepare_folder(settings.out)
    entrants = []
    for name, factory in factories.items():
        with refusing_failure(f"--policy {name}"):
            entrants.append(Entrant.of_runs(name, [factory.make(task.without_held_out().at_sites("training"))]))
    entrants += [Entrant.of_baseline(BASELINES[name], was_asked_for=True) for name in dict.fromkeys(settings.baselines)]
    failures: dict[str, str] = {}
    benchmark_at = partial(Benchmark, episodes=episodes, seed=settings.seed)
    with progress_bar("scoring") as bar:
        tallies = evaluate(task, entrants, benchmark_at, bar, failures=failures)
    _report(
        replace(settings, episodes=episodes),
        task,
        {each.name: tally for each, tally in zip(entrants, tallies, strict=True)},
        failures,
    )
    return int(bool(failures))


def _refuse_bad_flags(settings: Settings) -> None:
    env_id, keywords = split_keywords(settings.env)
    if env_id not in FAMILIES or keywords.keys() & {"site", "scenario"}:
        raise ValueError(f"--env must be {' or '.join(FAMILIES)}, with no site; got {settings.env!r}")
    if not (settings.policy or settings.baselines):
        raise ValueError("give a --policy or --baselines to score")
    if unknown := set(settings.baselines) - set(_RIVALS):
        raise ValueError(f"--baselines takes any of {', '.join(_RIVALS)}; got {min(unknown)}")


def _report(settings: Settings, task: Task, tallies: dict[str, Tally], failures: dict[str, str]) -> None:
    scores: dict[str, dict[str, float]] = {str(site): {} for site in task.site_numbers}
    sites_by_note: dict[tuple[str, str], list[int]] = {}
    for name, tally in tallies.items():
        for site, (result,) in tally.by_site.items():
            scores[str(site)][name] = result.score
            for note in result.notes:
                sites_by_note.setdefault((name, note), []).append(site)
    for (name, note), sites in sites_by_note.items():
        where = f"site {sites[0]}" if len(sites) == 1 else counted(len(sites), "site")
        console().print(f"{name} at {where}: {note}", soft_wrap=True)
    episodes = task.describe(f"up to {counted(settings.episodes, '{} episode')}")
    title = f"{settings.env}: scores at each {settings.sites} site, over {episodes}"
    provenance = {name: getattr(settings, name) for name in ("env", "sites", "episodes", "seed")}
    provenance["replayed"] = task.options.replay
    tracks = {name: run.track or UNDECLARED for name in settings.policy for run in tallies[name].runs}
    whole = {name: tally for name, tally in tallies.items() if tally.scored_site_count == len(scores)}
    over_episodes = {name: aggregate_savings(*tally.pooled())[1] for name, tally in whole.items()}
    flagged = [name for name, tally in tallies.items() if tally.flagged]
    report_sites(scores, title, settings.out / "suite", failures, provenance, tracks, over_episodes, flagged)
