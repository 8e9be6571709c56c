"""How much of an episode's bill was luck: a control variate, which narrows an interval without biasing it.

After each step, luck is the value of the state that came, less its expectation over all that could have come. Both are
read from one table with the same weights, so the mean of their difference is exactly zero for any policy that cannot
see the future, and on any grid. A coarse grid therefore serves.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from dp_baseline.episodes import Rollout
from dp_baseline.solver.blocks import Block
from dp_baseline.solver.grid import Grid
from dp_baseline.solver.lookahead import costs_of
from dp_baseline.solver.peaks.axes import PeakAxes, peak_axes
from dp_baseline.solver.recursion import Table
from dp_baseline.solver.resolution import Resolution
from dp_baseline.threads import core_count, workers

_MOST_QUESTIONS = 5e7  # states in which a policy is asked


class Guide(NamedTuple):
    """Whose values are read: the optimum's, or those of the policy that asks for `battery_kw`.

    The nearer they are to those of the policy that played, the more of its luck they catch.
    """

    energy_nodes: int
    peak_nodes: int
    battery_kw: Callable[[States], Floats] | None = None


ROUGH = Guide(17, 5)
CLOSE = Guide(33, 25)
IDLE = Guide(2, 25, lambda states: np.zeros(len(states.step)))


def own_guide(grid: Grid, battery_kw: Callable[[States], Floats]) -> Guide | None:
    """The finest for which the policy need not be asked too often."""
    for guide in (Guide(33, 12, battery_kw), Guide(17, 9, battery_kw), Guide(9, 9, battery_kw)):
        if grid.scenario.steps * _grid_for(guide, grid).states <= _MOST_QUESTIONS:
            return guide
    return None


def luck_in_bills(grid: Grid, rollouts: Sequence[Rollout], threads: int, guide: Guide) -> Floats:
    """(rollout, episode), in simulated weather, discounted as the grid is. Bad luck is positive."""
    states = States.joined([each.states for each in rollouts], axis=1)
    weights = np.hstack([grid.setting.weights(each) for each in rollouts])
    coarse = _grid_for(guide, grid)
    later = coarse.final_values()
    now, expected = np.empty_like(later), np.empty_like(later)
    luck = np.zeros(weights.shape[1])

    def back_up_block(block: Block) -> None:
        (coarse.expect_after if guide.battery_kw else coarse.back_up)(step, block, later, expected, now)

    with workers(threads) as run_all:
        for step in reversed(range(min(each.first_steps.min() for each in rollouts), grid.scenario.steps)):
            run_all(back_up_block, coarse.blocks(step))
            if guide.battery_kw:
                nodes = coarse.states_at(step)
                table = Table(expected.astype(np.float32), np.zeros(len(expected)))
                now[:] = costs_of(coarse, step, table, nodes, guide.battery_kw(nodes), threads).reshape(now.shape)
            if step + 1 < grid.scenario.steps:  # at the end, no weather counts
                coarse.discount(step, later, coarse.row_charges[:, None])
                corners = _corners(coarse, states.energy_kwh[step + 1], states.peaks_kw[step + 1])
                came, could_have = (functools.partial(_read, each, *corners) for each in (later, expected))
                weather, next_weather = states.weather[step : step + 2]
                luck += weights[step] * grid.weather.surprise(step, weather, next_weather, came, could_have)
            later, now = now, later
    return luck.reshape(len(rollouts), -1)


def luck_on_nodes(scenario: Scenario, peak_nodes_kw: Floats, rollouts: Sequence[Rollout]) -> Floats:
    """What the default solution's `luck` gives, from its one peak's nodes, with nothing else solved."""
    weather = scenario.process.finite_chain(Resolution.preset(scenario).weather_nodes)
    return luck_in_bills(Grid(scenario, weather, peak_nodes_kw, ROUGH.energy_nodes), rollouts, core_count(), ROUGH)


def _grid_for(guide: Guide, grid: Grid) -> Grid:
    peaks = _fewer_peaks(grid.peaks, guide.peak_nodes)
    setting = grid.setting.replace(discrete_actions=0)  # quicker, and luck hardly depends on them
    return Grid(grid.scenario, grid.weather, peaks, guide.energy_nodes, setting=setting)


def _fewer_peaks(peaks: PeakAxes, count: int) -> PeakAxes:
    """The two highest nodes stay, since no draw may pass them."""
    kept_kw = [np.union1d(each[: -2 : max(len(each) // count, 1)], each[-2:]) for each in peaks.nodes_kw]
    return peak_axes(peaks.charges, kept_kw)


def _corners(grid: Grid, energy_kwh: Floats, peaks_kw: Floats) -> tuple[np.ndarray, Floats]:
    """Places in a weather node's flattened table, and their weights: (2, states). The peaks take the nearest row."""
    rows = grid.peaks.nearest_rows(peaks_kw)
    count = len(grid.energies_kwh)
    position = np.interp(energy_kwh, grid.energies_kwh, np.arange(count))
    below = np.minimum(position.astype(int), count - 2)
    return rows * count + below + np.array([[0], [1]]), np.array([below + 1 - position, position - below])


def _read(table: Floats, places: np.ndarray, weights: Floats, nodes: np.ndarray) -> Floats:
    return (weights * table.reshape(len(table), -1)[nodes[..., None, :], places]).sum(axis=-2)
