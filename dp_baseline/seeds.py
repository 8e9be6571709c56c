"""Disjoint ranges of episode seeds, so that nothing is scored on weather it was fitted to.

The ranges lie far above the small seeds that users' own training code passes to reset().
"""

from typing import Literal

import numpy as np

Purpose = Literal["scoring", "tuning", "training", "pilot", "dataset"]

SEEDS_PER_RUN = 2**24
RUNS_PER_PURPOSE = 2**32
SEED_RANGE_STARTS: dict[Purpose, int] = {
    "scoring": 1 << 56,
    "tuning": 2 << 56,
    "training": 3 << 56,
    "pilot": 4 << 56,
    "dataset": 5 << 56,
}


def first_seed(purpose: Purpose, run_seed: int) -> int:
    """The first of SEEDS_PER_RUN environment seeds that belong to this purpose and run alone."""
    if not isinstance(run_seed, int | np.integer) or not 0 <= run_seed < RUNS_PER_PURPOSE:
        raise ValueError(f"seed must be an integer from 0 to {RUNS_PER_PURPOSE - 1}, got {run_seed!r}")
    return SEED_RANGE_STARTS[purpose] + int(run_seed) * SEEDS_PER_RUN
