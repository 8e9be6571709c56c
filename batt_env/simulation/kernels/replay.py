"""`recording` has a row for each recorded episode and step: load, solar, then the weather read from them."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper
from batt_env.simulation.kernels import layout as at


@helper
def choose_recording(schedule: Floats, recording: Floats, keys: np.ndarray, envs: range) -> None:
    """Seed s begins with recording s, modulo their number, and each reset moves on by one."""
    count = np.uint64(len(recording) // (len(schedule) - 1))
    for i in envs:
        keys[at.RECORDING, i] = (keys[at.SEED, i] % count + keys[at.EPISODE, i] - np.uint64(1)) % count


@helper
def set_recorded(
    schedule: Floats, recording: Floats, state: Floats, keys: np.ndarray, weather: int, step: int, envs: range
) -> None:
    steps = len(schedule) - 1
    offset = np.uint64(min(step, steps - 1))
    for i in envs:
        recorded = recording[keys[at.RECORDING, i] * np.uint64(steps) + offset]
        state[at.LOAD, i] = recorded[0]
        state[at.SOLAR, i] = recorded[1]
        for variable in range(len(recorded) - 2):
            state[weather + variable, i] = recorded[2 + variable]
