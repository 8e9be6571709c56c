"""The best action, and the value of any action, between the nodes of two running peaks."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel
from dp_baseline.planning.step_cost import stretch_end
from dp_baseline.solver.kernels import decide as at
from dp_baseline.solver.kernels.decide import (
    cost_slope,
    goes_lower,
    keep_if_better,
    search_range,
    stored_kwh,
    weather_corners,
)
from dp_baseline.solver.kernels.pairs import Pairs, in_simplex, rising_peaks
from dp_baseline.solver.kernels.ridges import Blend, search_along_ridges
from dp_baseline.solver.kernels.stage import Stage, cell_of, grid_kw, kw_per_kwh, true_stage


@helper
def _bisect(
    stage: Stage,
    keeps_reserve: bool,
    pairs: Pairs,
    blend: Blend,
    energy: float,
    query: Floats,
    span: tuple[float, float, int],
) -> tuple[float, float]:
    """The best x of a `search_range`, and the table's value after it."""
    low, high, halvings = span
    first_kw, second_kw, _, rows = pairs
    table, corners, weights = blend
    first_rises, second_rises = rising_peaks(stage)
    cells = table.shape[2] - 1
    cells_per_kwh = stage.retention * cells / stage.grid_top_kwh
    x = expected = 0.0
    for _ in range(halvings + 1):
        x = (low + high) / 2
        drawn = grid_kw(stage, x)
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
        per_kwh = cost_slope(stage, x)
        expected = per_kw = entry = 0.0
        for c in range(len(corners)):
            later, first_rise, second_rise, emptier_rise = in_simplex(
                table[corners[c]], rows, i, j, k, along_first, along_second, emptier
            )
            expected += weights[c] * later
            per_kw += weights[c] * raises_first * first_rise * first_cells_per_kw
            per_kw += weights[c] * raises_second * second_rise * second_cells_per_kw
            per_kwh -= weights[c] * (position <= cells) * emptier_rise * cells_per_kwh
            entry = max(entry, abs(later))
        if goes_lower(stage, keeps_reserve, x, per_kw * kw_per_kwh(stage, x) + per_kwh, entry * cells_per_kwh):
            high = x
        else:
            low = x
    return x, expected


@kernel
def decide_pairs(
    stage_row: Floats,
    capacity_kwh: float,
    keeps_reserve: bool,
    pair_arrays: tuple,
    along_ridges: bool,
    weather_shape: np.ndarray,
    table: np.ndarray,
    offsets: Floats,
    queries: Floats,
    answers: Floats,
    corners: np.ndarray,
    weights: Floats,
    pieces: Floats,
) -> None:
    """As `decide`, with `pair_arrays` a `Pairs` and `table` (weather, pair, energy):

    Q(x) = cost(grid) + sum over corners c of weight_c * W_c(retention * (e + x), max(p, grid), max(q, grid))

    W_c is interpolated within a cell, or else `along_ridges`.
    """
    pairs = Pairs(*pair_arrays)
    for n in range(len(queries)):
        query = queries[n]
        count = weather_corners(query, weather_shape, corners, weights)
        stage = true_stage(stage_row, query[at.NET_LOAD :], pieces)
        energy = stored_kwh(query, capacity_kwh)
        answers[n, at.COST_TO_GO] = np.inf
        first = 0
        while first < stage.piece_count:
            end = stretch_end(pieces, stage.piece_count, first)
            span = search_range(stage, capacity_kwh, query, first, end)
            if span[0] <= span[1]:
                blend = Blend(table, corners[:count], weights)
                if along_ridges:
                    x, later = search_along_ridges(stage, keeps_reserve, pairs, blend, energy, query, span)
                else:
                    x, later = _bisect(stage, keeps_reserve, pairs, blend, energy, query, span)
                keep_if_better(stage, x, later, answers[n])
            first = end
        for c in range(count):
            answers[n, at.COST_TO_GO] += weights[c] * offsets[corners[c]]
