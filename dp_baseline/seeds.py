"""The episode seeds of one run. Those of different purposes and runs never meet."""

import numpy as np

from batt_env.common.seed_ranges import RUNS_PER_PURPOSE, SEED_RANGE_STARTS, SEEDS_PER_RUN, Purpose


def first_seed(purpose: Purpose, run_seed: int) -> int:
    """The first of SEEDS_PER_RUN environment seeds that belong to this purpose and run alone."""
    if not isinstance(run_seed, int | np.integer) or not 0 <= run_seed < RUNS_PER_PURPOSE:
        raise ValueError(f"seed must be an integer from 0 to {RUNS_PER_PURPOSE - 1}, got {run_seed!r}")
    return SEED_RANGE_STARTS[purpose] + int(run_seed) * SEEDS_PER_RUN
