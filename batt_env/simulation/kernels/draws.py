"""A whole episode's random numbers, as the step draws them."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import kernel
from batt_env.common.noise import normal, random_bits, uniform


@kernel
def fill_episode_draws(seeds: np.ndarray, uniforms: bool, first_counter: int, draws: Floats) -> None:
    """Fill `draws` (step, seed, draw) for the first episode of each seed."""
    steps, count, per_step = draws.shape
    for env in range(count):
        noise_key = random_bits(random_bits(seeds[env], 0), 0)
        for step in range(steps):
            for draw in range(per_step):
                bits = random_bits(noise_key, first_counter + step * per_step + draw)
                draws[step, env, draw] = uniform(bits) if uniforms else normal(bits)
