"""The Bellman backup over a few given powers, for one running peak or two.

The value is then not convex, so each power is tried at each node, and the result bounds nothing.
"""

import math

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel
from dp_baseline.solver.kernels.pairs import Pairs, rising_peaks, rows_round
from dp_baseline.solver.kernels.stage import Stage, added_kwh, grid_kw, step_cost, true_stage
from dp_baseline.solver.kernels.upper import fill_shifted

# Rows of `scratch`, which has a column for each energy node.
_MIXED, _TRIED = range(2)
SCRATCH_ROWS = 2


@helper
def _peaks_after(stage: Stage, pairs: Pairs, row: int, x_kwh: float) -> tuple[bool, float, float]:
    """Whether this move raises a peak of that row, and both peaks then."""
    first_rises, second_rises = rising_peaks(stage)
    first_kw = pairs.first_kw[pairs.nodes[row, 0]]
    second_kw = pairs.second_kw[pairs.nodes[row, 1]]
    drawn_kw = grid_kw(stage, x_kwh)
    raises_first = first_rises and drawn_kw > first_kw
    raises_second = second_rises and drawn_kw > second_kw
    return (
        raises_first or raises_second,
        drawn_kw if raises_first else first_kw,
        drawn_kw if raises_second else second_kw,
    )


@helper
def _value_to_node(stage: Stage, pairs: Pairs, row: int, x_kwh: float, node: int, later: Floats) -> float:
    """Of a move that ends on this energy node."""
    raises, first_kw, second_kw = _peaks_after(stage, pairs, row, x_kwh)
    if not raises:
        return step_cost(stage, x_kwh) + later[row, node]
    rows, shares = rows_round(pairs, first_kw, second_kw)
    after = shares[0] * later[rows[0], node] + shares[1] * later[rows[1], node] + shares[2] * later[rows[2], node]
    return step_cost(stage, x_kwh) + after


@helper
def _nodes_with_room(stage: Stage, x_kwh: float, nodes: int) -> tuple[int, int]:
    """The first energy node from which the battery can make this move whole, and one past the last."""
    nodes_per_kwh = (nodes - 1) / stage.grid_top_kwh
    brim_kwh = stage.grid_top_kwh / stage.retention
    first = min(max(math.ceil(-x_kwh * nodes_per_kwh), 0), nodes)
    return first, max(min(math.floor((brim_kwh - x_kwh) * nodes_per_kwh) + 1, nodes), 0)


@helper
def _try_move(stage: Stage, pairs: Pairs, row: int, x_kwh: float, later: Floats, best: Floats, scratch: Floats) -> None:
    nodes = len(best)
    first, last = _nodes_with_room(stage, x_kwh, nodes)
    raises, first_kw, second_kw = _peaks_after(stage, pairs, row, x_kwh)
    after = later[row]
    if raises:
        rows, shares = rows_round(pairs, first_kw, second_kw)
        below, beside, above = later[rows[0]], later[rows[1]], later[rows[2]]
        after = scratch[_MIXED]
        for k in range(nodes):
            after[k] = shares[0] * below[k] + shares[1] * beside[k] + shares[2] * above[k]
    tried = scratch[_TRIED]
    shift = stage.retention * x_kwh * (nodes - 1) / stage.grid_top_kwh
    fill_shifted(tried, first, last, after, step_cost(stage, x_kwh), shift, 1 - stage.retention)
    for k in range(np.uint64(first), np.uint64(last)):
        best[k] = min(best[k], tried[k])


@helper
def _try_limits(stage: Stage, pairs: Pairs, row: int, later: Floats, best: Floats) -> None:
    """Where the strongest powers are cut short, they leave the battery exactly empty or full."""
    nodes = len(best)
    spacing_kwh = stage.grid_top_kwh / (nodes - 1)
    for k in range(_nodes_with_room(stage, stage.lowest_x_kwh, nodes)[0]):
        best[k] = min(best[k], _value_to_node(stage, pairs, row, -k * spacing_kwh, 0, later))
    brim_kwh = stage.grid_top_kwh / stage.retention
    for k in range(_nodes_with_room(stage, stage.highest_x_kwh, nodes)[1], nodes):
        best[k] = min(best[k], _value_to_node(stage, pairs, row, brim_kwh - k * spacing_kwh, nodes - 1, later))


@kernel
def back_up_few(
    stage_row: Floats,
    weather: Floats,
    pair_arrays: tuple,
    powers_kw: Floats,
    expected: Floats,
    values: Floats,
    scratch: Floats,
    pieces: Floats,
) -> None:
    """As `back_up_pairs`, with the battery's power one of `powers_kw`, cut as the environment cuts it.

    Shapes: `powers_kw` (actions), from full discharge to full charge; `scratch` (SCRATCH_ROWS, energy); the rest as
    there.
    """
    pairs = Pairs(*pair_arrays)
    for w in range(len(weather)):
        stage = true_stage(stage_row, weather[w], pieces)
        for row in range(expected.shape[1]):
            best = values[w, row]
            best[:] = np.inf
            for power_kw in powers_kw:
                x_kwh = min(max(added_kwh(stage, power_kw), stage.lowest_x_kwh), stage.highest_x_kwh)
                _try_move(stage, pairs, row, x_kwh, expected[w], best, scratch)
            _try_limits(stage, pairs, row, expected[w], best)
