"""Minari datasets for offline RL."""

import hashlib
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from agents.roster import BASELINES, Site, teacher
from batt_env.common.files import clipped
from batt_env.common.seed_ranges import RUNS_PER_PURPOSE
from batt_env.task import Task
from dp_baseline import Benchmark, Log, log_episodes
from dp_baseline.episodes import MAX_TOTAL_STEPS, Episodes
from dp_baseline.offline.exploration import Exploration
from dp_baseline.offline.log import why_unlabelled
from experiments import protocol
from experiments.dataset.writing import write_dataset
from experiments.evaluation.evaluate import Run
from experiments.report.console import console, prepare_folder, progress_bar
from experiments.report.failures import refusing_failure
from experiments.report.table_formats import as_terminal_table
from experiments.study.user_policy import find_factory

Behaviour = Literal["optimal", "noisy", "rule", "random"]
OUR_POLICIES: tuple[Behaviour, ...] = ("optimal", "noisy", "rule", "random")
NOISE_DEVIATION = 0.1  # of the action
_USUAL_DAYS = 1000
_FIXED = {"optimal": Exploration(), "random": Exploration(epsilon=1.0)}


@dataclass(frozen=True)
class Settings:
    """Write Minari datasets for offline RL, with each action's probability, the optimal actions and values."""

    env: str = "BatteryDemandCharge-v0"
    """The task's id or a file from battbench fit, with any options after it."""
    out: Path | None = None
    """Minari's root folder. By default $MINARI_DATASETS_PATH or ~/.minari/datasets, where Minari looks."""
    policies: tuple[Behaviour, ...] = OUR_POLICIES
    """Ours. Noisy is the optimal one with noise. Unless given, several sites get only optimal, and --policy none."""
    episodes: int | None = None
    """In each dataset, at each site. By default 1000 days' worth in all, and at least one at each site."""
    seed: int = 0
    """With a dataset's id and noise it fixes the episodes, which are apart from all that score."""
    version: int = 0
    """The datasets' -v suffix. An existing dataset is never overwritten."""
    policy: tuple[str, ...] = ()
    """Yours, as module:function or file.py:function. The function returns a policy, or that and its wrappers."""
    noise: float | None = None
    """The deviation of Gaussian noise on the action of noisy, rule and yours. By default 0.1 for noisy, else 0."""
    epsilon: float = 0.0
    """The chance that those take any action alike."""
    shared_weather: bool = False
    """Give the same weather to all datasets that have this flag and the same seed."""
    sites: int | None = None
    """For a family: one dataset holds so many of its training sites, from the first on."""


def run(settings: Settings) -> int:
    try:
        from minari.storage.datasets_root_dir import get_dataset_path
    except ImportError:
        raise ImportError('datasets need the offline extra; from the checkout: pip install ".[offline]"') from None
    task = _task(settings)
    root = (settings.out or get_dataset_path()).resolve()  # Minari would join a relative path to itself
    count = _episode_count(settings, task)
    explorations = _explorations(settings, task)
    ids = _dataset_ids(task, list(explorations), settings.version, root)
    runs: dict[str, Run] = {}
    for name in settings.policy:
        with refusing_failure(f"--policy {name}"):
            runs[name] = find_factory(name).make(task)
    prepare_folder(root)
    logs: dict[str, list[Log]] = {name: [] for name in explorations}
    bills = []
    with progress_bar("solving and playing") as progress, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=__name__)  # the logs' notes are printed
        for number, site in zip(task.site_numbers, task.sites, strict=True):
            benchmark = Benchmark(site, protocol.scoring_episodes(site), protocol.SEED)
            bills.append((benchmark.idle_bills.mean(), benchmark.reference_bills.mean()))
            key = benchmark.key if benchmark.against.has_optimum and not why_unlabelled(benchmark.episodes) else None
            for name, exploration in explorations.items():
                seed = _seed(settings, ids[name], exploration, number if task.names_several_sites else None)
                policy, wrappers = runs.get(name) or (_our_policy(name, benchmark, settings.seed), ())
                noise = exploration.model_dump(include={"noise", "epsilon"})
                logs[name].append(log_episodes(policy, site, count, seed, wrappers=wrappers, key=key, **noise))
                progress(sum(map(len, logs.values())), len(logs) * len(task.sites))
    idle_return, reference_return = (-np.mean(bills, axis=0)).tolist()
    cells = []
    for name, exploration in explorations.items():
        notes = list(dict.fromkeys(note for log in logs[name] for note in log.notes))
        seed = _seed(settings, ids[name], exploration, None)
        made_with = exploration.model_dump(include={"noise", "epsilon"}) | {"seed": seed, "notes": notes}
        with progress_bar(f"writing {name}"):
            write_dataset(logs[name], task, name, root, ids[name], (idle_return, reference_return), made_with)
        for note in notes:
            console().print(f"{name}: {note}", soft_wrap=True)
        returns = np.concatenate([log.rewards.sum(axis=1) for log in logs[name]])
        cells.append([ids[name], str(len(returns)), f"{returns.mean():.4f}"])
    console().print(as_terminal_table(("dataset", "episodes", "mean return"), cells))
    if task.names_several_sites and task.test_sites:
        console().print("They hold test sites, so what is trained on them cannot be scored there.")
    console().print(
        f"Reference returns: idle {idle_return:.4f}, {benchmark.reference} {reference_return:.4f}. The datasets "
        f"are in {root}"
    )
    return 0


def _task(settings: Settings) -> Task:
    task = Task.parse(settings.env)
    if settings.sites is None:
        return task
    if not task.family or task.site_numbers != [None]:
        raise ValueError(f"--sites needs the id of a family, with no site; got {settings.env!r}")
    training_sites = task.family.training_sites
    if not 1 <= settings.sites <= len(training_sites):
        raise ValueError(f"--sites must be from 1 to {len(training_sites)}, got {settings.sites}")
    return replace(task.at_sites(training_sites[: settings.sites]), name=f"{task.name}-{settings.sites}-sites")


def _episode_count(settings: Settings, task: Task) -> int:
    """At each site."""
    steps = task.scenario.steps * len(task.site_numbers)
    count = settings.episodes
    if count is None:
        count = max(round(_USUAL_DAYS * 24 / (steps * task.scenario.step_hours)), 1)
    Episodes(task.first_site, count, settings.seed, "dataset")  # refuses before any work
    if count * steps > MAX_TOTAL_STEPS:
        raise ValueError(f"a dataset holds up to {MAX_TOTAL_STEPS:,} steps, and this would have {count * steps:,}")
    return count


def _explorations(settings: Settings, task: Task) -> dict[str, Exploration]:
    usual = () if settings.policy else ("optimal",) if task.names_several_sites else OUR_POLICIES
    names = [*(usual if settings.policies is OUR_POLICIES else settings.policies), *settings.policy]
    if (settings.noise is not None or settings.epsilon) and _FIXED.keys() >= set(names):
        raise ValueError("--noise and --epsilon change neither optimal nor random; ask for noisy, rule or a --policy")

    def of(name: str) -> Exploration:
        noise = NOISE_DEVIATION * (name == "noisy") if settings.noise is None else settings.noise
        return _FIXED.get(name) or Exploration(noise=noise, epsilon=settings.epsilon)

    return {name: of(name) for name in names}


def _dataset_ids(task: Task, names: list[str], version: int, root: Path) -> dict[str, str]:
    if version < 0:
        raise ValueError(f"--version cannot be negative, got {version}")

    def plain(text: str) -> str:
        return re.sub(r"[^\w-]", "_", text)

    own_names = {name: plain(clipped(Path(name).name.replace(".py:", ":"), 100)) for name in names}
    ids = {name: f"battbench/{plain(task.folder_name)}/{own}-v{version}" for name, own in own_names.items()}
    if len({each.lower() for each in ids.values()}) < len(ids):
        raise ValueError(f"two of these datasets would have one id, so rename a file or function: {', '.join(names)}")
    if existing := [dataset_id for dataset_id in ids.values() if (root / dataset_id).exists()]:
        raise ValueError(f"{root / existing[0]} exists; give another --version or --out")
    return ids


def _seed(settings: Settings, dataset_id: str, exploration: Exploration, site: int | None) -> int:
    """Of the weather. Each of several sites has its own."""
    seed = settings.seed
    if not settings.shared_weather:
        seed = _hashed(f"{dataset_id} {exploration.noise} {exploration.epsilon} {seed}")
    return seed if site is None else _hashed(f"{seed} at site {site}")


def _hashed(identity: str) -> int:
    return int.from_bytes(hashlib.sha256(identity.encode()).digest()) % RUNS_PER_PURPOSE


def _our_policy(name: str, benchmark: Benchmark, seed: int) -> Any:
    if name in ("optimal", "noisy"):
        return teacher(benchmark.scenario, lambda: benchmark.key, discrete_actions=benchmark.setting.discrete_actions)
    return BASELINES["idle" if name == "random" else name].make(Site(benchmark, seed))
