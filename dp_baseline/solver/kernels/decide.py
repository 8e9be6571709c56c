"""The best action, and the value of any action, at states between the nodes."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel
from dp_baseline.planning.step_cost import EDGE, SLOPE, piece_at, stretch_end
from dp_baseline.solver.kernels.stage import (
    Stage,
    added_kwh,
    cell_of,
    grid_kw,
    kw_per_kwh,
    on_lower_diagonal,
    step_cost,
    true_stage,
)

# Columns of `queries`, followed by the weather's position on each axis of its grid.
ENERGY, PEAK, SECOND_PEAK, NET_LOAD, SOLAR, DEVIATION, BATTERY, WEATHER = range(8)
# Columns of `answers`.
CHOSEN_BATTERY, COST_TO_GO = range(2)

FLOAT32_ROUNDING = 2.0**-23
_NEGLIGIBLE_PRICE_SHARE = 1e-5
_HALVINGS = 26  # finer than a float32 action can tell


@helper
def weather_corners(query: Floats, shape: np.ndarray, corners: np.ndarray, weights: Floats) -> int:
    """Fill in the nodes round the weather and their multilinear weights; return how many."""
    corners[0] = 0
    weights[0] = 1.0
    count = 1
    for axis in range(len(shape)):
        position = min(max(query[WEATHER + axis], 0.0), shape[axis] - 1.0)
        below = int(position)
        share = position - below
        known = count
        for k in range(known):
            corners[k] = corners[k] * shape[axis] + below
            if share > 0:
                corners[count] = corners[k] + 1
                weights[count] = weights[k] * share
                weights[k] *= 1 - share
                count += 1
    return count


@helper
def search_range(stage: Stage, capacity_kwh: float, query: Floats, first: int, end: int) -> tuple[float, float, int]:
    """The lowest and highest x on pieces `first` to `end` - 1, and how often to halve between them.

    A given power leaves one x. Where those pieces hold none that is allowed, the lowest is above the highest.
    """
    energy_kwh = stored_kwh(query, capacity_kwh)
    low = max(stage.lowest_x_kwh, -energy_kwh)
    high = min(stage.highest_x_kwh, capacity_kwh / stage.retention - energy_kwh)
    halvings = _HALVINGS
    if not np.isnan(query[BATTERY]):
        low = high = min(max(added_kwh(stage, query[BATTERY]), low), high)
        halvings = 0
    return max(low, stage.pieces[EDGE, first]), min(high, stage.pieces[EDGE, end]), halvings


@helper
def stored_kwh(query: Floats, capacity_kwh: float) -> float:
    return min(max(query[ENERGY], 0.0), capacity_kwh)


@helper
def cost_slope(stage: Stage, x_kwh: float) -> float:
    return stage.pieces[SLOPE, piece_at(stage.pieces, stage.piece_count, x_kwh)]


@helper
def keep_if_better(stage: Stage, x_kwh: float, later: float, answer: Floats) -> None:
    cost = step_cost(stage, x_kwh) + later
    if cost < answer[COST_TO_GO]:
        answer[CHOSEN_BATTERY] = x_kwh * kw_per_kwh(stage, x_kwh)
        answer[COST_TO_GO] = cost


@helper
def goes_lower(stage: Stage, keeps_reserve: bool, x_kwh: float, slope: float, entry_per_kwh: float) -> bool:
    """Whether the best x lies below this one. `entry_per_kwh` is the size of the table's entries over a cell's."""
    rounding = FLOAT32_ROUNDING * entry_per_kwh
    if keeps_reserve:
        return slope > rounding + _NEGLIGIBLE_PRICE_SHARE * abs(stage.import_cost_per_kw) * stage.charge_kw_per_kwh
    return x_kwh > 0 if abs(slope) <= rounding else slope > 0


@helper
def _bisect(
    stage: Stage,
    keeps_reserve: bool,
    peaks_kw: Floats,
    table: np.ndarray,
    corners: np.ndarray,
    weights: Floats,
    energy: float,
    peak: float,
    span: tuple[float, float, int],
) -> tuple[float, float]:
    """The best x of a `search_range`, and the table's value after it."""
    low, high, halvings = span
    cells = table.shape[2] - 1
    cells_per_kwh = stage.retention * cells / stage.grid_top_kwh
    loaded_i = -1
    j = cell_of(peaks_kw, peak)
    v00 = v01 = v10 = v11 = x = later = 0.0
    for _ in range(halvings + 1):
        x = (low + high) / 2
        drawn = grid_kw(stage, x)
        raises_peak = stage.on_peak > 0 and drawn > peak
        new_peak = drawn if raises_peak else peak
        position = (energy + x) * cells_per_kwh
        i = min(int(position), cells - 1)
        if not peaks_kw[j] <= new_peak <= peaks_kw[j + 1]:
            loaded_i = -1
            j = cell_of(peaks_kw, new_peak)
        if i != loaded_i:
            loaded_i = i
            v00 = 0.0
            v01 = 0.0
            v10 = 0.0
            v11 = 0.0
            for k in range(len(corners)):
                v00 += weights[k] * table[corners[k], j, i]
                v01 += weights[k] * table[corners[k], j, i + 1]
                v10 += weights[k] * table[corners[k], j + 1, i]
                v11 += weights[k] * table[corners[k], j + 1, i + 1]
        # Above the top peak the last cell's slope goes on; above the top energy, more is worthless.
        cells_per_kw = 1 / (peaks_kw[j + 1] - peaks_kw[j])
        later, peak_slope, energy_slope = on_lower_diagonal(
            v00, v01, v10, v11, (new_peak - peaks_kw[j]) * cells_per_kw, min(position - i, 1.0)
        )
        slope = cost_slope(stage, x) + raises_peak * peak_slope * cells_per_kw * kw_per_kwh(stage, x)
        slope += (position <= cells) * energy_slope * cells_per_kwh
        entry = max(abs(v00), abs(v01), abs(v10), abs(v11)) if keeps_reserve else abs(v00)
        if goes_lower(stage, keeps_reserve, x, slope, entry * cells_per_kwh):
            high = x
        else:
            low = x
    return x, later


@kernel
def decide(
    stage_row: Floats,
    capacity_kwh: float,
    keeps_reserve: bool,
    peaks_kw: Floats,
    weather_shape: np.ndarray,
    table: np.ndarray,
    offsets: Floats,
    queries: Floats,
    answers: Floats,
    corners: np.ndarray,
    weights: Floats,
    pieces: Floats,
) -> None:
    """Answer each query with battery power and the cost to go, the whole demand charge included:

        Q(x) = cost(grid) + sum over corners k of weight_k * W_k(retention * (e + x), max(p, grid))

    with grid = the query's net load + the battery's power for x, and W_k = table[k] + offsets[k],
    interpolated. The corners are the nodes round the query's weather. Off-peak the peak stays at p.
    A query's battery power is clipped to the limits; NaN asks for the best, which bisection on the
    slope finds, along each convex stretch of the true cost. A slope within the table's rounding is a tie, which goes
    toward a full battery if it `keeps_reserve`, and else toward an idle one.

    Shapes: `stage_row` a step's row; `peaks_kw` (peak); `weather_shape` (axes); `table` (weather, peak, energy);
    `offsets` (weather); `queries` (n, WEATHER + axes); `answers` (n, 2); `corners` and `weights` (2^axes) and
    `pieces`, scratch.
    """
    for n in range(len(queries)):
        query = queries[n]
        count = weather_corners(query, weather_shape, corners, weights)
        stage = true_stage(stage_row, query[NET_LOAD:], pieces)
        energy = stored_kwh(query, capacity_kwh)
        answers[n, COST_TO_GO] = np.inf
        first = 0
        while first < stage.piece_count:
            end = stretch_end(pieces, stage.piece_count, first)
            span = search_range(stage, capacity_kwh, query, first, end)
            if span[0] <= span[1]:
                x, later = _bisect(
                    stage, keeps_reserve, peaks_kw, table, corners[:count], weights, energy, query[PEAK], span
                )
                keep_if_better(stage, x, later, answers[n])
            first = end
        for k in range(count):
            answers[n, COST_TO_GO] += weights[k] * offsets[corners[k]]
