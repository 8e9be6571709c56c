"""The noise behind the compiled environment's seeded episodes."""

from collections.abc import Sequence

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.functional.params import Params
from batt_env.functional.processes import ChainParams, PricedParams
from batt_env.simulation.kernels.draws import fill_episode_draws
from batt_env.simulation.kernels.market import FIRST_PRICE_COUNTER


def seeded_noise(params: Params, seeds: Sequence[int]) -> Floats:
    """A numpy array (steps, seeds, noise_size). With it, `step` lives the episodes of `env.reset(seed=seed)`.

    Under day-ahead prices, give `reset` the same seeds as its `episode`.
    """
    from scipy.special import ndtri  # slow to import

    if not all(isinstance(seed, int | np.integer) and seed >= 0 for seed in seeds):
        raise ValueError(f"seeds must be non-negative integers, got {seeds!r:.80}")
    keys = np.array([int(seed) % 2**64 for seed in seeds], np.uint64)
    is_chain = isinstance(params.process, ChainParams | PricedParams)
    for_price = int(isinstance(params.process, PricedParams))
    parts = [np.empty((params.steps, len(seeds), count)) for count in (params.noise_size - for_price, for_price)]
    for first_counter, draws in zip((0, FIRST_PRICE_COUNTER), parts, strict=True):
        fill_episode_draws(keys, is_chain, first_counter, draws)
    draws = np.concatenate(parts, axis=-1)
    return ndtri(draws) if is_chain else draws
