"""Logs as a Minari dataset."""

import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from batt_env.common.files import naming_folder
from batt_env.task import Task
from dp_baseline import Log

FORMAT_VERSION = 1  # of what we add to Minari's own format


def _with_last_entry(by_action: np.ndarray, filler: float) -> np.ndarray:
    """Minari has an info for each observation, and the last has no action."""
    return np.concatenate([by_action, np.full_like(by_action[:, :1], filler)], axis=1)


def _buffers(log: Log, site: int | None) -> list[Any]:
    from minari.data_collector import EpisodeBuffer

    steps = log.rewards.shape[1]
    ends = [False] * (steps - 1) + [True]
    infos = {}
    if log.probabilities is not None and log.is_mass is not None:
        infos["action_probability"] = _with_last_entry(log.probabilities, np.nan)
        infos["is_mass"] = _with_last_entry(log.is_mass, False)
    if log.optimal_actions is not None and log.optimal_values is not None:
        infos["optimal_action"] = _with_last_entry(log.optimal_actions, 0)
        infos["optimal_value"] = log.optimal_values
    if site is not None:
        infos["site"] = np.full(log.observations.shape[:2], site)
    buffers = []
    for episode, seed in enumerate(log.seeds):
        arrays = (each[episode] for each in (log.observations, log.actions, log.rewards))
        own_infos = {name: values[episode] for name, values in infos.items()}
        buffers.append(EpisodeBuffer(None, seed, None, *arrays, ends, [False] * steps, own_infos))
    return buffers


def write_dataset(
    logs: Sequence[Log],
    task: Task,
    name: str,
    root: Path,
    dataset_id: str,
    references: tuple[float, float],
    made_with: dict,
) -> None:
    """There is a log for each of the task's sites. The dataset's environment is at the first."""
    import minari

    env = gymnasium.make(task.env_id, **task.first_site.plain_keywords())
    by_site = zip(logs, task.site_numbers, strict=True)
    with tempfile.TemporaryDirectory(dir=root, prefix=".") as scratch:
        with naming_folder("MINARI_DATASETS_PATH", scratch), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "`(author|author_email|code_permalink)` is set to None")
            dataset = minari.create_dataset_from_buffers(
                dataset_id,
                [buffer for log, site in by_site for buffer in _buffers(log, site)],
                env,
                env,
                f"battbench {name}",
                ref_min_score=references[0],
                ref_max_score=references[1],
                description=f"{task.name} under the {name} policy. {task.scenario.credit}",
                data_format="hdf5",
            )
            dataset.storage.update_metadata({"battbench": {"format_version": FORMAT_VERSION, **made_with}})
        _move_in(Path(scratch), root, Path(dataset_id))


def _move_in(scratch: Path, root: Path, dataset: Path) -> None:
    """The dataset appears whole or not at all, after the files that describe its namespaces."""
    (root / dataset.parent).mkdir(parents=True, exist_ok=True)
    for namespace in dataset.parents[:-1]:
        for path in (scratch / namespace).glob("*.json"):
            if not (root / namespace / path.name).exists():
                path.rename(root / namespace / path.name)
    (scratch / dataset).rename(root / dataset)
