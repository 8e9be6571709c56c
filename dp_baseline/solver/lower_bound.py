"""A bill that no policy can beat on the weather grid."""

import numpy as np

from dp_baseline.solver.grid import Block, Grid, expect
from dp_baseline.solver.kernels.lower import INTERCEPT, PEAK_SLOPE, SCRATCH_ROWS, back_up_planes
from dp_baseline.threads import workers


def lower_bill(grid: Grid, threads: int) -> float:
    weather_nodes, levels, all_nodes = grid.shape
    # Planes meet at a kink where interpolation rounds it off, so fewer energy nodes serve.
    nodes = max(all_nodes // 2, min(all_nodes, 65))
    later, expected, now = np.zeros((3, weather_nodes, 3, levels, nodes))
    from_kw, rises = grid.charge.hinges().T
    reached = grid.peaks_kw[:, None] >= from_kw
    later[:, PEAK_SLOPE] = (reached @ rises)[:, None]
    later[:, INTERCEPT] = -(reached @ (rises * from_kw))[:, None]

    def back_up_block(block: Block) -> None:
        expect(block, later, expected)
        net_kw = grid.weather.net_load_kw[step, block.rows]
        scratch = np.empty((SCRATCH_ROWS, nodes + 1))
        back_up_planes(grid.stages[step], net_kw, grid.peaks_kw, expected[block.rows], now[block.rows], scratch)

    with workers(threads) as run_all:
        for step in reversed(range(grid.scenario.steps)):
            run_all(back_up_block, grid.blocks(step))
            later, now = now, later
    start = grid.scenario.start
    heights = np.tensordot([1, start.energy_kwh, start.peak_kw], later[grid.weather.start_node], axes=1)
    return float(heights.max() - grid.charge.cost(start.peak_kw))
