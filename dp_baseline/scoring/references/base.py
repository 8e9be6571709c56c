"""What every reference offers."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.seed_ranges import Purpose
from dp_baseline.convexity import full_battery_cost
from dp_baseline.episodes import Episodes, Rollout
from dp_baseline.progress import Progress
from dp_baseline.scoring.policies import Policy
from dp_baseline.scoring.references.known import Known
from dp_baseline.scoring.references.units import EpisodeUnits
from dp_baseline.scoring.result import Score
from dp_baseline.setting import DEFAULT_SETTING, Setting
from dp_baseline.solver.solution import Solution

READS_AHEAD = "Check that neither the policy nor a wrapper reads ahead, by the seed or the scenario's recording."


def play_month_by_month(policy: Policy, episodes: Episodes) -> Rollout | None:
    """If it is a solution that cannot play all episodes side by side."""
    if not isinstance(policy, Solution) or policy.plays_side_by_side:
        return None
    if policy.scenario.fingerprint() != episodes.scenario.fingerprint():
        raise ValueError("that optimum was solved for another scenario than the one being scored")
    return policy.play(episodes)


class Reference(ABC):
    """The bills that score 1. The scenario's `optimum` is solved when first read; without it, `why_unsolved` tells."""

    name: Literal["optimum", "hindsight"]
    optimum_name = "optimum"

    def __init__(
        self,
        episodes: Episodes,
        units: EpisodeUnits,
        solver: Callable[[Setting], Solution] | None,
        why_unsolved: str,
        known: Known,
    ) -> None:
        self.episodes = episodes
        self.units = units
        self.has_optimum = solver is not None
        self.why_unsolved = why_unsolved
        self.idle_bills = episodes.play_idle().bills
        self._solver = solver
        self._known = known
        self._keys: dict[Setting, Solution] = {}

    @functools.cached_property
    def optimum(self) -> Solution | None:
        return self._solver(DEFAULT_SETTING).on(self.episodes) if self._solver else None

    def require_optimum(self, setting: Setting = DEFAULT_SETTING) -> Solution:
        """For an agent in that setting."""
        if self._solver is None:
            raise ValueError(f"this needs the exact optimum, and there is none: {self.why_unsolved}")
        solved = setting.as_solved()
        if solved == DEFAULT_SETTING:
            assert self.optimum
            return self.optimum.speaking(setting.demand_at_end)
        if solved not in self._keys:
            self._keys.clear()  # frees its tables before the next are built
            self._keys[solved] = self._solver(solved).on(self.episodes)
        return self._keys[solved].speaking(setting.demand_at_end)

    @functools.cached_property
    def rollout(self) -> Rollout:
        return self._play()

    @functools.cached_property
    def bills(self) -> Floats:
        return self.rollout.bills if self._known.bills is None else self._known.bills

    def is_own(self, rollout: Rollout) -> bool:
        return rollout is vars(self).get("rollout")  # asking for it would solve and play

    def to_carry(self, purpose: Purpose) -> dict[str, Floats]:
        """What `known_of` reads of these episodes."""
        return {purpose: self.bills}

    @abstractmethod
    def _play(self) -> Rollout: ...

    def play_hindsight(self, progress: Progress | None) -> Rollout:
        return self.episodes.play_hindsight(progress)

    def play_solution(self, policy: Policy) -> Rollout | None:
        """The episodes of a solution that needs no player."""
        return play_month_by_month(policy, self.episodes)

    def notes(self) -> list[str]:
        """Every score repeats them."""
        return self.units.notes(self.optimum_name if self.has_optimum else None)

    def bill_bounds(self) -> tuple[float, float] | None:
        """Of the optimum's expected bill from these episodes' start."""
        return None if self.episodes.options.random_start or not self.optimum else self.optimum.bill_bounds

    @functools.cached_property
    def saves_anything(self) -> bool:
        rounding = 1e-6 * max(np.abs(self.idle_bills).mean(), full_battery_cost(self.episodes.scenario))
        return bool((self.idle_bills - self.bills).mean() > rounding)

    def luck(self, rollout: Rollout) -> Floats | None:
        """What chance added to each bill, if a score leaves that out."""
        return None

    def savings(self, bills: Sequence[Floats], luck: Sequence[Floats | None]) -> Floats:
        """By unit: a row for the reference, and then one for each run's bills and luck."""
        return self.units.totals(self.idle_bills - np.vstack([self.bills, *bills]))

    @staticmethod
    def pooled(by_site: Sequence[Floats]) -> Floats:
        """Simulated sites draw their luck from the same seeds, so all sites' episodes of one seed are one unit."""
        return np.sum(by_site, axis=0)

    def diagnosis(self, rollout: Rollout, progress: Progress | None = None) -> tuple[Any, Any, list[str]]:
        """The mean regret by step and its error, each perhaps `Later`; and any doubts."""
        return None, None, []

    def ceiling(self, even_if_slow: bool) -> float | None:
        """The score of the best policy that we can find among the episodes' few actions, if they have few."""
        return None

    def why_impossible(self, result: Score) -> str | None:
        """A note, if no policy can earn this score without seeing the future. It guards against mistakes."""
        return None
