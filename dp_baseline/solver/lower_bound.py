"""A bill that no policy can beat on the weather grid."""

from typing import NamedTuple

import numpy as np

from batt_env.common.frozen import Floats
from dp_baseline.solver.blocks import Block, expect
from dp_baseline.solver.grid import Grid, shaped
from dp_baseline.solver.kernels.lower import INTERCEPT, PEAK_SLOPE
from dp_baseline.solver.resting import runs_backward
from dp_baseline.threads import workers

_FEWEST_PLANES = 5


class _Thinning(NamedTuple):
    """How closely the number of planes follows a step's detail, and how they crowd where values bend most."""

    keenness: float
    toward_empty: float
    toward_ends: float


# By the number of peaks. Any choice gives a true bound, and these gave the tightest for the time on the plants.
_THINNINGS = {1: _Thinning(1.0, 1.15, 0.06), 2: _Thinning(1.5, 1.0, 0.07)}


def lower_bill(grid: Grid, threads: int) -> float:
    """Outside the peak steps one row of planes serves, with no slope in the peak."""
    start = grid.scenario.start
    start_peaks_kw = np.full(len(grid.peaks.charges), start.peak_kw)
    narrow = grid.without_peaks()
    flat = np.zeros((grid.weather.size, PEAK_SLOPE + 1, 2, _energy_nodes(grid)))
    flat = _back_through(narrow, range(grid.peak_steps.stop, grid.scenario.steps), flat, threads)
    charges = _charge_planes(grid)
    planes = np.zeros((len(flat), *charges.shape[:-1], flat.shape[-1]))
    planes[:, :PEAK_SLOPE] = flat[:, :PEAK_SLOPE, :1]
    planes += grid.weight_of_charge(grid.peak_steps.stop) * charges
    planes = _back_through(grid, grid.peak_steps, planes, threads, charges)
    at_start = planes[:, :, grid.peaks.row_at(start.peak_kw)]
    flat = np.zeros((*flat.shape[:-1], at_start.shape[-1]))
    flat[:, :PEAK_SLOPE] = at_start[:, :PEAK_SLOPE, None]
    flat[:, INTERCEPT] += (start_peaks_kw @ at_start[:, PEAK_SLOPE:])[:, None]
    flat = _back_through(narrow, range(grid.peak_steps.start), flat, threads)
    heights = [1, start.energy_kwh] @ flat[grid.weather.start_node, :PEAK_SLOPE, 0]
    return float(heights.max())


def _energy_nodes(grid: Grid) -> int:
    """Planes meet at a kink where interpolation rounds it off, so fewer nodes serve than for the upper bound."""
    all_nodes = grid.shape[2]
    if grid.weather.independent_factors:
        return max(all_nodes // 2, min(all_nodes, 24))
    if len(grid.peaks.charges) == 1:
        return max(all_nodes // 2, min(all_nodes, 65))
    return max(all_nodes // 4 + 1, min(all_nodes // 2 + 1, 37 if grid.is_thinned else 33))


def _charge_planes(grid: Grid) -> Floats:
    """The planes that touch the demand charges at each row's peaks: (entry, row, 1)."""
    peaks = grid.peaks
    planes = np.zeros((PEAK_SLOPE + len(peaks.charges), grid.shape[1], 1))
    planes[INTERCEPT, :, 0] = grid.row_charges
    for axis, charge in enumerate(peaks.charges):
        from_kw, rises = charge.convex.hinges().T
        prices_per_kw = (peaks.levels_kw[:, axis, None] >= from_kw) @ rises
        planes[PEAK_SLOPE + axis, :, 0] = prices_per_kw
        planes[INTERCEPT, :, 0] -= prices_per_kw * peaks.levels_kw[:, axis]
    return planes


def _planes_by_step(grid: Grid) -> list[Floats]:
    """Where each step's planes are aimed, as shares of the top energy."""
    most = _energy_nodes(grid)
    if not (grid.is_thinned or grid.weather.independent_factors):
        return [np.linspace(0, 1, most)] * grid.scenario.steps
    thinning = _THINNINGS[len(grid.peaks.charges)]
    counts = np.maximum(np.rint(most * grid.detail**thinning.keenness).astype(int), min(_FEWEST_PLANES, most))
    shares = {count: np.linspace(0, 1, count) ** thinning.toward_empty for count in np.unique(counts).tolist()}
    aims = {count: each - thinning.toward_ends * np.sin(2 * np.pi * each) for count, each in shares.items()}
    return [aims[count] for count in counts.tolist()]


def _back_through(grid: Grid, steps: range, later: Floats, threads: int, charges: Floats | float = 0.0) -> Floats:
    """The planes at the first of the steps. Each step makes as many as its detail asks for."""
    most = max(_energy_nodes(grid), later.shape[-1])  # the steps after the last peak may have made more
    aims_by_step = _planes_by_step(grid)
    held, free, for_expected = (np.empty(later.size // later.shape[-1] * most) for _ in range(3))

    def back_up_block(block: Block) -> None:
        expect(block, later, expected, now)
        grid.discount(step, expected[block.rows], charges)
        grid.peaks.back_up_planes(grid.step_at(step, block.rows), expected[block.rows], now[block.rows], aims)

    with workers(threads) as run_all:
        for run in runs_backward(steps, grid.rests):
            step = run.steps.start
            aims = aims_by_step[step]
            now = shaped(free, later, later.shape[-1] if run.rests else len(aims))
            expected = shaped(for_expected, later, later.shape[-1])
            if run.rests:
                grid.cross(run.steps, later, now, now[:, INTERCEPT], run_all)
            else:
                run_all(back_up_block, grid.blocks(step))
            later = now
            held, free = free, held
    return later
