"""Minari datasets for offline RL."""

import re
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import gymnasium
import numpy as np

from agents.roster import BASELINES, Site, teacher
from batt_env.common.files import naming_folder
from batt_env.simulation.options import actions_for
from batt_env.task import Task
from dp_baseline import Benchmark
from dp_baseline.episodes import Episodes
from experiments import protocol
from experiments.report.console import console, prepare_folder, progress_bar
from experiments.report.table_formats import as_terminal_table

Behaviour = Literal["optimal", "noisy", "rule", "random"]
NOISE_DEVIATION = 0.1  # of the action


@dataclass(frozen=True)
class Settings:
    """Write Minari datasets for offline RL, with reference scores."""

    env: str = "BatteryDemandCharge-v0"
    """The task's id or a file from battbench fit, with any options after it."""
    out: Path | None = None
    """Minari's root folder. By default $MINARI_DATASETS_PATH or ~/.minari/datasets, where Minari looks."""
    policies: tuple[Behaviour, ...] = ("optimal", "noisy", "rule", "random")
    """Noisy is the optimum with Gaussian noise of 0.1 on its action."""
    episodes: int | None = None
    """In each dataset. By default 1000 days' worth."""
    seed: int = 0
    """Fixes the episodes, which are apart from all that score."""
    version: int = 0
    """The datasets' -v suffix. An existing dataset is never overwritten."""


def _collect(episodes: Episodes, policy: Any, noise: float, seed: int) -> list[Any]:
    """The behaviour sees the full observation; the dataset holds the task's own observations and actions."""
    from minari.data_collector import EpisodeBuffer

    count = len(episodes.seeds)
    generator = np.random.default_rng([seed, 1])
    simulator = episodes.simulator_for(None, count)
    observations = [simulator.reset(np.arange(count), episodes.seeds)]
    actions = []
    rewards = []
    for _ in range(episodes.scenario.steps):
        shares = policy.predict(simulator.observe_fully(), None, None, True)[0][:, 0]
        actions.append(
            actions_for(np.clip(shares + generator.normal(0, noise, count), -1, 1), simulator.options.discrete_actions)
        )
        transition = simulator.play(actions[-1])
        observations.append(transition.observations)
        rewards.append(transition.rewards.copy())
    ends = (np.arange(1, len(rewards) + 1) == len(rewards)).tolist()
    by_episode = zip(
        episodes.seeds, *(np.stack(each, axis=1) for each in (observations, actions, rewards)), strict=True
    )
    return [EpisodeBuffer(None, first, None, *arrays, ends, [False] * len(ends), {}) for first, *arrays in by_episode]


def run(settings: Settings) -> int:
    try:
        import minari
        from minari.storage.datasets_root_dir import get_dataset_path
    except ImportError:
        raise ImportError('datasets need the offline extra; from the checkout: pip install ".[offline]"') from None
    task = Task.parse(settings.env)
    root = (settings.out or get_dataset_path()).resolve()  # Minari would join a relative path to itself
    scenario = task.scenario
    count = (
        max(round(24_000 / (scenario.steps * scenario.step_hours)), 1)
        if settings.episodes is None
        else settings.episodes
    )
    episodes = Episodes(task, count, settings.seed, "dataset")
    if settings.version < 0:
        raise ValueError(f"--version cannot be negative, got {settings.version}")
    family = "battbench/" + re.sub(r"[^\w-]", "_", task.folder_name)
    ids = {name: f"{family}/{name}-v{settings.version}" for name in settings.policies}
    if existing := [dataset_id for dataset_id in ids.values() if (root / dataset_id).exists()]:
        raise ValueError(f"{root / existing[0]} exists; give another --version or --out")
    prepare_folder(root)
    with progress_bar("solving"):
        benchmark = Benchmark(task, protocol.scoring_episodes(task), protocol.SEED)
        idle_return = -benchmark.idle_bills.mean()
        best_return = -benchmark.reference_bills.mean()
    env = gymnasium.make(task.env_id, **task.plain_keywords())
    cells = []
    for name, dataset_id in ids.items():
        with progress_bar(name), tempfile.TemporaryDirectory(dir=root, prefix=".") as scratch:
            is_taught = name in ("optimal", "noisy")
            site = Site(benchmark, settings.seed)
            policy = teacher(scenario, benchmark.require_optimum) if is_taught else BASELINES[name].make(site)
            buffers = _collect(episodes, policy, NOISE_DEVIATION * (name == "noisy"), settings.seed)
            with naming_folder("MINARI_DATASETS_PATH", scratch), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "`(author|author_email|code_permalink)` is set to None")
                minari.create_dataset_from_buffers(
                    dataset_id,
                    buffers,
                    env,
                    env,
                    f"battbench {name}",
                    ref_min_score=idle_return,
                    ref_max_score=best_return,
                    description=f"{task.name} under the {name} policy. {scenario.credit}",
                    data_format="hdf5",
                )
            _move_in(Path(scratch), root, Path(dataset_id))
        mean_return = np.mean([buffer.rewards.sum() for buffer in buffers])
        cells.append([dataset_id, str(count), f"{mean_return:.4f}"])
    console().print(as_terminal_table(("dataset", "episodes", "mean return"), cells))
    console().print(
        f"Reference returns: idle {idle_return:.4f}, {benchmark.reference} {best_return:.4f}. The datasets "
        f"are in {root}"
    )
    return 0


def _move_in(scratch: Path, root: Path, dataset: Path) -> None:
    """The dataset appears whole or not at all, after the files that describe its namespaces."""
    (root / dataset.parent).mkdir(parents=True, exist_ok=True)
    for namespace in dataset.parents[:-1]:
        for path in (scratch / namespace).glob("*.json"):
            if not (root / namespace / path.name).exists():
                path.rename(root / namespace / path.name)
    (scratch / dataset).rename(root / dataset)
