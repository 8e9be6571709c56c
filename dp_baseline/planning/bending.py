"""The exact dispatch for a known net load where many steps' costs are not convex.

Branching fails there, since steps at one price can trade places. Under a cap on the draw, the bill to come is still a
curve in stored energy, and a pass over the steps finds it. A lower cap never lowers that bill. So each pass rules out
the caps just below its own, which save too little of the demand charge to beat the best plan so far.
"""

from typing import NamedTuple, Self

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel, rarely_called
from dp_baseline.planning import curves
from dp_baseline.planning.branching import Scratch, make_convex
from dp_baseline.planning.convex import (
    ON_PEAK,
    PARTS,
    WORTH,
    Problem,
    Store,
    above_any_draw_kw,
    cap_x_kwh,
    demand_cost,
    excess_price_per_kw,
    kwh_per_kw,
    plan_convex,
)
from dp_baseline.planning.step_cost import EDGE, SLOPE, cost_on, fill_pieces, read_terms, stretch_at

_MOST_CORNERS = 4_000_000  # of all steps' curves: 100 MB
_CORNERS_A_STEP = 4000
_MOST_CORNERS_MADE = 1e8  # over all of an episode's passes: some seconds


class CurveScratch(NamedTuple):
    """The bill from before step t's self-discharge on is `corners[ends[t + 1] : ends[t]]`."""

    corners: Floats
    ends: np.ndarray
    cost: Floats
    sweep: Floats

    @classmethod
    def for_steps(cls, steps: int) -> Self:
        corners = np.empty((min(steps * _CORNERS_A_STEP, _MOST_CORNERS), curves.CURVE_COLUMNS))
        cost = np.empty((PARTS + 1, curves.CURVE_COLUMNS))
        return cls(corners, np.zeros(steps + 1, int), cost, np.empty((2 * len(cost), curves.SWEEP_COLUMNS)))


@helper
def _cost_under(problem: Problem, true_pieces: Floats, t: int, level_kw: float, cost: Floats) -> int:
    """Step t's true cost as a curve of so many corners. As in `plan_convex`, a draw may pass the cap at a price."""
    pieces = true_pieces[t]
    cap_x = cap_x_kwh(problem, t, level_kw)
    price_per_kw = excess_price_per_kw(problem.hinges)
    count = 0
    for piece in range(problem.counts[t]):
        x, ends_at = pieces[EDGE, piece], pieces[EDGE, piece + 1]
        if x < cap_x:
            count = curves.append(cost, count, x, cost_on(pieces, piece, x), pieces[SLOPE, piece])
        if ends_at > cap_x or x >= cap_x:
            x = max(x, cap_x)
            kwh = kwh_per_kw(problem.store, x >= 0)
            height = cost_on(pieces, piece, x) + price_per_kw * (problem.net_kw[t] + x / kwh - level_kw)
            count = curves.append(cost, count, x, height, pieces[SLOPE, piece] + price_per_kw / kwh)
    return curves.end(cost, count, pieces[EDGE, problem.counts[t]])


@helper
def _before_self_discharge(problem: Problem, t: int, curve: Floats) -> None:
    """From a curve in the energy after step t to one in the energy that its move leaves, less that energy's worth."""
    worth = problem.window[t, WORTH]
    for corner in range(len(curve)):
        curve[corner, curves.HEIGHT] -= worth * curve[corner, curves.AT]
        curve[corner, curves.SLOPE] = (curve[corner, curves.SLOPE] - worth) * problem.store.retention
        curve[corner, curves.AT] /= problem.store.retention


@rarely_called
def _pass_back(problem: Problem, true_pieces: Floats, level_kw: float, known: int, scratch: CurveScratch) -> bool:
    """Fill the curves of the steps before `known`. Whether there was room for them."""
    capacity_kwh = problem.store.capacity_kwh
    for t in range(known - 1, -1, -1):
        free = scratch.corners[scratch.ends[t + 1] :]
        if t == len(problem.window) - 1:
            count = curves.end(free, curves.append(free, 0, 0.0, 0.0, 0.0), capacity_kwh)
        else:
            cost = scratch.cost[: _cost_under(problem, true_pieces, t + 1, level_kw, scratch.cost)]
            later = scratch.corners[scratch.ends[t + 2] : scratch.ends[t + 1]]
            count = curves.least_after_move(later, cost, capacity_kwh, scratch.sweep, free)
        if not count:
            return False
        scratch.ends[t] = scratch.ends[t + 1] + count
        _before_self_discharge(problem, t, free[:count])
    return True


@helper
def _best_move(
    problem: Problem, true_pieces: Floats, t: int, level_kw: float, energy_kwh: float, scratch: CurveScratch
) -> tuple[float, float]:
    cost = scratch.cost[: _cost_under(problem, true_pieces, t, level_kw, scratch.cost)]
    return curves.best_move(scratch.corners[scratch.ends[t + 1] : scratch.ends[t]], cost, energy_kwh)


@rarely_called
def _keep_to_its_stretches(problem: Problem, true_pieces: Floats, level_kw: float, scratch: CurveScratch) -> None:
    """Give each step the convex cost that is true round the curves' plan."""
    energy_kwh = problem.energy_kwh
    for t in range(len(problem.window)):
        x, _ = _best_move(problem, true_pieces, t, level_kw, energy_kwh, scratch)
        make_convex(problem, true_pieces, t, stretch_at(true_pieces[t], problem.counts[t], x))
        energy_kwh = min(max(problem.store.retention * (energy_kwh + x), 0.0), problem.store.capacity_kwh)


@helper
def _highest_level_costing(hinges: Floats, cost: float) -> float:
    """The highest cap whose demand charge is below this cost, which that of the last cap was not."""
    tier = len(hinges) - 1
    while tier >= 0 and demand_cost(hinges, hinges[tier, 0])[0] >= cost:
        tier -= 1
    if tier < 0:
        return -np.inf
    at_start, price_per_kw = demand_cost(hinges, hinges[tier, 0])
    return hinges[tier, 0] + (cost - at_start) / price_per_kw


@rarely_called
def _search(problem: Problem, true_pieces: Floats, tolerance: float, scratch: CurveScratch, plan_kwh: Floats) -> bool:
    """Whether the plan is proved. A cap that beats the best so far is improved on by `plan_convex`, which moves it."""
    lowest_kw = max(problem.peak_kw, 0.0)
    level_kw = above_any_draw_kw(problem, lowest_kw)
    known = last_on_peak = len(problem.window)
    while last_on_peak and not problem.window[last_on_peak - 1, ON_PEAK]:
        last_on_peak -= 1
    best = np.inf
    corners_made = 0
    while corners_made < _MOST_CORNERS_MADE and _pass_back(problem, true_pieces, level_kw, known, scratch):
        corners_made += scratch.ends[0]
        known = last_on_peak
        _, energy_bill = _best_move(problem, true_pieces, 0, level_kw, problem.energy_kwh, scratch)
        if energy_bill + demand_cost(problem.hinges, level_kw)[0] < best - tolerance / 2:
            _keep_to_its_stretches(problem, true_pieces, level_kw, scratch)
            best = plan_convex(problem, plan_kwh)
            if np.isnan(best):
                return False
        level_kw = _highest_level_costing(problem.hinges, best - tolerance - energy_bill)
        if level_kw < lowest_kw:
            return True
    return False


@kernel
def plan_bending(
    store_row: Floats,
    window: Floats,
    hinges: Floats,
    tolerance: float,
    net_kw: Floats,
    solar_kw: Floats,
    energy_kwh: Floats,
    peak_kw: Floats,
    plans_kw: Floats,
    doubts: Floats,
    scratch_arrays: tuple,
    curve_arrays: tuple,
) -> None:
    """As `plan_dispatch`, for the episodes that it left in doubt. The doubt stays where the curves grow too long."""
    store = Store(store_row[0], store_row[1], store_row[2], store_row[3])
    pieces, counts, segments, moves, true_pieces, plan_kwh, _ = Scratch(*scratch_arrays)
    for n in range(len(net_kw)):
        if not doubts[n] > 0:
            continue
        for t in range(len(window)):
            terms = read_terms(window[t], 0.0, 0.0)
            fill_pieces(terms, net_kw[n, t], solar_kw[n, t], true_pieces[t])
            counts[t] = fill_pieces(terms, net_kw[n, t], solar_kw[n, t], pieces[t])
        problem = Problem(store, window, hinges, net_kw[n], energy_kwh[n], peak_kw[n], pieces, counts, segments, moves)
        if _search(problem, true_pieces, tolerance, CurveScratch(*curve_arrays), plan_kwh):
            doubts[n] = 0.0
            for t in range(len(window)):
                plans_kw[n, t] = plan_kwh[t] / kwh_per_kw(store, plan_kwh[t] > 0)
