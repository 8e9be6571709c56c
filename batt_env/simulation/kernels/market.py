"""A market's prices: drawing real-time deviations, and showing those that are known."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels.chain import draw_nodes, nearest_node, table_rows
from batt_env.simulation.kernels.lanes import Table, common
from batt_env.simulation.kernels.vectors import scale_four

# Entries of `layout`: the observation's columns. One that it lacks is -1.
IMPORT_COLUMN, EXPORT_COLUMN, DEVIATION_COLUMN, FIRST_COLUMN, END_COLUMN = range(5)
FIRST_PRICE_COUNTER = 2**41  # far from those of the load's noise and of a random start
_BLOCK = 64  # environments whose months' prices share the first-level cache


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
    first = 0
    while first < len(rows):
        step = int(steps[first])
        last = min(first + _BLOCK, len(rows))
        for other in range(first + 1, last):
            if steps[other] != steps[first]:
                last = other
                break
        envs = range(np.uint64(first), np.uint64(last))
        _show_own_prices(layout, shown[step, 0], tariff[step], scales, months, rows, observations, envs)
        if layout[END_COLUMN] > layout[FIRST_COLUMN]:
            _show_window(np.uint64(layout[FIRST_COLUMN]), shown[step], scales[2], months, rows, observations, envs)
        first = last


@helper
def _show_own_prices(
    layout: np.ndarray,
    place: int,
    tariff: Floats,
    scales: Floats,
    months: Floats,
    rows: np.ndarray,
    observations: np.ndarray,
    envs: range,
) -> None:
    import_column, export_column, deviation_column = (
        layout[IMPORT_COLUMN],
        layout[EXPORT_COLUMN],
        layout[DEVIATION_COLUMN],
    )
    own_import, own_export = tariff[0], tariff[1]
    import_scale, export_scale, growth = scales[0], scales[1], scales[3]
    for i in envs:
        price = months[np.uint64(rows[i]), place]
        if deviation_column >= 0:
            price += (1 + growth * abs(price)) * observations[i, np.uint64(deviation_column)]
        observations[i, np.uint64(import_column)] = own_import + import_scale * price
        if export_column >= 0:
            observations[i, np.uint64(export_column)] = own_export + export_scale * price


@helper
def _show_window(
    first_column: int,
    places: np.ndarray,
    scale: float,
    months: Floats,
    rows: np.ndarray,
    observations: np.ndarray,
    envs: range,
) -> None:
    """Four entries at a time where their prices are neighbours, as all are but at the end of what is published."""
    prices = months.reshape(-1)
    flat = observations.reshape(-1)
    month_length, width = np.uint64(months.shape[1]), np.uint64(observations.shape[1])
    k = 0
    while k < len(places):
        place = np.uint64(places[k])
        column = first_column + np.uint64(k)
        if k + 3 < len(places) and places[k + 3] == places[k] + 3:
            for i in envs:
                scale_four(prices, np.uint64(rows[i]) * month_length + place, scale, flat, i * width + column)
            k += 4
        else:
            for i in envs:
                flat[i * width + column] = scale * prices[np.uint64(rows[i]) * month_length + place]
            k += 1


@helper
def move_price(
    model: Table, schedule: Table, chain: Floats, state: Floats, keys: np.ndarray, step: int, envs: range
) -> None:
    """Draw the real-time price's next node. Its weather is three positions, and then the deviation."""
    deviation_row = int(common(model, at.TERMS, at.DEVIATION_ROW))
    nodes = state[deviation_row + 1]
    for axis in range(3):
        along = common(model, at.TERMS, at.PRICE_SHAPE + axis)
        for i in envs:
            so_far = nodes[i - envs.start] if axis else 0.0
            nodes[i - envs.start] = so_far * along + nearest_node(state[deviation_row - 3 + axis, i], along)
    rows = table_rows(model, schedule, step, at.PRICE_ROWS)
    draw_nodes(chain, rows, nodes, keys, FIRST_PRICE_COUNTER + step, envs)
    weather = chain[int(common(model, at.TERMS, at.PRICE_WEATHER_ROWS)) :]  # all sites' are the first one's
    for i in envs:
        node = np.uint32(np.int32(nodes[i - envs.start]))
        for entry in range(4):
            state[np.uint64(deviation_row - 3 + entry), i] = weather[entry, node]
