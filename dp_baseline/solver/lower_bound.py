"""A bill that no policy can beat on the weather grid."""

import numpy as np

from dp_baseline.solver.grid import Block, Grid, expect
from dp_baseline.solver.kernels.lower import INTERCEPT, PEAK_SLOPE
from dp_baseline.threads import workers


def lower_bill(grid: Grid, threads: int) -> float:
    weather_nodes, levels, all_nodes = grid.shape
    peaks = grid.peaks
    # Planes meet at a kink where interpolation rounds it off, so fewer energy nodes serve.
    if len(peaks.charges) == 1:
        nodes = max(all_nodes // 2, min(all_nodes, 65))
    else:
        nodes = max(all_nodes // 4 + 1, min(all_nodes // 2 + 1, 33))
    later, expected, now = np.zeros((3, weather_nodes, PEAK_SLOPE + len(peaks.charges), levels, nodes))
    for axis, charge in enumerate(peaks.charges):
        from_kw, rises = charge.convex.hinges().T
        reached = peaks.levels_kw[:, axis, None] >= from_kw
        later[:, PEAK_SLOPE + axis] = (reached @ rises)[:, None]
        later[:, INTERCEPT] += charge.base_cost - (reached @ (rises * from_kw))[:, None]

    def back_up_block(block: Block) -> None:
        expect(block, later, expected)
        net_kw = grid.weather.net_load_kw[step, block.rows]
        peaks.back_up_planes(grid.stages[step], net_kw, expected[block.rows], now[block.rows])

    with workers(threads) as run_all:
        for step in reversed(range(grid.scenario.steps)):
            run_all(back_up_block, grid.blocks(step))
            later, now = now, later
    start = grid.scenario.start
    start_peaks_kw = np.full(len(peaks.charges), start.peak_kw)
    heights = np.tensordot([1, start.energy_kwh, *start_peaks_kw], later[grid.weather.start_node], axes=1)
    return float(heights.max() - peaks.paid(start_peaks_kw))
