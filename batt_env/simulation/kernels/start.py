"""Random start states."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import kernel
from batt_env.common.noise import normal, random_bits, uniform


@kernel
def draw_start(noise_keys: np.ndarray, draws: Floats) -> None:
    """Fill `draws` (rows, envs) with a uniform row and then normal ones, from counters that no step uses."""
    for row in range(len(draws)):
        for env in range(len(noise_keys)):
            bits = random_bits(noise_keys[env], 2**40 + row)
            draws[row, env] = normal(bits) if row else uniform(bits)
