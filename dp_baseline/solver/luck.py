"""How much of an episode's bill was luck: a control variate, which narrows a score's interval without biasing it.

After each step, luck is the value of the state that came, less its expectation over all that could have come. Both are
read from one table with the same weights, so the mean of their difference is exactly zero for any policy that cannot
see the future, and on any grid. A coarse grid therefore serves.
"""

from collections.abc import Sequence

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from dp_baseline.solver.grid import Block, Grid, expect
from dp_baseline.solver.peaks.axes import PeakAxes, peak_axes
from dp_baseline.threads import workers

_ENERGY_NODES = 17
_PEAK_NODES = 5


def luck_in_bills(grid: Grid, plays: Sequence[States], threads: int) -> Floats:
    """(play, episode), for states (step, episode) that the grid's own chain gave. Bad luck is positive."""
    states = States.joined(plays, axis=1)
    coarse = Grid(grid.scenario, grid.weather, _fewer_peaks(grid.peaks), _ENERGY_NODES)
    nodes = grid.nearest_nodes(states.weather)
    later = coarse.final_values()
    now, expected = np.empty_like(later), np.empty_like(later)
    luck = np.zeros(nodes.shape[1])

    def back_up_block(block: Block) -> None:
        expect(block, later, expected, now)
        coarse.peaks.back_up(coarse.step_at(step, block.rows), expected[block.rows], now[block.rows])

    with workers(threads) as run_all:
        for step in reversed(range(grid.scenario.steps)):
            run_all(back_up_block, coarse.blocks(step))
            places, weights = _corners(coarse, states.energy_kwh[step + 1], states.peaks_kw[step + 1])
            came, could_have = (
                table.reshape(len(table), -1)[nodes[at], places] for table, at in ((later, step + 1), (expected, step))
            )
            luck += (weights * (came - could_have)).sum(axis=0)
            later, now = now, later
    return luck.reshape(len(plays), -1)


def _fewer_peaks(peaks: PeakAxes) -> PeakAxes:
    """The two highest nodes stay, since no draw may pass them."""
    kept_kw = [np.union1d(each[: -2 : max(len(each) // _PEAK_NODES, 1)], each[-2:]) for each in peaks.nodes_kw]
    return peak_axes(peaks.charges, kept_kw)


def _corners(grid: Grid, energy_kwh: Floats, peaks_kw: Floats) -> tuple[np.ndarray, Floats]:
    """Places in a weather node's flattened table, and their weights: (2, states). The peaks take the nearest row."""
    rows = grid.peaks.nearest_rows(peaks_kw)
    count = len(grid.energies_kwh)
    position = np.interp(energy_kwh, grid.energies_kwh, np.arange(count))
    below = np.minimum(position.astype(int), count - 2)
    return rows * count + below + np.array([[0], [1]]), np.array([below + 1 - position, position - below])
