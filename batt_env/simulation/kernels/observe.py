"""Write the full observation. Strided stores are slow, so everything here avoids them."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper
from batt_env.simulation.kernels import layout as at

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
def _scaling(model: Floats, row: int) -> tuple[float, float, float]:
    return model[at.OBSERVED_SCALE, row], model[at.OBSERVED_LOW, row], model[at.OBSERVED_HIGH, row]


@helper
def _scaled(value: float, scaling: tuple[float, float, float]) -> float:
    scale, low, high = scaling
    return min(max(value * scale, low), high)


@helper
def _observe_group(
    model: Floats, state: Floats, scratch: np.ndarray, observations: np.ndarray, row: int, envs: range
) -> None:
    """Four rows of the state from `row` on: interleaved in `scratch`, then moved to each environment at once."""
    scalings = (_scaling(model, row), _scaling(model, row + 1), _scaling(model, row + 2), _scaling(model, row + 3))
    for i in envs:
        first = np.uint64(_GROUP) * (i - envs.start)
        for k in range(_GROUP):
            scratch[first + np.uint64(k)] = _scaled(state[row + k, i], scalings[k])
    for i in envs:
        first = np.uint64(_GROUP) * (i - envs.start)
        entries = (
            scratch[first],
            scratch[first + np.uint64(1)],
            scratch[first + np.uint64(2)],
            scratch[first + np.uint64(3)],
        )
        for k in range(_GROUP):
            observations[i, np.uint64(row) + np.uint64(k)] = entries[k]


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
