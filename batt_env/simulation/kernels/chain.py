"""The step of a counted chain. `chain` holds rows of cumulative chances and rows of power, as `schedule` points out."""

import numpy as np

from batt_env.frozen import Floats
from batt_env.jit import helper
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels.noise import random_bits, uniform


@helper
def _node(coordinate: float, count: int) -> int:
    """The nearest of `count` nodes that lie evenly from -1 to 1."""
    return min(max(int((coordinate + 1) * 0.5 * (count - 1) + 0.5), 0), count - 1)


@helper
def _coordinate(node: int, count: int) -> float:
    return (2 * node - (count - 1)) / max(count - 1, 1)


@helper
def _draw(chain: Floats, row: int, count: int, bits: np.uint64) -> int:
    """By counting, which has no branch to mispredict."""
    share = uniform(bits)
    passed = 0
    for column in range(np.uint64(count - 1)):
        passed += chain[np.uint64(row), column] <= share
    return passed


@helper
def _shape(model: Floats) -> tuple[int, int, int]:
    scalars = model[at.SCALARS]
    return int(scalars[at.LEVEL_COUNT]), int(scalars[at.MEMORY_COUNT]), int(scalars[at.BAND_COUNT])


@helper
def move_chain(
    model: Floats,
    schedule: Floats,
    chain: Floats,
    state: Floats,
    keys: np.ndarray,
    weather: int,
    step: int,
    envs: range,
) -> None:
    """Draw the next memory and band, and at midnight the next level."""
    levels, memories, bands = _shape(model)
    pairs = memories * bands
    pair_rows = int(schedule[step, at.PAIR_ROWS])
    level_rows = int(schedule[step, at.LEVEL_ROWS])
    for i in envs:
        pair = _node(state[weather + 1, i], memories) * bands + _node(state[weather + 2, i], bands)
        pair = _draw(chain, pair_rows + pair, pairs, random_bits(keys[at.NOISE_KEY, i], 2 * step))
        state[weather + 1, i] = _coordinate(pair // bands, memories)
        state[weather + 2, i] = _coordinate(pair % bands, bands)
        if level_rows > 0:  # the first rows are those of a level that stays
            level = _node(state[weather, i], levels)
            level = _draw(chain, level_rows + level, levels, random_bits(keys[at.NOISE_KEY, i], 2 * step + 1))
            state[weather, i] = _coordinate(level, levels)


@helper
def set_chain_power(
    model: Floats, schedule: Floats, chain: Floats, state: Floats, weather: int, step: int, envs: range
) -> None:
    levels, _, bands = _shape(model)
    load_row = int(schedule[step, at.POWER_ROWS])
    for i in envs:
        column = _node(state[weather, i], levels) * bands + _node(state[weather + 2, i], bands)
        state[at.LOAD, i] = chain[load_row, column]
        state[at.SOLAR, i] = chain[load_row + 1, column]
