"""One step of lookahead on the solved tables, for batches of continuous states."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from dp_baseline.planning.step_cost import PIECES_SHAPE
from dp_baseline.solver.episode_tables import EpisodeTables
from dp_baseline.solver.grid import Grid
from dp_baseline.solver.kernels import decide as columns
from dp_baseline.solver.recursion import Table, Tables
from dp_baseline.threads import run_in_shares

MOST_QUERIES = 1_000_000  # at a time
_SMALLEST_SHARE = 400  # states for which another thread is worth starting
_KNOWN_LOAD_RANGE = 0.15  # of the battery's power
_KNOWN_SHARE_OF_HOURS = 1 / 3


def has_ridges(grid: Grid) -> bool:
    """Whether the load is nearly known in many of a demand charge's hours. Otherwise its noise rounds them off."""
    if grid.setting.discrete_actions:  # to follow them takes a convex value
        return False
    range_kw = np.ptp(grid.weather.site_chain.net_load_kw[: grid.scenario.steps], axis=1)
    is_known = range_kw < _KNOWN_LOAD_RANGE * grid.scenario.battery.max_discharge_kw
    return any(is_known[hours].mean() >= _KNOWN_SHARE_OF_HOURS for hours in grid.peaks.on_peak.T if hours.any())


def look_ahead(
    tables: EpisodeTables, states: States, battery_kw: Floats | None = None, along_ridges: bool = False
) -> tuple[Floats, Floats]:
    """Battery power, the best unless given, and the expected cost of choosing it, with any demand charge paid."""
    own = states._replace(peaks_kw=tables.grid.peaks.read(states.peaks_kw))
    return _cost_to_go(tables, own, battery_kw, along_ridges)


def best_power_kw(tables: Tables, step: int, states: States) -> Floats:
    """For states at one of the tables' own steps."""
    own = states._replace(peaks_kw=tables.grid.peaks.read(states.peaks_kw))
    return _answer(tables, step, _queries(tables.grid, own, None))[:, columns.CHOSEN_BATTERY]


def _queries(grid: Grid, states: States, battery_kw: Floats | None) -> Floats:
    return np.column_stack(
        [
            states.energy_kwh,
            states.peaks_kw[:, [0, -1]],
            states.net_load_kw,
            states.solar_kw,
            grid.weather.deviations(states.weather),
            np.full(len(states.step), np.nan) if battery_kw is None else battery_kw,
            grid.weather.positions(np.minimum(states.step, grid.scenario.steps - 1), states.weather),
        ]
    )


def _cost_to_go(
    tables: EpisodeTables, states: States, battery_kw: Floats | None, along_ridges: bool = False
) -> tuple[Floats, Floats]:
    """For states with the solver's own peaks. The cost includes the whole demand charges."""
    grid = tables.grid
    queries = _queries(grid, states, battery_kw)
    answers = np.zeros((len(queries), 2))
    groups = tables.part_numbers(states.step, states.peaks_kw) * tables.steps + states.step
    groups[states.step >= tables.steps] = -1
    for group in np.unique(groups[groups >= 0]).tolist():
        chosen = np.flatnonzero(groups == group)
        part = tables.parts[group // tables.steps]
        if part.grid is not grid:
            queries[chosen, columns.PEAK] = 0.0
        answer = _answer_along_ridges if along_ridges and part.grid is grid else _answer
        answers[chosen] = answer(part, group % tables.steps, queries[chosen])
        if part is tables.parts.after:
            weight = grid.weight_of_charge(group % tables.steps)
            answers[chosen, columns.COST_TO_GO] += weight * grid.charge_on(states.peaks_kw[chosen])
    return answers[:, columns.CHOSEN_BATTERY], answers[:, columns.COST_TO_GO]


def peak_slack(tables: EpisodeTables, states: States, battery_kw: Floats) -> Floats:
    """How far interpolating between peak nodes can overstate the bill, for actions that raise a peak."""
    peaks = tables.grid.peaks
    drawn_kw = (states.net_load_kw + battery_kw)[:, None]
    peaks_kw = peaks.read(states.peaks_kw)
    raising = peaks.on_peak[states.step] & (drawn_kw > peaks_kw)
    # With the load taken away the action raises nothing, and the value at any peaks can be read.
    after = states._replace(
        load_kw=-battery_kw, solar_kw=0 * battery_kw, peaks_kw=np.where(raising, drawn_kw, peaks_kw)
    )
    slack = np.zeros(len(raising))
    for axis in np.flatnonzero(raising.any(axis=0)).tolist():
        chosen = raising[:, axis]
        slack[chosen] += _slack_along(tables, axis, after.take(chosen), battery_kw[chosen])
    return slack


def _slack_along(tables: EpisodeTables, axis: int, states: States, battery_kw: Floats) -> Floats:
    """A convex function lies between its chord and the chords of the cells on either side, extended."""
    nodes_kw = tables.grid.peaks.nodes_kw[axis]
    peak_kw = states.peaks_kw[:, axis]
    padded_kw = np.concatenate([[-1.0], nodes_kw, [2 * nodes_kw[-1]]])
    cells = np.minimum(np.searchsorted(nodes_kw, peak_kw), len(nodes_kw) - 1)
    around_kw = padded_kw[cells[:, None] + np.arange(-1, 3)]
    probes = States(*(np.repeat(field, 4, axis=0) for field in states))
    probes.peaks_kw[:, axis] = np.maximum(around_kw.ravel(), 0.0)
    values = _cost_to_go(tables, probes, np.repeat(battery_kw, 4))[1].reshape(-1, 4)
    left, inside, right = (np.diff(values) / np.diff(around_kw)).T
    from_left = peak_kw - around_kw[:, 1]
    from_right = around_kw[:, 2] - peak_kw
    return np.maximum(np.minimum((inside - left) * from_left, (right - inside) * from_right), 0)


def _answer_along_ridges(tables: Tables, step: int, queries: Floats) -> Floats:
    """Under a known load many episodes are in the same state, which is searched once."""
    as_bits = queries.view(np.int64)  # so that NaN equals NaN
    _, firsts, places = np.unique(as_bits, axis=0, return_index=True, return_inverse=True)
    return _decide(tables, step, queries[firsts], along_ridges=True)[places.ravel()]


def _answer(tables: Tables, step: int, queries: Floats) -> Floats:
    """With few actions, the best is the best of those. Of equals it is the nearest to idle."""
    powers_kw = tables.grid.powers_kw
    if not (len(powers_kw) and np.isnan(queries[:, columns.BATTERY]).all()):
        return _decide(tables, step, queries)
    powers_kw = powers_kw[np.argsort(np.abs(powers_kw), kind="stable")]
    answers = []
    for share in np.array_split(queries, len(queries) * len(powers_kw) // MOST_QUERIES + 1):
        tried = share.repeat(len(powers_kw), axis=0)
        tried[:, columns.BATTERY] = np.tile(powers_kw, len(share))
        costs = _decide(tables, step, tried)[:, columns.COST_TO_GO].reshape(-1, len(powers_kw))
        answers.append(np.column_stack([powers_kw[costs.argmin(axis=1)], costs.min(axis=1)]))
    return np.concatenate(answers)


def costs_of(grid: Grid, step: int, table: Table, states: States, battery_kw: Floats, threads: int) -> Floats:
    """Of drawing this power at one step, by any table of the grid's shape."""
    own = states._replace(peaks_kw=grid.peaks.read(states.peaks_kw))
    return _decide_by(grid, step, table, _queries(grid, own, battery_kw), threads)[:, columns.COST_TO_GO]


def _decide(tables: Tables, step: int, queries: Floats, along_ridges: bool = False) -> Floats:
    return _decide_by(tables.grid, step, tables.at(step), queries, tables.threads, along_ridges)


def _decide_by(
    grid: Grid, step: int, table: Table, queries: Floats, threads: int, along_ridges: bool = False
) -> Floats:
    decide = grid.peaks.decide_along_ridges if along_ridges else grid.peaks.decide
    answers = np.empty((len(queries), 2))
    corners = 2 ** len(grid.weather.shape)
    # Over many days a free reserve guards against surprises that the model lacks. Within one, an idle
    # battery loses less to the grid's error.
    keeps_reserve = grid.scenario.steps * grid.scenario.step_hours > 24
    problem = (grid.stages[step], grid.scenario.battery.capacity_kwh, keeps_reserve, grid.weather.shape, *table)

    def answer_share(share: slice) -> None:
        scratch = (np.empty(corners, np.int64), np.empty(corners), np.empty(PIECES_SHAPE))
        decide(*problem, queries[share], answers[share], *scratch)

    run_in_shares(answer_share, len(queries), min(threads, len(queries) // _SMALLEST_SHARE))
    return answers
