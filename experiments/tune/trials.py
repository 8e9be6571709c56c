"""One trial of a search, as plain data that any worker can take: train, and then play the tuning episodes."""

import functools
import hashlib
import inspect
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import gymnasium
import numpy as np

from batt_env.common.files import read_bytes
from batt_env.common.frozen import Floats
from dp_baseline.episodes import Episodes
from dp_baseline.progress import Progress
from dp_baseline.scoring.player import player_for
from dp_baseline.scoring.wrapped_env import checked_wrappers
from dp_baseline.threads import one_torch_thread
from experiments import protocol
from experiments.study.jobs import ONE_AT_A_TIME, Job, train_as_ordered
from experiments.study.runner import Worker
from experiments.study.tasks import Task
from experiments.study.user_policy import Factory, find_factory, with_wrappers

FORMAT_VERSION = 1
_MAX_FILE_MB = 32


def source_hash(factory: Factory) -> str:
    """Of the file that holds a user's function, so that an edit to it runs the trials again."""
    function = inspect.unwrap(getattr(factory.function, "func", factory.function))
    path = getattr(inspect.getmodule(function), "__file__", None)
    if path is None:
        raise ValueError("--learner must be a function in a file")
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()[:12]


def _train_users(order: dict[str, Any]) -> Any:
    factory = find_factory(order["learner"], "--learner")
    if source_hash(factory) != order["source"]:
        raise RuntimeError(f"this worker has another version of {order['learner']} than the search began with")
    factory.open_folder()
    env = gymnasium.make(order["env_id"], **order["env_kwargs"])
    with ONE_AT_A_TIME, one_torch_thread():
        return factory.function(env, order["seed"], **order["settings"])


def carry_out(text: str, progress: Progress | None = None) -> bytes:
    """Returns each tuning episode's bill."""
    order = json.loads(text)
    made = train_as_ordered(order["training"], progress) if "training" in order else _train_users(order)
    policy, wrappers = with_wrappers(made)
    episodes = Episodes(order["env_id"], order["episodes"], protocol.SEED, "tuning", **order["env_kwargs"])
    with one_torch_thread():
        bills = player_for(policy, episodes, checked_wrappers(wrappers)).play().bills
    return json.dumps({"format_version": FORMAT_VERSION, "bills": bills.tolist()}).encode()


@dataclass(frozen=True)
class Learner:
    """One of ours by its name, or a user's function by its reference and the hash of its `source`."""

    name: str
    source: str | None = None


@dataclass(frozen=True)
class TrialJob:
    task: Task
    episodes: int
    learner: Learner
    number: int
    settings: dict[str, Any]
    seed: int

    activity: ClassVar[str] = "tuning"
    carry_out: ClassVar[Worker] = staticmethod(carry_out)

    @property
    def name(self) -> str:
        return f"trial{self.number}-seed{self.seed}"

    @property
    def training(self) -> Job:
        """For one of our own learners."""
        return Job(self.task, self.learner.name, self.seed, changes=self.settings)

    @functools.cached_property
    def order(self) -> str:
        env_id, keywords = self.task.id_and_keywords()
        order = {"env_id": env_id, "env_kwargs": keywords, "episodes": self.episodes}
        learner = self.learner
        if learner.source is None:
            order |= {"training": self.training.order}
        else:
            order |= {"learner": learner.name, "source": learner.source, "settings": self.settings, "seed": self.seed}
        return json.dumps(order, sort_keys=True)

    @functools.cached_property
    def file_name(self) -> str:
        return f"{self.name}-{hashlib.sha256(self.order.encode()).hexdigest()[:12]}.json"

    @staticmethod
    def load(path: Path) -> Floats:
        try:
            stored = json.loads(read_bytes(path, _MAX_FILE_MB))
            if stored["format_version"] != FORMAT_VERSION:
                raise ValueError(f"its format is {stored['format_version']}")
            bills = np.array(stored["bills"], float)
            if bills.ndim != 1 or not bills.size or not np.isfinite(bills).all():
                raise ValueError("its bills are not a list of numbers")
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise ValueError(f"{path} is not a finished trial: {error}") from None
        return bills
