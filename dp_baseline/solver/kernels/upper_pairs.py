"""The Bellman backup by interpolation for two running peaks, still at constant work for each state.

    V(e, p, q) = min over p' >= p and q' >= q of G(e, p', q')

where G caps the draw at the lower of the peaks that can rise. Only raising that one can help, or both
where they are nearly level. So V is again a running minimum, from the highest pair downward.
"""

import math

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel
from dp_baseline.solver.kernels.pairs import Pairs, cap_kw, in_simplex, rising_peaks
from dp_baseline.solver.kernels.stage import Stage, grid_kw, stage_from_above, step_cost, x_drawing
from dp_baseline.solver.kernels.upper import fill_row, make_convex


@helper
def _short_nodes(stage: Stage, highest_x: float, nodes: int) -> int:
    """How many energy nodes hold too little for any x up to `highest_x`."""
    if highest_x < stage.lowest_x_kwh:
        return nodes
    return min(math.ceil(max(-highest_x, 0.0) * (nodes - 1) / stage.grid_top_kwh), nodes)


@helper
def _share_of_cell(levels_kw: Floats, node: int, rises: bool, drawn_kw: float) -> float:
    if not rises or drawn_kw <= levels_kw[node]:
        return 0.0
    return (drawn_kw - levels_kw[node]) / (levels_kw[node + 1] - levels_kw[node])


@helper
def _forced_value(stage: Stage, energy_kwh: float, pairs: Pairs, i: int, j: int, later: Floats) -> float:
    """The value of discharging all that one can, when that draw lies in the cell above the pair (i, j)."""
    x_kwh = max(stage.lowest_x_kwh, -energy_kwh)
    cells = later.shape[1] - 1
    position = stage.retention * (energy_kwh + x_kwh) * cells / stage.grid_top_kwh
    k = min(int(position), cells - 1)
    drawn_kw = grid_kw(stage, x_kwh)
    first_rises, second_rises = rising_peaks(stage)
    along_first = _share_of_cell(pairs.first_kw, i, first_rises, drawn_kw)
    along_second = _share_of_cell(pairs.second_kw, j, second_rises, drawn_kw)
    value, _, _, _ = in_simplex(later, pairs.rows, i, j, k, along_first, along_second, k + 1 - position)
    return step_cost(stage, x_kwh) + value


@helper
def _lower_to(row: Floats, above: Floats) -> None:
    for k in range(len(row)):
        row[k] = min(row[k], above[k])


@kernel
def back_up_pairs(
    stage_row: Floats, weather: Floats, pair_arrays: tuple, expected: Floats, values: Floats, pieces: Floats
) -> None:
    """One Bellman step for a block of weather nodes. For the row r of the peaks (p, q):

        values[w, r, k] = min over x of cost(grid) + W_w(retention * (e_k + x), max(p, grid), max(q, grid))

    with grid = node w's net load + the battery's power for x, and W_w = expected[w], interpolated. A peak stays as it
    is outside its hours.

    Shapes: `stage_row` a step's row; `weather` (weather, 3); `pair_arrays` a `Pairs`; `expected` and
    `values` (weather, pair, energy); `pieces`, scratch.
    """
    pairs = Pairs(*pair_arrays)
    count, nodes = expected.shape[1:]
    for w in range(len(weather)):
        stage = stage_from_above(stage_row, weather[w], pieces)
        first_rises, second_rises = rising_peaks(stage)
        spacing_kwh = stage.grid_top_kwh / (nodes - 1)
        for r in range(count - 1, -1, -1):
            row = values[w, r]
            i = pairs.nodes[r, 0]
            j = pairs.nodes[r, 1]
            first_cap_kw = cap_kw(pairs.first_kw, i, first_rises)
            second_cap_kw = cap_kw(pairs.second_kw, j, second_rises)
            highest_x = x_drawing(stage, min(first_cap_kw, second_cap_kw))
            if highest_x >= stage.highest_x_kwh:  # a cap that cannot bind is not worth raising
                fill_row(stage, stage.highest_x_kwh, 0, expected[w, r], row)
                continue
            next_kw = min(cap_kw(pairs.first_kw, i + 1, first_rises), cap_kw(pairs.second_kw, j + 1, second_rises))
            beyond_cell = _short_nodes(stage, x_drawing(stage, next_kw), nodes)
            infeasible = _short_nodes(stage, highest_x, nodes)
            for k in range(beyond_cell):
                row[k] = np.inf
            for k in range(beyond_cell, infeasible):
                row[k] = _forced_value(stage, k * spacing_kwh, pairs, i, j, expected[w])
            if infeasible < nodes:
                fill_row(stage, highest_x, infeasible, expected[w, r], row)
            if first_cap_kw < next_kw:
                _lower_to(row, values[w, pairs.rows[i + 1, j]])
            if second_cap_kw < next_kw:
                _lower_to(row, values[w, pairs.rows[i, j + 1]])
            make_convex(row)
