"""The step of a counted chain. `chain` has rows of cumulative chances and of power, as `schedule` points out."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper
from batt_env.common.noise import random_bits, uniform
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels.lanes import Entry, Table, common, entry, own

FAN = 3  # branches at each level of a search


@helper
def _node(coordinate: float, count: float) -> float:
    """The nearest of `count` nodes that lie evenly from -1 to 1. Nodes are floats, whose arithmetic vectorises."""
    return min(max(np.floor((coordinate + 1) * 0.5 * (count - 1) + 0.5), 0.0), count - 1)


@helper
def _coordinate(node: float, count: float) -> float:
    return (2 * node - (count - 1)) / max(count - 1, 1.0)


@helper
def _shape(model: Table) -> tuple[Entry, Entry, Entry]:
    levels, memories = entry(model, at.SCALARS, at.LEVEL_COUNT), entry(model, at.SCALARS, at.MEMORY_COUNT)
    return levels, memories, entry(model, at.SCALARS, at.BAND_COUNT)


@helper
def _rows(model: Table, schedule: Table, step: int, column: int) -> tuple[Entry, Entry]:
    """Where a site's part of `chain` begins, and where one of the step's tables does within that."""
    return entry(model, at.SCALARS, at.FIRST_CHAIN_ROW), entry(schedule, step, column)


@helper
def _first_row(rows: tuple[Entry, Entry], env: int) -> float:
    return own(rows[0], env) + own(rows[1], env)


@helper
def _draw(
    chain: Floats, rows: tuple[Entry, Entry], count: float, nodes: Floats, keys: np.ndarray, counter: int, envs: range
) -> None:
    """Replace each node by its successor: the number of cumulative chances in its row that a uniform draw passes.

    The search has no branch to mispredict. Rows are padded with ones to a power of FAN.
    """
    flat = chain.reshape(-1)
    places = keys[at.SCRATCH]
    draws = keys[at.SCRATCH + 1].view(np.float64)
    block = range(np.uint64(len(envs)))
    for k in block:
        places[k] = np.uint64(np.uint32(np.int32((_first_row(rows, envs.start + k) + nodes[k]) * chain.shape[1])))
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
        nodes[k] = np.int32(places[k]) - (_first_row(rows, envs.start + k) + nodes[k]) * chain.shape[1]


@helper
def move_chain(
    model: Table, schedule: Table, chain: Floats, state: Floats, keys: np.ndarray, weather: int, step: int, envs: range
) -> None:
    """Draw the next memory and band, and at midnight the next level."""
    levels, memories, bands = _shape(model)
    nodes = state[weather + int(common(model, at.SCALARS, at.VARIABLE_COUNT))]
    for i in envs:
        band = _node(state[weather + 2, i], own(bands, i))
        nodes[i - envs.start] = _node(state[weather + 1, i], own(memories, i)) * own(bands, i) + band
    most_pairs = common(model, at.SCALARS, at.MOST_PAIRS)
    _draw(chain, _rows(model, schedule, step, at.PAIR_ROWS), most_pairs, nodes, keys, 2 * step, envs)
    for i in envs:
        memory = np.floor((nodes[i - envs.start] + 0.5) * (1 / own(bands, i)))
        state[weather + 1, i] = _coordinate(memory, own(memories, i))
        state[weather + 2, i] = _coordinate(nodes[i - envs.start] - memory * own(bands, i), own(bands, i))
    if common(schedule, step, at.LEVEL_ROWS) > 0:  # the first rows are those of a level that stays
        for i in envs:
            nodes[i - envs.start] = _node(state[weather, i], own(levels, i))
        most_levels = common(model, at.SCALARS, at.MOST_LEVELS)
        _draw(chain, _rows(model, schedule, step, at.LEVEL_ROWS), most_levels, nodes, keys, 2 * step + 1, envs)
        for i in envs:
            state[weather, i] = _coordinate(nodes[i - envs.start], own(levels, i))


@helper
def set_chain_power(
    model: Table, schedule: Table, chain: Floats, state: Floats, keys: np.ndarray, weather: int, step: int, envs: range
) -> None:
    levels, _, bands = _shape(model)
    rows = _rows(model, schedule, step, at.POWER_ROWS)
    columns = keys[at.SCRATCH]
    for i in envs:
        level, band = _node(state[weather, i], own(levels, i)), _node(state[weather + 2, i], own(bands, i))
        columns[i - envs.start] = np.int32(level * own(bands, i) + band)
    for i in envs:
        load_row = np.uint64(np.uint32(_first_row(rows, i)))
        state[at.LOAD, i] = chain[load_row, columns[i - envs.start]]
        state[at.SOLAR, i] = chain[load_row + np.uint64(1), columns[i - envs.start]]
