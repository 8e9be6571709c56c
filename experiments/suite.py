"""Score one policy across a family's test sites, each against its own optimum."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from agents import MPC, SelfConsumption, ThresholdRule
from batt_env import FAMILIES, Scenario
from batt_env.common.wording import counted
from batt_env.site_files import reading_from
from dp_baseline.scoring.policies import Policy
from dp_baseline.scoring.statistics import aggregate_savings
from dp_baseline.scoring.wrapped_env import Wrapper
from experiments import protocol
from experiments.evaluation.panel import training_task
from experiments.evaluation.tally import Tally
from experiments.report.console import console, prepare_folder, progress_bar
from experiments.report.failures import noting_failure, refusing_failure
from experiments.report.results import UNDECLARED
from experiments.report.site_table import report_sites
from experiments.study.tasks import Task
from experiments.study.user_policy import find_factory

Baseline = Literal["rule", "mpc", "self-consumption"]
_BASELINES: dict[str, Callable[[Scenario], Policy]] = {
    "rule": ThresholdRule.tuned,
    "mpc": MPC,
    "self-consumption": SelfConsumption,
}


@dataclass(frozen=True)
class Settings:
    """Score one policy at the test sites of a family (the homes or the plants), each against its own optimal policy."""

    env: str = "BatteryDemandChargeHome-v0"
    """BatteryDemandChargeHome-v0 or BatteryDemandChargePlant-v0, with any options after it."""
    policy: tuple[str, ...] = ()
    """Your own policies, as module:function. The function is called once, with a training site's environment, and
    returns a policy or (policy, wrappers)."""
    baselines: tuple[Baseline, ...] = ("rule",)
    """Hand-built policies to compare with. Unlike yours, each is made anew from every site's own model."""
    sites: Literal["test", "training"] = "test"
    """While you choose settings, use the training sites."""
    episodes: int = protocol.FEWEST_EPISODES
    """Months that score each policy at each site."""
    seed: int = protocol.SEED
    """Fixes those months."""
    out: Path = Path("results")
    """The folder for suite.json, .csv and .md."""
    replay: bool = False
    """Score on each site's later recorded months instead, against hindsight. Run battbench data first."""
    data: Path | None = None
    """As --replay, with the readings in this folder."""


def run(settings: Settings) -> int:
    """Returns 1 if any policy failed, after writing the results of the rest."""
    with reading_from(settings.data):
        return _run(settings)


def _run(settings: Settings) -> int:
    env_id, *options = settings.env.split("+")
    if env_id not in FAMILIES or any(option.startswith(("site=", "scenario=")) for option in options):
        raise ValueError(f"--env must be {' or '.join(FAMILIES)}, with no site; got {settings.env!r}")
    if not (settings.policy or settings.baselines):
        raise ValueError("give a --policy or --baselines to score")
    family = FAMILIES[env_id]
    training = training_task(settings.env)
    training.episodes(settings.episodes, settings.seed, "scoring")  # refuses before any work
    sites = family.test_sites if settings.sites == "test" else family.training_sites
    replay = settings.replay or settings.data is not None
    tasks = {site: Task.parse(settings.env, site=site, replay=replay or None) for site in sites}
    played = tasks[sites[0]].options
    factories = {name: find_factory(name) for name in settings.policy}
    prepare_folder(settings.out)
    policies = {}
    for name, factory in factories.items():
        with refusing_failure(f"--policy {name}"):
            policies[name] = factory.make(training)
    scores: dict[str, dict[str, float]] = {}
    failures: dict[str, str] = {}
    tracks: dict[str, str] = {}
    tallies: dict[str, Tally] = defaultdict(Tally)
    for site, task in tasks.items():
        scores[str(site)] = {}  # if the site fails, no policy has a mean
        with noting_failure(failures, f"site {site}"), progress_bar(f"site {site}"):
            scores[str(site)] = _score_site(settings, site, task, policies, failures, tracks, tallies)
    months = counted(settings.episodes, "month")
    title = f"{settings.env}: scores against each {settings.sites} site's own optimum, over {months}"
    if played.is_recorded:
        days = played.recorded or "later"
        title = f"{settings.env}: scores against hindsight, on each {settings.sites} site's {days} recorded months"
    provenance = {name: getattr(settings, name) for name in ("env", "sites", "episodes", "seed")}
    provenance["replayed"] = played.replay
    flagged = [name for name, tally in tallies.items() if tally.flagged]
    whole = {name: tally for name, tally in tallies.items() if len(tally.idle_bills) == len(tasks)}
    over_episodes = {name: aggregate_savings(*tally.pooled())[1] for name, tally in whole.items()}
    report_sites(scores, title, settings.out / "suite", failures, provenance, tracks, over_episodes, flagged)
    return int(bool(failures))


def _score_site(
    settings: Settings,
    site: int,
    task: Task,
    policies: dict[str, tuple[Policy, Sequence[Wrapper]]],
    failures: dict[str, str],
    tracks: dict[str, str],
    tallies: dict[str, Tally],
) -> dict[str, float]:
    benchmark = task.benchmark(settings.episodes, settings.seed)
    model = task.without_recording().scenario
    scores = {}
    for name in dict.fromkeys([*policies, *settings.baselines]):
        row = f"{name} at site {site}"
        with noting_failure(failures, row):
            policy, wrappers = policies.get(name) or (_BASELINES[name](model), ())
            result = benchmark.with_wrappers(wrappers).score(policy, diagnose=False)
        if row in failures:
            continue
        scores[name] = result.score
        if benchmark.saves_anything:
            tallies[name].add_site(benchmark, [result])
        if name in policies:
            tracks[name] = result.track or UNDECLARED
        for note in result.notes:
            console().print(f"{row}: {note}", soft_wrap=True)
    return scores
