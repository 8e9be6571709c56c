"""A bill that no policy can beat on the weather grid."""

import numpy as np

from batt_env.common.frozen import Floats
from dp_baseline.solver.grid import Block, Grid, expect
from dp_baseline.solver.kernels.lower import INTERCEPT, PEAK_SLOPE
from dp_baseline.solver.resting import runs_backward
from dp_baseline.threads import workers


def lower_bill(grid: Grid, threads: int) -> float:
    """Outside the peak steps one row of planes serves, with no slope in the peak."""
    start = grid.scenario.start
    start_peaks_kw = np.full(len(grid.peaks.charges), start.peak_kw)
    narrow = grid.without_peaks()
    flat = np.zeros((grid.weather.size, PEAK_SLOPE + 1, 2, _energy_nodes(grid)))
    flat = _back_through(narrow, range(grid.peak_steps.stop, grid.scenario.steps), flat, threads)
    planes = _back_through(grid, grid.peak_steps, _with_demand_charges(grid, flat), threads)
    at_start = planes[:, :, grid.peaks.row_at(start.peak_kw)]
    flat[:, :PEAK_SLOPE] = at_start[:, :PEAK_SLOPE, None]
    flat[:, INTERCEPT] += (start_peaks_kw @ at_start[:, PEAK_SLOPE:])[:, None]
    flat = _back_through(narrow, range(grid.peak_steps.start), flat, threads)
    heights = [1, start.energy_kwh] @ flat[grid.weather.start_node, :PEAK_SLOPE, 0]
    return float(heights.max() - grid.peaks.paid(start_peaks_kw))


def _energy_nodes(grid: Grid) -> int:
    """Planes meet at a kink where interpolation rounds it off, so fewer nodes serve than for the upper bound."""
    all_nodes = grid.shape[2]
    if len(grid.peaks.charges) == 1:
        return max(all_nodes // 2, min(all_nodes, 65))
    return max(all_nodes // 4 + 1, min(all_nodes // 2 + 1, 33))


def _with_demand_charges(grid: Grid, flat: Floats) -> Floats:
    peaks = grid.peaks
    planes = np.empty((len(flat), PEAK_SLOPE + len(peaks.charges), grid.shape[1], flat.shape[-1]))
    planes[:, :PEAK_SLOPE] = flat[:, :PEAK_SLOPE, :1]
    for axis, charge in enumerate(peaks.charges):
        from_kw, rises = charge.convex.hinges().T
        reached = peaks.levels_kw[:, axis, None] >= from_kw
        planes[:, PEAK_SLOPE + axis] = (reached @ rises)[:, None]
        planes[:, INTERCEPT] += charge.base_cost - (reached @ (rises * from_kw))[:, None]
    return planes


def _back_through(grid: Grid, steps: range, later: Floats, threads: int) -> Floats:
    """The planes at the first of the steps. `later` is overwritten."""
    expected = np.empty_like(later)
    now = np.empty_like(later)

    def back_up_block(block: Block) -> None:
        expect(block, later, expected, now)
        grid.peaks.back_up_planes(grid.step_at(step, block.rows), expected[block.rows], now[block.rows])

    with workers(threads) as run_all:
        for run in runs_backward(steps, grid.rests):
            step = run.steps.start
            if run.rests:
                grid.cross(run.steps, later, now, now[:, INTERCEPT], run_all)
            else:
                run_all(back_up_block, grid.blocks(step))
            later, now = now, later
    return later
