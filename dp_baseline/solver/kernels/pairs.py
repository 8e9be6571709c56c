"""Two running peaks: where a pair of their levels is stored, and values between the pairs."""

from typing import NamedTuple

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper
from dp_baseline.solver.kernels.stage import Stage, cell_of


class Pairs(NamedTuple):
    """Row r of a table holds the peaks first_kw[i] and second_kw[j], for (i, j) = nodes[r].

    `rows[i, j]` is that pair's row, or if it is not stored, the row of a higher pair. A higher pair has a
    later row. `rows` has one more row and column, which repeat its last.
    """

    first_kw: Floats
    second_kw: Floats
    nodes: np.ndarray
    rows: np.ndarray


@helper
def rising_peaks(stage: Stage) -> tuple[bool, bool]:
    return stage.on_peak == 1 or stage.on_peak == 3, stage.on_peak >= 2


@helper
def cap_kw(levels_kw: Floats, node: int, rises: bool) -> float:
    """The draw that a level allows. There is no limit off-peak, nor past the last level."""
    return levels_kw[node] if rises and node < len(levels_kw) else np.inf


@helper
def _cell_and_share(levels_kw: Floats, peak_kw: float) -> tuple[int, float]:
    cell = cell_of(levels_kw, peak_kw)
    return cell, (peak_kw - levels_kw[cell]) / (levels_kw[cell + 1] - levels_kw[cell])


@helper
def rows_round(pairs: Pairs, first_kw: float, second_kw: float) -> tuple[tuple, tuple]:
    """Three rows whose peaks average to these, and their shares."""
    i, along_first = _cell_and_share(pairs.first_kw, first_kw)
    j, along_second = _cell_and_share(pairs.second_kw, second_kw)
    side = pairs.rows[i + 1, j] if along_first > along_second else pairs.rows[i, j + 1]
    rows = (pairs.rows[i, j], side, pairs.rows[i + 1, j + 1])
    shares = (1 - max(along_first, along_second), abs(along_first - along_second), min(along_first, along_second))
    return rows, shares


@helper
def in_simplex(
    table: np.ndarray, rows: np.ndarray, i: int, j: int, k: int, along_first: float, along_second: float, emptier: float
) -> tuple[float, float, float, float]:
    """Value, and rise across the cell along each of the three shares, in the cell (i, j, k) of peaks and energy.

    `emptier` runs from energy node k + 1 down to k. The cell is cut into six tetrahedra round the diagonal that
    raises both peaks and spends energy, since the value's ridges run that way. The result is a convex combination
    of four corners.
    """
    first_turn = int(along_second > along_first) + int(emptier > along_first)
    second_turn = int(along_first >= along_second) + int(emptier > along_second)
    k += 1
    corner = start = float(table[rows[i, j], k])
    first_rise = second_rise = emptier_rise = 0.0
    for turn in range(3):
        i += turn == first_turn
        j += turn == second_turn
        k -= turn != first_turn and turn != second_turn
        rise = table[rows[i, j], k] - corner
        corner += rise
        if turn == first_turn:
            first_rise = rise
        elif turn == second_turn:
            second_rise = rise
        else:
            emptier_rise = rise
    value = start + along_first * first_rise + along_second * second_rise + emptier * emptier_rise
    return value, first_rise, second_rise, emptier_rise
