"""The exact dispatch for a known net load, convex costs of the steps, and one convex demand charge.

Under a cap on the draw, the bill to come is convex and piecewise linear in stored energy: a list of segments
in order of slope. A step back merges the pieces of that step's cost into the list, and cuts it to the battery's
range. A draw above the cap is allowed at a price above any demand price, so every cap is feasible, and the best
one has no such draw. The bill is convex in the cap too, and cutting planes find its least.
"""

from typing import NamedTuple

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, rarely_called
from dp_baseline.planning.step_cost import EDGE, MOST_PIECES, SLOPE, TERM_COUNT, cost_at, piece_at

# Columns of `window`, after those of `Terms`. The worth is of a kWh in store after the step.
WORTH, ON_PEAK = range(TERM_COUNT, TERM_COUNT + 2)
PARTS = MOST_PIECES + 1  # the cap cuts one piece in two
# Columns of `moves`. For each part of a step's cost: the stored energy from which it is given up, and its width.
_FROM, _WIDTH = 0, PARTS
_PART_COUNT, _LOWEST_SLOPE, _HIGHEST_SLOPE, MOVE_COLUMNS = range(2 * PARTS, 2 * PARTS + 4)
# Rows of one list in `segments`.
_SLOPE, _LENGTH = range(2)

_TOLERANCE = 1e-13  # of the money at stake
_MOST_CUTS = 200


class Store(NamedTuple):
    capacity_kwh: float
    retention: float
    kwh_per_charge_kw: float
    kwh_per_discharge_kw: float


class Problem(NamedTuple):
    """Shapes: `window` (steps, columns); `hinges` (tiers, 2), where each begins and the rise in price; `net_kw` and
    `counts` (steps); `pieces` (steps, *PIECES_SHAPE); `segments` (2, 2, PARTS * steps + 1) and `moves`
    (steps, MOVE_COLUMNS), scratch.
    """

    store: Store
    window: Floats
    hinges: Floats
    net_kw: Floats
    energy_kwh: float
    peak_kw: float
    pieces: Floats
    counts: np.ndarray
    segments: Floats
    moves: Floats


class _Cut(NamedTuple):
    """The least bill at one cap, and a slope there."""

    level_kw: float
    bill: float
    slope: float


@helper
def kwh_per_kw(store: Store, charges: bool) -> float:
    return store.kwh_per_charge_kw if charges else store.kwh_per_discharge_kw


@helper
def cap_x_kwh(problem: Problem, t: int, level_kw: float) -> float:
    """The x at which step t draws the cap."""
    battery_kw = level_kw - problem.net_kw[t]
    return battery_kw * kwh_per_kw(problem.store, battery_kw > 0) if problem.window[t, ON_PEAK] else np.inf


@helper
def demand_cost(hinges: Floats, level_kw: float) -> tuple[float, float]:
    """And the price of the next kW."""
    cost = price_per_kw = 0.0
    for tier in range(len(hinges)):
        if level_kw >= hinges[tier, 0]:
            cost += hinges[tier, 1] * (level_kw - hinges[tier, 0])
            price_per_kw += hinges[tier, 1]
    return cost, price_per_kw


@helper
def excess_price_per_kw(hinges: Floats) -> float:
    return 2 * demand_cost(hinges, np.inf)[1]


@helper
def above_any_draw_kw(problem: Problem, lowest_kw: float) -> float:
    top_kw = lowest_kw
    for t in range(len(problem.window)):
        highest_kw = problem.pieces[t, EDGE, problem.counts[t]] / problem.store.kwh_per_charge_kw
        top_kw = max(top_kw, problem.window[t, ON_PEAK] * (problem.net_kw[t] + highest_kw))
    return 1.001 * top_kw


@helper
def _keep(segments: Floats, count: int, slope: float, begins_kwh: float, ends_kwh: float, capacity_kwh: float) -> int:
    """Append what lies within the battery's range, and return the new count."""
    length_kwh = min(ends_kwh, capacity_kwh) - max(begins_kwh, 0.0)
    if length_kwh <= 0:
        return count
    if count and segments[_SLOPE, count - 1] == slope:
        segments[_LENGTH, count - 1] += length_kwh
        return count
    segments[_SLOPE, count] = slope
    segments[_LENGTH, count] = length_kwh
    return count + 1


@helper
def _step_back(problem: Problem, t: int, cap_x: float, excess_cost_per_kw: float, count: int) -> int:
    """Step t's segments and moves, from the next step's `count`. Of equal choices it takes the nearest to idle."""
    store = problem.store
    pieces = problem.pieces[t]
    later = problem.segments[1 - t % 2]
    now = problem.segments[t % 2]
    move = problem.moves[t]
    worth = problem.window[t, WORTH]
    stretch = 1 / store.retention
    piece = problem.counts[t] - 1
    x = pieces[EDGE, piece + 1]
    position_kwh = -x
    taken = kept = part = 0
    while True:
        lower_x = x
        slope = np.inf  # after the last piece come all the segments that remain
        charges = False
        if piece >= 0:
            lower_x = pieces[EDGE, piece]
            charges = lower_x >= 0
            slope = -pieces[SLOPE, piece]
            if x > cap_x:
                lower_x = max(lower_x, cap_x)
                slope -= excess_cost_per_kw / kwh_per_kw(store, charges)
        while taken < count:
            later_slope = (later[_SLOPE, taken] - worth) * store.retention
            if later_slope > slope or (charges and later_slope == slope):
                break
            ends_kwh = position_kwh + later[_LENGTH, taken] * stretch
            kept = _keep(now, kept, later_slope, position_kwh, ends_kwh, store.capacity_kwh)
            position_kwh = ends_kwh
            taken += 1
        if piece < 0:
            break
        move[_FROM + part] = position_kwh
        move[_WIDTH + part] = x - lower_x
        kept = _keep(now, kept, slope, position_kwh, position_kwh + (x - lower_x), store.capacity_kwh)
        position_kwh += x - lower_x
        part += 1
        piece -= lower_x == pieces[EDGE, piece]
        x = lower_x
    move[_PART_COUNT] = part
    move[_LOWEST_SLOPE] = now[_SLOPE, 0]
    move[_HIGHEST_SLOPE] = now[_SLOPE, kept - 1]
    return kept


@helper
def _slope_at(segments: Floats, count: int, energy_kwh: float) -> float:
    for k in range(count - 1):
        energy_kwh -= segments[_LENGTH, k]
        if energy_kwh < 0:
            return segments[_SLOPE, k]
    return segments[_SLOPE, count - 1]


@helper
def _cap_worth_per_kw(problem: Problem, t: int, cap_x: float, excess_cost_per_kw: float, energy_slope: float) -> float:
    """What step t gains from a higher cap, given the bill's slope in stored energy."""
    pieces = problem.pieces[t]
    count = problem.counts[t]
    if cap_x >= pieces[EDGE, count]:
        return 0.0
    if cap_x < pieces[EDGE, 0]:
        return excess_cost_per_kw
    gain = -(energy_slope + pieces[SLOPE, piece_at(pieces, count, cap_x)]) * kwh_per_kw(problem.store, cap_x >= 0)
    return min(max(gain, 0.0), excess_cost_per_kw)


@rarely_called
def _plan_under(problem: Problem, level_kw: float, excess_cost_per_kw: float, plan_kwh: Floats) -> _Cut:
    """Fill `plan_kwh`. Going forward, the slope in stored energy changes only where the battery is empty or full."""
    store, window, hinges, net_kw, energy_kwh, _, pieces, counts, segments, moves = problem
    steps = len(window)
    segments[steps % 2, _SLOPE, 0] = 0.0
    segments[steps % 2, _LENGTH, 0] = store.capacity_kwh
    count = 1
    for t in range(steps - 1, -1, -1):
        count = _step_back(problem, t, cap_x_kwh(problem, t, level_kw), excess_cost_per_kw, count)
    energy_slope = _slope_at(segments[0], count, energy_kwh)
    bill = cap_slope = 0.0
    for t in range(steps):
        x = pieces[t, EDGE, counts[t]]
        for part in range(int(moves[t, _PART_COUNT])):
            x -= min(max(energy_kwh - moves[t, _FROM + part], 0.0), moves[t, _WIDTH + part])
        plan_kwh[t] = x
        energy_kwh = store.retention * (energy_kwh + x)
        bill += cost_at(pieces[t], counts[t], x) - window[t, WORTH] * energy_kwh
        energy_slope = min(max(energy_slope, moves[t, _LOWEST_SLOPE]), moves[t, _HIGHEST_SLOPE])
        if window[t, ON_PEAK]:
            bill += excess_cost_per_kw * max(net_kw[t] + x / kwh_per_kw(store, x > 0) - level_kw, 0.0)
            cap_x = cap_x_kwh(problem, t, level_kw)
            cap_slope -= _cap_worth_per_kw(problem, t, cap_x, excess_cost_per_kw, energy_slope)
        energy_slope = energy_slope / store.retention + window[t, WORTH]
    charge, price_per_kw = demand_cost(hinges, level_kw)
    return _Cut(level_kw, bill + charge, cap_slope + price_per_kw)


@rarely_called
def plan_convex(problem: Problem, plan_kwh: Floats) -> float:
    """Fill `plan_kwh` with each step's x, and return the least of the following, or NaN if the search does not end:

    sum over steps of (cost(x) - worth * stored energy) + demand cost(max(peak_kw, on-peak draws))
    """
    excess_cost_per_kw = excess_price_per_kw(problem.hinges)
    low = _plan_under(problem, max(problem.peak_kw, 0.0), excess_cost_per_kw, plan_kwh)
    if low.slope >= 0:
        return low.bill
    top_kw = above_any_draw_kw(problem, low.level_kw)
    high = _plan_under(problem, top_kw, excess_cost_per_kw, plan_kwh)
    tolerance = _TOLERANCE * (abs(low.bill) + abs(high.bill) + excess_cost_per_kw * top_kw)
    for _ in range(_MOST_CUTS):
        span_kw = high.level_kw - low.level_kw
        rise_kw = min(max((high.bill - low.bill - high.slope * span_kw) / (low.slope - high.slope), 0.0), span_kw)
        cut = _plan_under(problem, low.level_kw + rise_kw, excess_cost_per_kw, plan_kwh)
        if cut.bill <= low.bill + low.slope * rise_kw + tolerance:
            return cut.bill
        if cut.slope < 0:
            low = cut
        else:
            high = cut
    return np.nan
