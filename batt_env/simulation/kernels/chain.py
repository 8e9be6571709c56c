"""The step of a counted chain. `chain` has rows of cumulative chances and of power, as `schedule` points out."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper
from batt_env.common.noise import random_bits, uniform
from batt_env.simulation.kernels import layout as at

FAN = 3  # branches at each level of a search


@helper
def _node(coordinate: float, count: float) -> float:
    """The nearest of `count` nodes that lie evenly from -1 to 1. Nodes are floats, whose arithmetic vectorises."""
    return min(max(np.floor((coordinate + 1) * 0.5 * (count - 1) + 0.5), 0.0), count - 1)


@helper
def _coordinate(node: float, count: float) -> float:
    return (2 * node - (count - 1)) / max(count - 1, 1.0)


@helper
def _shape(model: Floats) -> tuple[float, float, float]:
    scalars = model[at.SCALARS]
    return scalars[at.LEVEL_COUNT], scalars[at.MEMORY_COUNT], scalars[at.BAND_COUNT]


@helper
def _draw(
    chain: Floats, first_row: float, count: float, nodes: Floats, keys: np.ndarray, counter: int, envs: range
) -> None:
    """Replace each node by its successor: the number of cumulative chances in its row that a uniform draw passes.

    The search has no branch to mispredict. Rows are padded with ones to a power of FAN.
    """
    flat = chain.reshape(-1)
    places = keys[at.SCRATCH]
    draws = keys[at.SCRATCH + 1].view(np.float64)
    block = range(np.uint64(len(envs)))
    for k in block:
        places[k] = np.uint64(np.uint32(np.int32((first_row + nodes[k]) * chain.shape[1])))
    for k in block:
        draws[k] = uniform(random_bits(keys[at.NOISE_KEY, envs.start + k], counter))
    span = np.uint64(1)
    while span < count:
        span *= np.uint64(FAN)
    while span > 1:
        span //= np.uint64(FAN)
        for k in block:
            passed = np.uint64(0)
            for branch in range(1, FAN):
                passed += np.uint64(flat[places[k] + np.uint64(branch) * span - np.uint64(1)] <= draws[k])
            places[k] += passed * span
    for k in block:
        nodes[k] = np.int32(places[k]) - (first_row + nodes[k]) * chain.shape[1]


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
    nodes = state[weather + int(model[at.SCALARS, at.VARIABLE_COUNT])]
    for i in envs:
        nodes[i - envs.start] = _node(state[weather + 1, i], memories) * bands + _node(state[weather + 2, i], bands)
    _draw(chain, schedule[step, at.PAIR_ROWS], memories * bands, nodes, keys, 2 * step, envs)
    for i in envs:
        memory = np.floor((nodes[i - envs.start] + 0.5) * (1 / bands))
        state[weather + 1, i] = _coordinate(memory, memories)
        state[weather + 2, i] = _coordinate(nodes[i - envs.start] - memory * bands, bands)
    if schedule[step, at.LEVEL_ROWS] > 0:  # the first rows are those of a level that stays
        for i in envs:
            nodes[i - envs.start] = _node(state[weather, i], levels)
        _draw(chain, schedule[step, at.LEVEL_ROWS], levels, nodes, keys, 2 * step + 1, envs)
        for i in envs:
            state[weather, i] = _coordinate(nodes[i - envs.start], levels)


@helper
def set_chain_power(
    model: Floats,
    schedule: Floats,
    chain: Floats,
    state: Floats,
    keys: np.ndarray,
    weather: int,
    step: int,
    envs: range,
) -> None:
    levels, _, bands = _shape(model)
    load_row = int(schedule[step, at.POWER_ROWS])
    columns = keys[at.SCRATCH]
    for i in envs:
        columns[i - envs.start] = np.int32(
            _node(state[weather, i], levels) * bands + _node(state[weather + 2, i], bands)
        )
    for i in envs:
        state[at.LOAD, i] = chain[load_row, columns[i - envs.start]]
        state[at.SOLAR, i] = chain[load_row + 1, columns[i - envs.start]]
