"""Write the full observation. Strided stores are slow, so everything here avoids them."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels.transpose import transpose_four

_GROUP = 4  # entries that one store writes


@helper
def first_weather_row(model: Floats) -> int:
    return at.PEAKS + int(model[at.SCALARS, at.CHARGE_COUNT])


@helper
def repeat_first_row(observations: np.ndarray, envs: range) -> None:
    flat = observations[envs.start : envs.stop].reshape(-1)
    filled = observations.shape[1]
    while filled < len(flat):
        for k in range(np.uint64(min(filled, len(flat) - filled))):
            flat[np.uint64(filled) + k] = flat[k]
        filled *= 2


@helper
def _observe_group(
    model: Floats, state: Floats, scratch: np.ndarray, observations: np.ndarray, row: int, envs: range
) -> None:
    """Four rows of the state from `row` on: scaled into `scratch`, then moved to four environments at a time."""
    count = envs.stop - envs.start
    for k in range(np.uint64(_GROUP)):
        own = np.uint64(row) + k
        scale, low, high = model[at.OBSERVED_SCALE, own], model[at.OBSERVED_LOW, own], model[at.OBSERVED_HIGH, own]
        for i in range(count):
            scratch[k * count + i] = min(max(state[own, envs.start + i] * scale, low), high)
    flat = observations.reshape(-1)
    width = np.uint64(observations.shape[1])
    in_fours = count - count % np.uint64(_GROUP)
    for i in range(np.uint64(0), in_fours, np.uint64(_GROUP)):
        transpose_four(scratch, i, count, flat, (envs.start + i) * width + np.uint64(row), width)
    for i in range(in_fours, count):
        for k in range(np.uint64(_GROUP)):
            observations[envs.start + i, np.uint64(row) + k] = scratch[k * count + i]


@helper
def observe(
    model: Floats, schedule: Floats, state: Floats, keys: np.ndarray, observations: np.ndarray, step: int, envs: range
) -> None:
    observed = first_weather_row(model) + int(model[at.SCALARS, at.VARIABLE_COUNT])
    for column in range(observed, observations.shape[1]):
        observations[envs.start, column] = schedule[step, at.EXTERNAL + column - observed]
    repeat_first_row(observations, envs)
    scratch = keys[at.SCRATCH :].reshape(-1).view(np.float32)
    for row in range(0, observed, _GROUP):
        _observe_group(model, state, scratch, observations, min(row, observed - _GROUP), envs)
