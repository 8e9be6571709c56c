"""The step of a counted chain. `chain` has rows of cumulative chances and of power, as `schedule` points out."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper
from batt_env.common.noise import random_bits, uniform
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels.lanes import Entry, Table, common, entry, own

_BIN_BITS = 8
BINS = 2**_BIN_BITS
GUIDE_COLUMNS = BINS // 4  # a column holds four 16-bit numbers


@helper
def nearest_node(coordinate: float, count: float) -> float:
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
def table_rows(model: Table, schedule: Table, step: int, column: int) -> tuple[Entry, Entry]:
    """Where a site's part of `chain` begins, and where one of the step's tables does within that."""
    return entry(model, at.SCALARS, at.FIRST_CHAIN_ROW), entry(schedule, step, column)


@helper
def first_row_of(rows: tuple[Entry, Entry], env: int) -> float:
    return own(rows[0], env) + own(rows[1], env)


@helper
def draw_nodes(
    chain: Floats, rows: tuple[Entry, Entry], nodes: Floats, keys: np.ndarray, counter: int, envs: range
) -> None:
    """Replace each node by its successor: the number of cumulative chances in its row that a uniform draw passes.

    A row begins with a guide, which has that number for the lower end of each of BINS equal bins of the draw. So the
    search seldom takes a step.
    """
    flat = chain.reshape(-1)
    guides = flat.view(np.uint16)
    places = keys[at.SCRATCH].view(np.uint32)
    block = range(np.uint64(len(envs)))
    for k in block:
        places[k] = np.int32((first_row_of(rows, envs.start + k) + nodes[k]) * chain.shape[1])
    for k in block:
        bits = random_bits(keys[at.NOISE_KEY, envs.start + k], counter)
        place = np.uint64(places[k])
        node = np.uint64(guides[place * np.uint64(BINS // GUIDE_COLUMNS) + (bits >> np.uint64(64 - _BIN_BITS))])
        while flat[place + np.uint64(GUIDE_COLUMNS) + node] <= uniform(bits):
            node += np.uint64(1)
        nodes[k] = np.int32(node)


@helper
def move_chain(
    model: Table, schedule: Table, chain: Floats, state: Floats, keys: np.ndarray, weather: int, step: int, envs: range
) -> None:
    """Draw the next memory and band, and at midnight the next level."""
    levels, memories, bands = _shape(model)
    nodes = state[weather + int(common(model, at.SCALARS, at.VARIABLE_COUNT))]
    for i in envs:
        band = nearest_node(state[weather + 2, i], own(bands, i))
        nodes[i - envs.start] = nearest_node(state[weather + 1, i], own(memories, i)) * own(bands, i) + band
    draw_nodes(chain, table_rows(model, schedule, step, at.PAIR_ROWS), nodes, keys, 2 * step, envs)
    for i in envs:
        memory = np.floor((nodes[i - envs.start] + 0.5) * (1 / own(bands, i)))
        state[weather + 1, i] = _coordinate(memory, own(memories, i))
        state[weather + 2, i] = _coordinate(nodes[i - envs.start] - memory * own(bands, i), own(bands, i))
    if common(schedule, step, at.LEVEL_ROWS) > 0:  # the first rows are those of a level that stays
        for i in envs:
            nodes[i - envs.start] = nearest_node(state[weather, i], own(levels, i))
        draw_nodes(chain, table_rows(model, schedule, step, at.LEVEL_ROWS), nodes, keys, 2 * step + 1, envs)
        for i in envs:
            state[weather, i] = _coordinate(nodes[i - envs.start], own(levels, i))


@helper
def set_chain_power(
    model: Table, schedule: Table, chain: Floats, state: Floats, keys: np.ndarray, weather: int, step: int, envs: range
) -> None:
    levels, _, bands = _shape(model)
    rows = table_rows(model, schedule, step, at.POWER_ROWS)
    columns = keys[at.SCRATCH]
    for i in envs:
        level, band = (
            nearest_node(state[weather, i], own(levels, i)),
            nearest_node(state[weather + 2, i], own(bands, i)),
        )
        columns[i - envs.start] = np.int32(level * own(bands, i) + band)
    for i in envs:
        load_row = np.uint64(np.uint32(first_row_of(rows, i)))
        state[at.LOAD, i] = chain[load_row, columns[i - envs.start]]
        state[at.SOLAR, i] = chain[load_row + np.uint64(1), columns[i - envs.start]]
