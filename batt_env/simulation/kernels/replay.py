"""`recording` has a row for each recorded episode and step: load, solar, then the weather read from them."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels.lanes import Table, entry, own


@helper
def choose_recording(model: Table, keys: np.ndarray, envs: range) -> None:
    """Seed s begins with its site's recording s, modulo their number, and each reset moves on by one."""
    first, counts = entry(model, at.SCALARS, at.FIRST_RECORDING), entry(model, at.SCALARS, at.RECORDING_COUNT)
    for i in envs:
        count = np.uint64(own(counts, i))
        number = (keys[at.SEED, i] % count + keys[at.EPISODE, i] - np.uint64(1)) % count
        keys[at.RECORDING, i] = np.uint64(own(first, i)) + number


@helper
def set_recorded(
    steps: int, recording: Floats, state: Floats, keys: np.ndarray, weather: int, step: int, envs: range
) -> None:
    offset = np.uint64(min(step, steps - 1))
    for i in envs:
        recorded = recording[keys[at.RECORDING, i] * np.uint64(steps) + offset]
        state[at.LOAD, i] = recorded[0]
        state[at.SOLAR, i] = recorded[1]
        for variable in range(len(recorded) - 2):
            state[weather + variable, i] = recorded[2 + variable]
