"""The independent draws that an interval is made of."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.wording import counted
from dp_baseline.episodes import Episodes


class EpisodeUnits:
    """One solution serves every episode. Those with the same entry in `groups` have the same expected bill."""

    name = "episodes"
    shares_a_solution = True

    def __init__(self, episodes: Episodes) -> None:
        self.count = len(episodes.seeds)
        self.groups = np.zeros(self.count, int)

    def totals(self, amounts: Floats) -> Floats:
        """Of episodes' amounts, along the last axis."""
        return amounts

    def notes(self, optimum_name: str | None) -> list[str]:
        return []


class PathUnits(EpisodeUnits):
    """Episodes share paths of day-ahead prices, and each path has a solution of its own."""

    name = "months of prices"
    shares_a_solution = False

    def __init__(self, episodes: Episodes) -> None:
        self.count = len(episodes.by_month())
        self.groups = np.arange(len(episodes.seeds)) % self.count

    def totals(self, amounts: Floats) -> Floats:
        return np.stack([amounts[..., first :: self.count].sum(axis=-1) for first in range(self.count)], axis=-1)

    def notes(self, optimum_name: str | None) -> list[str]:
        foresight = (
            f"The {optimum_name} knows each month's day-ahead prices in advance, though not its load. "
            "A policy sees only those published."
        )
        paths = counted(self.count, "path")
        units = f"The episodes share {paths} of day-ahead prices, which are the units of each interval."
        return [foresight, units] if optimum_name else [units]


def units_of(episodes: Episodes) -> EpisodeUnits:
    return PathUnits(episodes) if episodes.scenario.process.months else EpisodeUnits(episodes)
