"""The best action where the load is known, or nearly so.

The value then has sharp ridges, along which a higher peak makes up for less energy. One crosses many energy cells
between two levels of the peak, so within single cells it turns into a saw, and a search stops in any tooth. Mixing
the levels' rows at different energies follows the ridge instead. The backup mixes them so too, and that is why this
policy can earn the upper bound. It takes over ten times as long.
"""

import math
from typing import NamedTuple

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, rarely_called
from dp_baseline.solver.kernels import decide as at
from dp_baseline.solver.kernels.decide import FLOAT32_ROUNDING, goes_lower
from dp_baseline.solver.kernels.pairs import Pairs, rising_peaks, rows_round
from dp_baseline.solver.kernels.stage import Stage, grid_kw, step_cost, x_drawing

_GOLDEN = (math.sqrt(5) - 1) / 2
_CUTS_PER_HALVING = math.log(0.5) / math.log(_GOLDEN)


class Blend(NamedTuple):
    """A table (weather, row, energy), with the weather nodes round a state and their weights."""

    table: np.ndarray
    corners: np.ndarray
    weights: Floats


@helper
def _entry(blend: Blend, row: int, node: int) -> float:
    value = 0.0
    for c in range(len(blend.corners)):
        value += blend.weights[c] * blend.table[blend.corners[c], row, node]
    return value


@helper
def _rise(blend: Blend, row: int, cell: int) -> float:
    return _entry(blend, row, cell + 1) - _entry(blend, row, cell)


@helper
def _node_at_rise(blend: Blend, row: int, rise: float, low: int, high: int) -> int:
    """The first node from `low` to `high` after which the row rises by at least so much."""
    while low < high:
        middle = (low + high) // 2
        if _rise(blend, row, middle) < rise:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def _weighted(shares: tuple, values: tuple) -> float:
    return shares[0] * values[0] + shares[1] * values[1] + shares[2] * values[2]


@helper
def lowest_mixture(blend: Blend, rows: tuple, shares: tuple, position: float) -> float:
    """The least weighted sum of three convex rows, each read at its own energy, where those average to `position`.

    At that least sum all rise alike. Each turn tries the rise of one row's middle cell, and halves that row's range.
    """
    cells = blend.table.shape[2] - 1
    low = (0, 0, 0)
    high = (cells, cells, cells)
    rise = 0.0
    while low != high:
        widest = 0
        for k in range(1, 3):
            if high[k] - low[k] > high[widest] - low[widest]:
                widest = k
        middle = (low[widest] + high[widest]) // 2
        rise = _rise(blend, rows[widest], middle)
        nodes = (
            middle if widest == 0 else _node_at_rise(blend, rows[0], rise, low[0], high[0]),
            middle if widest == 1 else _node_at_rise(blend, rows[1], rise, low[1], high[1]),
            middle if widest == 2 else _node_at_rise(blend, rows[2], rise, low[2], high[2]),
        )
        short = position - _weighted(shares, nodes)
        if short < 0:
            high = nodes
        elif short <= shares[widest]:
            low = high = nodes
        else:
            low = (nodes[0] + (widest == 0), nodes[1] + (widest == 1), nodes[2] + (widest == 2))
    values = (_entry(blend, rows[0], low[0]), _entry(blend, rows[1], low[1]), _entry(blend, rows[2], low[2]))
    return _weighted(shares, values) + rise * (position - _weighted(shares, low))


@rarely_called
def _value_after(stage: Stage, pairs: Pairs, blend: Blend, energy: float, query: Floats, x: float) -> float:
    first_rises, second_rises = rising_peaks(stage)
    drawn = grid_kw(stage, x)
    first_kw = max(query[at.PEAK], drawn * first_rises)
    rows, shares = rows_round(pairs, first_kw, max(query[at.SECOND_PEAK], drawn * second_rises))
    cells = blend.table.shape[2] - 1
    position = min(stage.retention * (energy + x) / stage.grid_top_kwh, 1.0) * cells
    return lowest_mixture(blend, rows, shares, position)


@helper
def _golden_search(
    stage: Stage,
    keeps_reserve: bool,
    pairs: Pairs,
    blend: Blend,
    energy: float,
    query: Floats,
    span: tuple[float, float, int],
) -> tuple[float, float]:
    """It compares values, since a mixture's slope in the peak would magnify the table's rounding."""
    low, high, halvings = span
    left = high - _GOLDEN * (high - low)
    right = low + _GOLDEN * (high - low)
    after_left = _value_after(stage, pairs, blend, energy, query, left)
    after_right = _value_after(stage, pairs, blend, energy, query, right)
    for _ in range(math.ceil(halvings * _CUTS_PER_HALVING)):
        width = right - left
        if width <= 0:
            break
        slope = (step_cost(stage, right) + after_right - step_cost(stage, left) - after_left) / width
        if goes_lower(stage, keeps_reserve, (left + right) / 2, slope, abs(after_left) / width):
            high, right, after_right = right, left, after_left
            left = high - _GOLDEN * (high - low)
            after_left = _value_after(stage, pairs, blend, energy, query, left)
        else:
            low, left, after_left = left, right, after_right
            right = low + _GOLDEN * (high - low)
            after_right = _value_after(stage, pairs, blend, energy, query, right)
    return left, after_left


@rarely_called
def search_along_ridges(
    stage: Stage,
    keeps_reserve: bool,
    pairs: Pairs,
    blend: Blend,
    energy: float,
    query: Floats,
    span: tuple[float, float, int],
) -> tuple[float, float]:
    """The best x of a `search_range`, and the table's value after it.

    Each level's row errs by its own amount, which can hide the best in a flat valley. So it also tries raising a
    peak to each level, as the backup did.
    """
    low, high, _ = span
    best_x, best_later = _golden_search(stage, keeps_reserve, pairs, blend, energy, query, span)
    rises = rising_peaks(stage)
    for axis, levels_kw in enumerate((pairs.first_kw, pairs.second_kw)):
        for level_kw in levels_kw:
            x = x_drawing(stage, level_kw)
            if rises[axis] and level_kw > query[at.PEAK + axis] and low < x < high:
                later = _value_after(stage, pairs, blend, energy, query, x)
                gain = step_cost(stage, best_x) + best_later - step_cost(stage, x) - later
                if gain > FLOAT32_ROUNDING * abs(later):
                    best_x, best_later = x, later
    return best_x, best_later
