"""The Bellman backup by interpolation, at constant work for each state.

Values count the whole demand charge at the end, so a higher peak never helps. Then

    V(e, p) = min over p' >= p of G(e, p'),   G(e, p') = min over x with grid <= p' of cost(x) + W(e', p')

with W the expected next value. For each p' the best e + x is a target level for each linear piece
of the cost, clipped to the limits; V is a running minimum of G from the highest peak downward.
Each result is the value of a feasible action on an interpolated convex function: an upper bound.

Along e the decision alternates between a fixed x and a fixed target. Each such run is one loop over
neighbouring memory, with unsigned indices, so that it vectorises without gathers.
"""

import math

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel
from dp_baseline.planning.step_cost import EDGE, SLOPE, cost_on
from dp_baseline.solver.kernels.stage import Stage, grid_kw, on_lower_diagonal, stage_from_above, step_cost, x_drawing


@helper
def _forced_value(stage: Stage, energy_kwh: float, peaks_kw: Floats, j: int, expected: Floats) -> float:
    """The value of discharging all that one can, when even that lifts the peak past level j."""
    x_kwh = max(stage.lowest_x_kwh, -energy_kwh)
    cells = expected.shape[1] - 1
    position = stage.retention * (energy_kwh + x_kwh) * cells / stage.grid_top_kwh
    i = min(int(position), cells - 1)
    peak_kw = grid_kw(stage, x_kwh)
    along_peak = (peak_kw - peaks_kw[j]) / (peaks_kw[j + 1] - peaks_kw[j])
    later, _, _ = on_lower_diagonal(
        expected[j, i], expected[j, i + 1], expected[j + 1, i], expected[j + 1, i + 1], along_peak, position - i
    )
    return step_cost(stage, x_kwh) + later


@helper
def make_convex(row: Floats) -> None:
    """Replace `row` by its lower convex hull, which is still an upper bound on a convex function.

    A minimum over peak levels has a non-convex point wherever the best level changes. Its chord is
    like choosing a level in between, and keeps the rows convex, which the targets rely on.
    """
    last_node = len(row) - 1
    rounding = 1e-14 * (abs(row[0]) + abs(row[last_node]))
    first, last = last_node, 0
    for i in range(last_node - 1):
        is_concave = row[i] + row[i + 2] < 2 * row[i + 1] - rounding
        first, last = min(first, i + 1 if is_concave else last_node), max(last, i + 1 if is_concave else 0)
    while first <= last:
        if row[first - 1] + row[first + 1] >= 2 * row[first] - rounding:
            first += 1
            continue
        left, right = first - 1, first + 1
        while True:
            rise, run = row[right] - row[left], right - left
            if left > 0 and (row[left] - row[left - 1]) * run > rise + rounding:
                left -= 1
            elif right < last_node and (row[right + 1] - row[right]) * run < rise - rounding:
                right += 1
            else:
                break
        slope = rise / run
        base = row[left]
        for i in range(1, run):
            row[np.uint64(left + i)] = base + i * slope
        first = right


@helper
def _target_node(later: Floats, cost_per_node: float) -> int:
    """The node from which one more is no longer worth its cost."""
    node = np.uint64(0)
    width = np.uint64(len(later))
    while width > 1:
        half = width >> np.uint64(1)
        probe = node + half
        node = probe if later[probe - np.uint64(1)] - later[probe] > cost_per_node else node
        width -= half
    return int(np.int64(node))


@helper
def fill_shifted(row: Floats, first: int, last: int, later: Floats, cost: float, shift: float, decay: float) -> None:
    """row[i] = cost + `later` interpolated at shift + (1 - decay) * i."""
    last_cell = len(later) - 2
    while first < last:
        position = shift + (1 - decay) * first
        cell = min(max(int(position), 0), last_cell)
        share = position - cell
        count = min(last - first, last_cell + 1 - cell)
        if share < decay * count:  # self-discharge carries the run into the cell below
            count = max(min(count, int(share / decay) + 1), 1)
        source = np.uint64(cell)
        target = np.uint64(first)
        for k in range(np.uint64(count)):
            left, right = later[source + k], later[source + k + np.uint64(1)]
            row[target + k] = cost + left + (share - decay * np.int32(k)) * (right - left)
        first += count


@helper
def fill_row(stage: Stage, highest_x: float, first: int, later: Floats, row: Floats) -> None:
    """G at one peak level, from node `first` up."""
    nodes = len(row)
    pieces = stage.pieces
    spacing_kwh = stage.grid_top_kwh / (nodes - 1)
    nodes_per_kwh = (nodes - 1) / stage.grid_top_kwh
    level_kwh = spacing_kwh / stage.retention
    decay = 1 - stage.retention
    x = highest_x
    for piece in range(stage.piece_count - 1, -1, -1):
        lower_x = min(pieces[EDGE, piece], x)
        slope = pieces[SLOPE, piece]
        if lower_x == x or (piece > 0 and slope - pieces[SLOPE, piece - 1] <= 1e-14 * abs(slope)):
            continue  # the piece is empty, or goes straight on into the next
        target = _target_node(later, slope * level_kwh)
        target_kwh = target * level_kwh
        last = min(max(math.ceil((target_kwh - x) * nodes_per_kwh), first), nodes)
        cost = cost_on(pieces, piece, x)
        fill_shifted(row, first, last, later, cost, x * nodes_per_kwh * stage.retention, decay)
        first, last = last, min(max(math.ceil((target_kwh - lower_x) * nodes_per_kwh), last), nodes)
        at_empty = cost + slope * (target_kwh - x) + later[target]
        per_node = slope * spacing_kwh
        for i in range(np.uint64(first), np.uint64(last)):
            row[i] = at_empty - per_node * np.int32(i)
        first = last
        x = lower_x
    fill_shifted(row, first, nodes, later, cost_on(pieces, 0, x), x * nodes_per_kwh * stage.retention, decay)


@kernel
def back_up(
    stage_row: Floats,
    weather: Floats,
    peaks_kw: Floats,
    expected: Floats,
    values: Floats,
    forced: Floats,
    pieces: Floats,
) -> None:
    """One Bellman step for a block of weather nodes:

        values[w, j, i] = min over x of cost(grid) + W_w(retention * (e_i + x), max(p_j, grid))

    with grid = node w's net load + the battery's power for x, and W_w = expected[w], interpolated. Off-peak the
    peak stays at p_j. Energy nodes e_i are even, from 0 to the stage's top.

    Shapes: `stage_row` a step's row; `weather` (weather, 3); `peaks_kw` (peak), rising; `expected` and
    `values` (weather, peak, energy); `forced` (energy) and `pieces`, scratch.
    """
    levels, nodes = expected.shape[1:]
    for w in range(len(weather)):
        stage = stage_from_above(stage_row, weather[w], pieces)
        spacing_kwh = stage.grid_top_kwh / (nodes - 1)
        infeasible = 0  # nodes with too little energy to stay under the current level
        for j in range(levels - 1, -1, -1):
            row = values[w, j]
            highest_x = stage.highest_x_kwh
            if stage.on_peak:
                highest_x = min(highest_x, x_drawing(stage, peaks_kw[j]))
                known = infeasible
                short = min(math.ceil(-highest_x / spacing_kwh), nodes)
                infeasible = nodes if highest_x < stage.lowest_x_kwh else max(short, 0)
                for i in range(known, infeasible):
                    forced[i] = _forced_value(stage, i * spacing_kwh, peaks_kw, j, expected[w])
                for i in range(infeasible):
                    row[i] = forced[i]
            if infeasible < nodes:
                fill_row(stage, highest_x, infeasible, expected[w, j], row)
            if highest_x < stage.highest_x_kwh and j < levels - 1:  # a cap that cannot bind is not worth raising
                above = values[w, j + 1]
                for i in range(nodes):
                    row[i] = min(row[i], above[i])
                make_convex(row)


@kernel
def compress(expected: Floats, table: np.ndarray, offsets: Floats) -> None:
    """table[w, j, i] = expected[w, j, i * stride] - offsets[w], as float32. The offset saves the slopes' digits.

    Shapes: `expected` (weather, peak, energy); `table` (weather, peak, (energy - 1) / stride + 1); `offsets` (weather).
    """
    stride = (expected.shape[2] - 1) // (table.shape[2] - 1)
    for w in range(expected.shape[0]):
        offset = offsets[w] = expected[w, 0, expected.shape[2] // 2]
        for j in range(expected.shape[1]):
            if stride == 1:  # apart, so that it vectorises
                for i in range(table.shape[2]):
                    table[w, j, i] = expected[w, j, i] - offset
            else:
                for i in range(table.shape[2]):
                    table[w, j, i] = expected[w, j, i * stride] - offset


@kernel
def regrid(rows: Floats, regridded: Floats) -> None:
    """Interpolate each row onto other even nodes. One count of cells is a multiple of the other."""
    cells, new_cells = rows.shape[1] - 1, regridded.shape[1] - 1
    for r in range(len(rows)):
        if new_cells < cells:
            for i in range(new_cells):
                regridded[r, i] = rows[r, i * (cells // new_cells)]
        else:
            parts = new_cells // cells
            for i in range(cells):
                rise = (rows[r, i + 1] - rows[r, i]) / parts
                for k in range(parts):
                    regridded[r, i * parts + k] = rows[r, i] + k * rise
        regridded[r, new_cells] = rows[r, cells]
