"""One step's decision, as all the kernels see it.

The decision is x, the energy added to the battery before self-discharge. In x the cost of a step
is convex and has at most three linear pieces, which meet where the battery and the grid are idle.
"""

from typing import NamedTuple

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper


class Stage(NamedTuple):
    """`on_peak` is 1 if the first peak can rise in this step, plus 2 if the second can."""

    import_cost_per_kw: float
    export_cost_per_kw: float
    on_peak: float
    retention: float
    grid_top_kwh: float
    lowest_x_kwh: float
    highest_x_kwh: float
    kwh_per_charge_kw: float
    kwh_per_discharge_kw: float
    charge_kw_per_kwh: float
    discharge_kw_per_kwh: float
    wear_cost_per_kw: float


class Pieces(NamedTuple):
    """The cost's slopes in x, rising, and the two values of x at which they change."""

    low_slope: float
    middle_slope: float
    high_slope: float
    low_kink_kwh: float
    high_kink_kwh: float


@helper
def read_stage(row: Floats) -> Stage:
    """Python passes a stage as an array, which numba types far faster than a named tuple."""
    return Stage(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8], row[9], row[10], row[11])


@helper
def added_kwh(stage: Stage, battery_kw: float) -> float:
    return battery_kw * (stage.kwh_per_charge_kw if battery_kw > 0 else stage.kwh_per_discharge_kw)


@helper
def kw_per_kwh(stage: Stage, x_kwh: float) -> float:
    return stage.charge_kw_per_kwh if x_kwh > 0 else stage.discharge_kw_per_kwh


@helper
def grid_kw(stage: Stage, net_kw: float, x_kwh: float) -> float:
    return net_kw + x_kwh * kw_per_kwh(stage, x_kwh)


@helper
def cost_per_kw(stage: Stage, drawn_kw: float) -> float:
    return stage.import_cost_per_kw if drawn_kw > 0 else stage.export_cost_per_kw


@helper
def wear_per_kw(stage: Stage, x_kwh: float) -> float:
    """How the wear changes with the battery's power: it falls as a discharge shrinks."""
    return -stage.wear_cost_per_kw if x_kwh < 0 else 0.0


@helper
def step_cost(stage: Stage, net_kw: float, x_kwh: float) -> float:
    battery_kw = x_kwh * kw_per_kwh(stage, x_kwh)
    drawn_kw = net_kw + battery_kw
    return drawn_kw * cost_per_kw(stage, drawn_kw) + battery_kw * wear_per_kw(stage, x_kwh)


@helper
def cost_slope(stage: Stage, drawn_kw: float, x_kwh: float) -> float:
    """Of the step's cost, for each kW more at the battery."""
    return cost_per_kw(stage, drawn_kw) + wear_per_kw(stage, x_kwh)


@helper
def cost_pieces(stage: Stage, net_kw: float) -> Pieces:
    grid_idle_kwh = added_kwh(stage, -net_kw)
    return Pieces(
        (stage.export_cost_per_kw - stage.wear_cost_per_kw) * stage.discharge_kw_per_kwh,
        cost_slope(stage, net_kw, grid_idle_kwh) * kw_per_kwh(stage, grid_idle_kwh),
        stage.import_cost_per_kw * stage.charge_kw_per_kwh,
        min(grid_idle_kwh, 0.0),
        max(grid_idle_kwh, 0.0),
    )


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
