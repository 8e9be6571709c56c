"""What every player offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Space

from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from dp_baseline.episodes import Override, Rollout
from dp_baseline.progress import Progress
from dp_baseline.scoring.checks.layers import normalises
from dp_baseline.scoring.policies import Actor, PolicyError
from dp_baseline.scoring.wrapped_env import Script


class Visit(NamedTuple):
    states: States
    seen: Any
    episodes: np.ndarray
    shares: Floats


class Interface(NamedTuple):
    """Wrappers that keep no state: `shown` turns a batch of bare observations, and `taken` the actions made at them."""

    layers: list[Any]
    observation_space: Space
    action_space: Space
    shown: Callable[[np.ndarray], np.ndarray]
    taken: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None


class Player(ABC):
    """A policy that has been checked against the episodes' environment. `notes` holds what could not be.

    `layers` are the wrappers round it, now or in its training.
    """

    actor: Actor
    notes: list[str]
    layers: list[Any]
    track: str | None = None

    def _doubt_normalised(self, policy: Any, layers: list[Any]) -> None:
        if getattr(policy, "fully_informed", False) and any(map(normalises, layers)):
            self.notes.append(
                "The policy reads the bare observation, and got a normalised one. To keep it out of the wrappers, "
                "set fully_informed = True on its own class."
            )

    @abstractmethod
    def play(self, progress: Progress | None = None, override: Override | None = None) -> Rollout:
        """Every episode."""

    @abstractmethod
    def _first_bills(self) -> Floats:
        """Play the first episodes in the very batch that `play` does, so that they round alike."""

    def check_repeats(self, rollout: Rollout) -> None:
        """Only after `play`, so that the score is that of a plain loop even if the policy draws random numbers."""
        with suppress(PolicyError):  # such as a list of actions that has run out
            again = self._first_bills()
            if np.allclose(again, rollout.bills[: len(again)], rtol=1e-6, atol=1e-9):
                return
        self.notes.append(
            "The policy acted differently when an episode was played again, so its score changes from run to run. It "
            "samples its actions, or keeps a state that no reset() clears. Score its deterministic action."
        )

    def at_any_states(self) -> Callable[[States], Floats] | None:
        """The power that the policy asks for in a batch of states, if it is quick to ask in millions."""
        return None

    def without_memory(self) -> Callable[[States], Floats] | None:
        """The same, however slow, unless something shows that the policy may have a memory."""
        return None

    def changes_actions(self) -> bool:
        """Whether the policy's actions are other than those that the environment gets."""
        return False

    @abstractmethod
    def visit(self, steps: np.ndarray, episodes: np.ndarray) -> Visit:
        """These steps of these episodes, wherever the policy was asked."""

    @abstractmethod
    def battery_kw_at(self, script: Script, step: int) -> Floats:
        """The power that the policy draws in each of the states `script(step)`, at the first episode's prices."""


@contextmanager
def blaming(who: str, where: Callable[[], str]) -> Iterator[None]:
    try:
        yield
    except PolicyError:
        raise
    except Exception as error:
        raise PolicyError(f"{who} failed at {where()}: {type(error).__name__}: {error}") from error
