"""The best action, and the value of any action, between the nodes of two running peaks."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import kernel
from dp_baseline.solver.kernels import decide as at
from dp_baseline.solver.kernels.decide import goes_lower, search_range, weather_corners
from dp_baseline.solver.kernels.pairs import Pairs, in_simplex, rising_peaks
from dp_baseline.solver.kernels.stage import cell_of, cost_slope, grid_kw, kw_per_kwh, read_stage, step_cost


@kernel
def decide_pairs(
    stage_row: Floats,
    capacity_kwh: float,
    keeps_reserve: bool,
    pair_arrays: tuple,
    weather_shape: np.ndarray,
    table: np.ndarray,
    offsets: Floats,
    queries: Floats,
    answers: Floats,
    corners: np.ndarray,
    weights: Floats,
) -> None:
    """As `decide`, with `pair_arrays` a `Pairs` and `table` (weather, pair, energy):

    Q(x) = cost(grid) + sum over corners c of weight_c * W_c(retention * (e + x), max(p, grid), max(q, grid))
    """
    stage = read_stage(stage_row)
    first_kw, second_kw, _, rows = Pairs(*pair_arrays)
    first_rises, second_rises = rising_peaks(stage)
    cells = table.shape[2] - 1
    cells_per_kwh = stage.retention * cells / stage.grid_top_kwh
    for n in range(len(queries)):
        query = queries[n]
        count = weather_corners(query, weather_shape, corners, weights)
        energy = min(max(query[at.ENERGY], 0.0), capacity_kwh)
        low, high, halvings = search_range(stage, capacity_kwh, energy, query[at.BATTERY])
        x = cost = 0.0
        for _ in range(halvings + 1):
            x = (low + high) / 2
            drawn = grid_kw(stage, query[at.NET_LOAD], x)
            raises_first = first_rises and drawn > query[at.PEAK]
            raises_second = second_rises and drawn > query[at.SECOND_PEAK]
            first = drawn if raises_first else query[at.PEAK]
            second = drawn if raises_second else query[at.SECOND_PEAK]
            i = cell_of(first_kw, first)
            j = cell_of(second_kw, second)
            first_cells_per_kw = 1 / (first_kw[i + 1] - first_kw[i])
            second_cells_per_kw = 1 / (second_kw[j + 1] - second_kw[j])
            along_first = (first - first_kw[i]) * first_cells_per_kw
            along_second = (second - second_kw[j]) * second_cells_per_kw
            position = (energy + x) * cells_per_kwh
            k = min(int(position), cells - 1)
            emptier = max(k + 1 - position, 0.0)
            cost = step_cost(stage, query[at.NET_LOAD], x)
            per_kw = cost_slope(stage, drawn, x)
            per_kwh = entry = 0.0
            for c in range(count):
                values = table[corners[c]]
                later, first_rise, second_rise, emptier_rise = in_simplex(
                    values, rows, i, j, k, along_first, along_second, emptier
                )
                cost += weights[c] * (later + offsets[corners[c]])
                per_kw += weights[c] * raises_first * first_rise * first_cells_per_kw
                per_kw += weights[c] * raises_second * second_rise * second_cells_per_kw
                per_kwh -= weights[c] * (position <= cells) * emptier_rise * cells_per_kwh
                entry = max(entry, abs(later))
            if goes_lower(stage, keeps_reserve, x, per_kw * kw_per_kwh(stage, x) + per_kwh, entry * cells_per_kwh):
                high = x
            else:
                low = x
        answers[n, at.CHOSEN_BATTERY] = x * kw_per_kwh(stage, x)
        answers[n, at.COST_TO_GO] = cost
