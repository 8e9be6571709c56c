"""What every player offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from batt_env.frozen import Floats
from batt_env.simulation.observation import States
from dp_baseline.episodes import Rollout
from dp_baseline.progress import Progress
from dp_baseline.scoring.layers import is_aid
from dp_baseline.scoring.policies import PolicyError
from dp_baseline.scoring.wrapped_env import Script


class Player(ABC):
    """A policy that has been checked against the episodes' environment. `notes` holds what could not be."""

    notes: list[str]
    track: str | None

    @abstractmethod
    def play(self, progress: Progress | None = None) -> Rollout:
        """Every episode."""

    @abstractmethod
    def visit(self, steps: np.ndarray, episodes: np.ndarray) -> tuple[States, Any]:
        """The states at these steps of these episodes, and what the policy saw there, wherever it was asked."""

    @abstractmethod
    def battery_kw_at(self, script: Script, step: int) -> Floats:
        """The power that the policy draws in each of the states `script(step)`."""


def track_of(model: Any, layers: list[Any]) -> str | None:
    declared = getattr(model, "track", None)
    declared = declared if isinstance(declared, str) and declared in ("plain", "aided") else None
    return "aided" if any(map(is_aid, layers)) else declared


@contextmanager
def blaming(who: str, where: Callable[[], str]) -> Iterator[None]:
    try:
        yield
    except PolicyError:
        raise
    except Exception as error:
        raise PolicyError(f"{who} failed at {where()}: {type(error).__name__}: {error}") from error
