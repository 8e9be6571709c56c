"""One step of lookahead on the solved tables, for batches of continuous states."""

import numpy as np

from batt_env.frozen import Floats
from batt_env.simulation.observation import States
from dp_baseline.solver.kernels import decide as columns
from dp_baseline.solver.kernels.decide import decide
from dp_baseline.solver.recursion import Tables
from dp_baseline.threads import workers

_SMALLEST_SHARE = 400  # states for which another thread is worth starting


def look_ahead(tables: Tables, states: States, battery_kw: Floats | None = None) -> tuple[Floats, Floats]:
    """Battery power, the best unless given, and the expected bill still to come after choosing it."""
    grid = tables.grid
    count = len(states.step)
    peak_kw = np.maximum(states.peaks_kw.max(axis=1, initial=0.0), 0.0)
    queries = np.column_stack(
        [
            states.energy_kwh,
            peak_kw,
            states.net_load_kw,
            np.full(count, np.nan) if battery_kw is None else battery_kw,
            grid.weather.positions(np.minimum(states.step, tables.steps - 1), states.weather),
        ]
    )
    answers = np.zeros((count, 2))
    running = states.step < tables.steps
    for step in np.unique(states.step[running]):
        chosen = np.flatnonzero(states.step == step)
        answers[chosen] = _answer(tables, step, queries[chosen])
    paid = np.where(running, grid.charge.cost(peak_kw), 0.0)
    return answers[:, columns.CHOSEN_BATTERY], answers[:, columns.COST_TO_GO] - paid


def peak_slack(tables: Tables, states: States, battery_kw: Floats) -> Floats:
    """How far interpolating between peak nodes can overstate the bill, for actions that raise the peak.

    A convex function lies between its chord and the chords of the cells on either side, extended.
    """
    nodes_kw = tables.grid.peaks_kw
    drawn_kw = states.net_load_kw + battery_kw
    raising = np.array(tables.grid.charge.active)[states.step] & (drawn_kw > states.peaks_kw.max(axis=1, initial=0))
    slack = np.zeros(len(raising))
    if not raising.any():
        return slack
    padded_kw = np.concatenate([[-1.0], nodes_kw, [2 * nodes_kw[-1]]])
    cells = np.minimum(np.searchsorted(nodes_kw, drawn_kw[raising]), len(nodes_kw) - 1)
    around_kw = padded_kw[cells[:, None] + np.arange(-1, 3)]
    # With the load taken away the action raises nothing, and each node's value can be read.
    probes = States(*(np.repeat(field[raising], 4, axis=0) for field in states))
    power_kw = np.repeat(battery_kw[raising], 4)
    probes = probes._replace(load_kw=-power_kw, solar_kw=0 * power_kw, peaks_kw=around_kw.reshape(-1, 1))
    values = look_ahead(tables, probes, power_kw)[1].reshape(-1, 4) + tables.grid.charge.cost(around_kw)
    left, inside, right = (np.diff(values) / np.diff(around_kw)).T
    from_left = drawn_kw[raising] - around_kw[:, 1]
    from_right = around_kw[:, 2] - drawn_kw[raising]
    slack[raising] = np.maximum(np.minimum((inside - left) * from_left, (right - inside) * from_right), 0)
    return slack


def _answer(tables: Tables, step: int, queries: Floats) -> Floats:
    grid = tables.grid
    table = tables.at(step)
    answers = np.empty((len(queries), 2))
    corners = 2 ** len(grid.weather.shape)
    # Over many days a free reserve guards against surprises that the model lacks. Within one, an idle
    # battery loses less to the grid's error.
    keeps_reserve = tables.steps * grid.scenario.step_hours > 24
    problem = (
        grid.stages[step],
        grid.scenario.battery.capacity_kwh,
        keeps_reserve,
        grid.peaks_kw,
        grid.weather.shape,
        *table,
    )

    def answer_share(share: slice) -> None:
        decide(*problem, queries[share], answers[share], np.empty(corners, np.int64), np.empty(corners))

    threads = min(tables.threads, len(queries) // _SMALLEST_SHARE)
    if threads <= 1:
        answer_share(slice(None))
        return answers
    size = -(-len(queries) // threads)
    with workers(threads) as run_all:
        run_all(answer_share, [slice(first, first + size) for first in range(0, len(queries), size)])
    return answers
