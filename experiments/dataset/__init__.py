"""Minari datasets for offline RL."""

import hashlib
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from agents.roster import BASELINES, Site, teacher
from batt_env.common.files import clipped
from batt_env.common.seed_ranges import RUNS_PER_PURPOSE
from batt_env.task import Task
from dp_baseline import Benchmark, log_episodes
from dp_baseline.episodes import Episodes
from dp_baseline.offline.exploration import Exploration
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
_FIXED = {"optimal": Exploration(), "random": Exploration(epsilon=1.0)}


@dataclass(frozen=True)
class Settings:
    """Write Minari datasets for offline RL, with each action's probability and reference scores."""

    env: str = "BatteryDemandCharge-v0"
    """The task's id or a file from battbench fit, with any options after it."""
    out: Path | None = None
    """Minari's root folder. By default $MINARI_DATASETS_PATH or ~/.minari/datasets, where Minari looks."""
    policies: tuple[Behaviour, ...] = OUR_POLICIES
    """Ours. Noisy is the optimal one with noise. Beside --policy, these four stand for none."""
    episodes: int | None = None
    """In each dataset. By default 1000 days' worth."""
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


def run(settings: Settings) -> int:
    try:
        from minari.storage.datasets_root_dir import get_dataset_path
    except ImportError:
        raise ImportError('datasets need the offline extra; from the checkout: pip install ".[offline]"') from None
    task = Task.parse(settings.env)
    root = (settings.out or get_dataset_path()).resolve()  # Minari would join a relative path to itself
    days = task.scenario.steps * task.scenario.step_hours / 24
    count = max(round(1000 / days), 1) if settings.episodes is None else settings.episodes
    Episodes(task, count, settings.seed, "dataset")  # refuses before any work
    explorations = _explorations(settings)
    ids = _dataset_ids(task, list(explorations), settings.version, root)
    runs: dict[str, Run] = {}
    for name in settings.policy:
        with refusing_failure(f"--policy {name}"):
            runs[name] = find_factory(name).make(task)
    prepare_folder(root)
    with progress_bar("solving"):
        benchmark = Benchmark(task, protocol.scoring_episodes(task), protocol.SEED)
        references = -benchmark.idle_bills.mean(), -benchmark.reference_bills.mean()
    cells = []
    for name, exploration in explorations.items():
        seed = settings.seed if settings.shared_weather else _own_seed(ids[name], exploration, settings.seed)
        noise = exploration.model_dump(include={"noise", "epsilon"})
        with progress_bar(name), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=__name__)  # the log's notes are printed
            policy, wrappers = runs.get(name) or (_our_policy(name, benchmark, settings.seed), ())
            log = log_episodes(policy, task, count, seed, wrappers=wrappers, **noise)
            write_dataset(log, task, name, root, ids[name], references, {**noise, "seed": seed, "notes": log.notes})
        for note in log.notes:
            console().print(f"{name}: {note}", soft_wrap=True)
        cells.append([ids[name], str(len(log.seeds)), f"{log.rewards.sum(axis=1).mean():.4f}"])
    console().print(as_terminal_table(("dataset", "episodes", "mean return"), cells))
    console().print(
        f"Reference returns: idle {references[0]:.4f}, {benchmark.reference} {references[1]:.4f}. The datasets "
        f"are in {root}"
    )
    return 0


def _explorations(settings: Settings) -> dict[str, Exploration]:
    ours = () if settings.policy and settings.policies == OUR_POLICIES else settings.policies
    names = [*ours, *settings.policy]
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


def _own_seed(dataset_id: str, exploration: Exploration, seed: int) -> int:
    identity = f"{dataset_id} {exploration.noise} {exploration.epsilon} {seed}"
    return int.from_bytes(hashlib.sha256(identity.encode()).digest()) % RUNS_PER_PURPOSE


def _our_policy(name: str, benchmark: Benchmark, seed: int) -> Any:
    if name in ("optimal", "noisy"):
        return teacher(benchmark.scenario, lambda: benchmark.key, discrete_actions=benchmark.setting.discrete_actions)
    return BASELINES["idle" if name == "random" else name].make(Site(benchmark, seed))
