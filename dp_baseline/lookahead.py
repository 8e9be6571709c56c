"""One step of lookahead on the solved tables, for batches of continuous states."""

import numpy as np

from batt_env.frozen import Floats
from batt_env.observation import States
from dp_baseline.kernels import decide as columns
from dp_baseline.kernels.decide import decide
from dp_baseline.tables import Tables
from dp_baseline.threads import workers

_SMALLEST_SHARE = 400  # states for which another thread is worth starting


def look_ahead(tables: Tables, states: States, battery_kw: Floats | None = None) -> tuple[Floats, Floats]:
    """Battery power, the best unless given, and the expected bill still to come after choosing it."""
    grid, count = tables.grid, len(states.step)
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


def _answer(tables: Tables, step: int, queries: Floats) -> Floats:
    grid, table = tables.grid, tables.at(step)
    answers, corners = np.empty((len(queries), 2)), 2 ** len(grid.weather.shape)
    problem = (grid.stages[step], grid.scenario.battery.capacity_kwh, grid.peaks_kw, grid.weather.shape, *table)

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
