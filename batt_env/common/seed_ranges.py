"""Disjoint ranges of episode seeds, so that nothing is scored on weather or prices that it was fitted to.

The ranges lie far above the small seeds that users' own training code passes to reset().
"""

from typing import Literal

Purpose = Literal["scoring", "tuning", "training", "pilot", "dataset"]

SEEDS_PER_RUN = 2**24
RUNS_PER_PURPOSE = 2**32
SEEDS_PER_PURPOSE = SEEDS_PER_RUN * RUNS_PER_PURPOSE
SEED_RANGE_STARTS: dict[Purpose, int] = {
    "scoring": 1 * SEEDS_PER_PURPOSE,
    "tuning": 2 * SEEDS_PER_PURPOSE,
    "training": 3 * SEEDS_PER_PURPOSE,
    "pilot": 4 * SEEDS_PER_PURPOSE,
    "dataset": 5 * SEEDS_PER_PURPOSE,
}
