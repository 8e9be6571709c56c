"""The noise behind the compiled environment's seeded episodes."""

from collections.abc import Sequence

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.functional.params import Params
from batt_env.functional.processes import ChainParams
from batt_env.simulation.kernels.draws import fill_episode_draws


def seeded_noise(params: Params, seeds: Sequence[int]) -> Floats:
    """A numpy array (steps, seeds, noise_size). With it, `step` lives the episodes of `env.reset(seed=seed)`.

    Under a market, give `reset` the same seeds as its `episode`.
    """
    from scipy.special import ndtri  # slow to import

    if not all(isinstance(seed, int | np.integer) and seed >= 0 for seed in seeds):
        raise ValueError(f"seeds must be non-negative integers, got {seeds!r:.80}")
    draws = np.empty((params.steps, len(seeds), params.noise_size))
    is_chain = isinstance(params.process, ChainParams)
    fill_episode_draws(np.array([int(seed) % 2**64 for seed in seeds], np.uint64), is_chain, draws)
    return ndtri(draws) if is_chain else draws
