"""One step's decision, as all the kernels see it.

The decision is x, the energy added to the battery before self-discharge. `dp_baseline.planning.step_cost` has its cost.
"""

from typing import NamedTuple

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper
from dp_baseline.planning.step_cost import (
    EDGE,
    TERM_COUNT,
    cost_at,
    fill_pieces,
    is_convex,
    lower_to_envelope,
    raise_to_majorant,
    read_terms,
    stretch_at,
)

# Columns of a step's row, after those of `Terms`. The upper bound's cost is exact round the x of ANCHOR.
# The last two are what a real-time deviation of 1 adds to the cost of a kW.
ON_PEAK, RETENTION, GRID_TOP, ANCHOR, IMPORT_PER_DEVIATION, EXPORT_PER_DEVIATION = range(TERM_COUNT, TERM_COUNT + 6)
# Columns of a step's `weather`, which has a row for each node.
NET_LOAD, SOLAR, DEVIATION = range(3)


class Stage(NamedTuple):
    """A step at one net load. `on_peak` is 1 if the first peak can rise in this step, plus 2 if the second can."""

    net_kw: float
    on_peak: float
    retention: float
    grid_top_kwh: float
    lowest_x_kwh: float
    highest_x_kwh: float
    kwh_per_charge_kw: float
    kwh_per_discharge_kw: float
    charge_kw_per_kwh: float
    discharge_kw_per_kwh: float
    import_cost_per_kw: float
    pieces: Floats
    piece_count: int


@helper
def true_stage(row: Floats, node: Floats, pieces: Floats) -> Stage:
    """`pieces` is scratch, which the stage keeps."""
    net_kw = node[NET_LOAD]
    terms = read_terms(row, row[IMPORT_PER_DEVIATION] * node[DEVIATION], row[EXPORT_PER_DEVIATION] * node[DEVIATION])
    count = fill_pieces(terms, net_kw, node[SOLAR], pieces)
    return Stage(
        net_kw,
        row[ON_PEAK],
        row[RETENTION],
        row[GRID_TOP],
        pieces[EDGE, 0],
        pieces[EDGE, count],
        terms.kwh_per_charge_kw,
        terms.kwh_per_discharge_kw,
        1 / terms.kwh_per_charge_kw,
        1 / terms.kwh_per_discharge_kw,
        terms.import_cost_per_kw,
        pieces,
        count,
    )


@helper
def stage_from_above(row: Floats, node: Floats, pieces: Floats) -> Stage:
    """With a convex cost that is never below the true one."""
    stage = true_stage(row, node, pieces)
    if not is_convex(pieces, stage.piece_count):
        raise_to_majorant(pieces, stage.piece_count, stretch_at(pieces, stage.piece_count, row[ANCHOR]))
    return stage


@helper
def stage_from_below(row: Floats, node: Floats, pieces: Floats) -> Stage:
    """With a convex cost that is never above the true one."""
    stage = true_stage(row, node, pieces)
    if not is_convex(pieces, stage.piece_count):
        lower_to_envelope(pieces, stage.piece_count)
    return stage


@helper
def x_drawing(stage: Stage, drawn_kw: float) -> float:
    return added_kwh(stage, drawn_kw - stage.net_kw)


@helper
def added_kwh(stage: Stage, battery_kw: float) -> float:
    return battery_kw * (stage.kwh_per_charge_kw if battery_kw > 0 else stage.kwh_per_discharge_kw)


@helper
def kw_per_kwh(stage: Stage, x_kwh: float) -> float:
    return stage.charge_kw_per_kwh if x_kwh > 0 else stage.discharge_kw_per_kwh


@helper
def grid_kw(stage: Stage, x_kwh: float) -> float:
    """Before any curtailment, which never touches a draw that could raise a peak."""
    return stage.net_kw + x_kwh * kw_per_kwh(stage, x_kwh)


@helper
def step_cost(stage: Stage, x_kwh: float) -> float:
    return cost_at(stage.pieces, stage.piece_count, x_kwh)


@helper
def cell_of(nodes: Floats, value: float) -> int:
    """The index of the cell that holds `value`, or of the nearest end cell."""
    low, high = 0, len(nodes) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if nodes[middle] <= value:
            low = middle
        else:
            high = middle
    return low


@helper
def on_lower_diagonal(
    v00: float, v01: float, v10: float, v11: float, along_peak: float, along_energy: float
) -> tuple[float, float, float]:
    """Value and both slopes in a unit cell, v[peak][energy], split along its lower diagonal.

    This is the lowest convex combination of the corners, so the tightest upper bound that they give.
    """
    twist = v11 - v10 - v01 + v00
    energy_slope = v01 - v00
    peak_slope = v10 - v00
    value = v00
    if twist > 0:
        if along_peak + along_energy > 1:
            energy_slope = v11 - v10
            peak_slope = v11 - v01
            value = v00 - twist
    elif along_energy < along_peak:
        energy_slope += twist
    else:
        peak_slope += twist
    return value + along_energy * energy_slope + along_peak * peak_slope, peak_slope, energy_slope
