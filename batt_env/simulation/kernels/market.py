"""A market's prices: drawing real-time deviations, and showing those that are known."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import kernel
from batt_env.common.noise import random_bits, uniform
from batt_env.simulation.kernels import layout as at

# Entries of `layout`: the observation's columns. One that it lacks is -1.
IMPORT_COLUMN, EXPORT_COLUMN, DEVIATION_COLUMN, FIRST_COLUMN, END_COLUMN = range(5)
FIRST_PRICE_COUNTER = 2**41  # far from those of the load's noise and of a random start


@kernel
def show_prices(
    layout: np.ndarray,
    shown: np.ndarray,
    tariff: Floats,
    scales: Floats,
    months: Floats,
    rows: np.ndarray,
    steps: Floats,
    observations: np.ndarray,
) -> None:
    """Write the prices of environment i, which is at `steps[i]` of `months[rows[i]]`, into its observation.

    Shapes: `shown` (steps + 1, entries), which of a month's prices each entry shows; `tariff` (steps + 1, 2), its own
    import and export price as observed; `scales` (4), from a market's price to those two and to its own entries, and
    then the growth of a deviation with it.
    """
    first = np.uint64(layout[FIRST_COLUMN])
    for i in range(len(rows)):
        step = int(steps[i])
        month = months[rows[i]]
        entries = shown[step]
        for k in range(np.uint64(layout[END_COLUMN]) - first):
            observations[i, first + k] = scales[2] * month[entries[k]]
        price = month[entries[0]]
        if layout[DEVIATION_COLUMN] >= 0:
            price += (1 + scales[3] * abs(price)) * observations[i, layout[DEVIATION_COLUMN]]
        for side in range(2):
            if layout[side] >= 0:
                observations[i, layout[side]] = tariff[step, side] + scales[side] * price


@kernel
def move_prices(
    sums: Floats,
    move_index: np.ndarray,
    shape: np.ndarray,
    node_weather: Floats,
    first_row: int,
    state: Floats,
    keys: np.ndarray,
    observations: np.ndarray,
) -> None:
    """Draw the price's next node in each environment that has just taken a step, and observe it.

    Shapes: `sums` (tables, nodes, nodes), cumulative chances; `move_index` (steps); `shape` (3); `node_weather`
    (nodes, entries). The price's weather begins at `first_row` of the state, and of the observation.
    """
    for i in range(state.shape[1]):
        step = int(state[at.STEP, i]) - 1
        if step < 0:
            continue
        node = 0
        for axis in range(3):
            node = node * shape[axis] + int((state[first_row + axis, i] + 1) * 0.5 * (shape[axis] - 1) + 0.5)
        draw = uniform(random_bits(keys[at.NOISE_KEY, i], FIRST_PRICE_COUNTER + step))
        row = sums[move_index[step], node]
        passed = 0
        for k in range(len(row)):
            passed += row[k] <= draw
        for entry in range(node_weather.shape[1]):
            state[first_row + entry, i] = observations[i, first_row + entry] = node_weather[passed, entry]
