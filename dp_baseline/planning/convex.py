"""The exact dispatch for a known net load and one convex demand charge.

Under a cap on the draw, the bill to come is convex and piecewise linear in stored energy: a list of segments
in order of slope. A step back merges the pieces of that step's cost into the list, and cuts it to the battery's
range. A draw above the cap is allowed at a price above any demand price, so every cap is feasible, and the best
one has no such draw. The bill is convex in the cap too, and cutting planes find its least.
"""

from typing import NamedTuple

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel, rarely_called

# Columns of `window`. Costs are for a kW over the step, and the worth is of a kWh in store after it.
IMPORT_COST, EXPORT_COST, WORTH, ON_PEAK = range(4)
# Columns of `moves`. For each piece of a step's cost: the stored energy from which it is given up, and its width.
PIECES = 4
_FROM, _WIDTH, _LOWEST_SLOPE, _HIGHEST_SLOPE, MOVE_COLUMNS = 0, PIECES, 2 * PIECES, 2 * PIECES + 1, 2 * PIECES + 2
# Rows of one list in `segments`.
_SLOPE, _LENGTH = range(2)

_TOLERANCE = 1e-13  # of the money at stake
_MOST_CUTS = 200


class Ratings(NamedTuple):
    capacity_kwh: float
    retention: float
    max_charge_kw: float
    max_discharge_kw: float
    kwh_per_charge_kw: float
    kwh_per_discharge_kw: float
    wear_cost_per_kw: float


class _Cap(NamedTuple):
    level_kw: float
    excess_cost_per_kw: float


class _Cut(NamedTuple):
    """The least bill at one cap, and a slope there."""

    level_kw: float
    bill: float
    slope: float


@helper
def _piece_edges_kw(battery: Ratings, net_kw: float, cap_kw: float) -> tuple[float, float, float, float, float]:
    """Falling: full charge; in their order the cap, an idle grid and an idle battery; full discharge."""
    at_cap_kw = min(max(cap_kw - net_kw, -battery.max_discharge_kw), battery.max_charge_kw)
    grid_idle_kw = min(max(-net_kw, -battery.max_discharge_kw), battery.max_charge_kw)
    middle_kw = min(at_cap_kw, max(grid_idle_kw, 0.0))
    return battery.max_charge_kw, max(at_cap_kw, 0.0), middle_kw, min(grid_idle_kw, 0.0), -battery.max_discharge_kw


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
def _step_back(
    battery: Ratings, prices: Floats, net_kw: float, cap: _Cap, later: Floats, count: int, now: Floats, move: Floats
) -> int:
    """Fill `now` and `move` from the `count` segments of `later`. Of equal choices it takes the nearest to idle."""
    cap_kw = cap.level_kw if prices[ON_PEAK] else np.inf
    edges_kw = _piece_edges_kw(battery, net_kw, cap_kw)
    stretch = 1 / battery.retention
    position_kwh = -battery.max_charge_kw * battery.kwh_per_charge_kw
    taken = kept = 0
    for piece in range(PIECES + 1):
        width_kwh = 0.0
        slope = np.inf  # after the last piece come all the segments that remain
        charges = False
        if piece < PIECES:
            battery_kw = (edges_kw[piece] + edges_kw[piece + 1]) / 2
            charges = battery_kw > 0
            kwh_per_kw = battery.kwh_per_charge_kw if charges else battery.kwh_per_discharge_kw
            width_kwh = move[_WIDTH + piece] = (edges_kw[piece] - edges_kw[piece + 1]) * kwh_per_kw
            if width_kwh <= 0:
                continue
            cost_per_kw = prices[IMPORT_COST] if net_kw + battery_kw > 0 else prices[EXPORT_COST]
            cost_per_kw += cap.excess_cost_per_kw if net_kw + battery_kw > cap_kw else 0.0
            cost_per_kw -= 0.0 if charges else battery.wear_cost_per_kw
            slope = -cost_per_kw / kwh_per_kw
        while taken < count:
            later_slope = (later[_SLOPE, taken] - prices[WORTH]) * battery.retention
            if later_slope > slope or (charges and later_slope == slope):
                break
            ends_kwh = position_kwh + later[_LENGTH, taken] * stretch
            kept = _keep(now, kept, later_slope, position_kwh, ends_kwh, battery.capacity_kwh)
            position_kwh = ends_kwh
            taken += 1
        if piece < PIECES:
            move[_FROM + piece] = position_kwh
            kept = _keep(now, kept, slope, position_kwh, position_kwh + width_kwh, battery.capacity_kwh)
            position_kwh += width_kwh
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
def _cap_worth_per_kw(battery: Ratings, prices: Floats, net_kw: float, cap: _Cap, energy_slope: float) -> float:
    """What one step gains from a higher cap, given the bill's slope in stored energy."""
    battery_kw = cap.level_kw - net_kw
    if battery_kw >= battery.max_charge_kw:
        return 0.0
    if battery_kw < -battery.max_discharge_kw:
        return cap.excess_cost_per_kw
    if battery_kw >= 0:
        gain = -energy_slope * battery.kwh_per_charge_kw
    else:
        gain = -energy_slope * battery.kwh_per_discharge_kw + battery.wear_cost_per_kw
    return min(max(gain - prices[IMPORT_COST], 0.0), cap.excess_cost_per_kw)


@rarely_called
def _plan_under(
    battery: Ratings,
    window: Floats,
    hinges: Floats,
    cap: _Cap,
    net_kw: Floats,
    energy_kwh: float,
    plan_kw: Floats,
    segments: Floats,
    moves: Floats,
) -> _Cut:
    """Fill `plan_kw`. Going forward, the slope in stored energy changes only where the battery is empty or full."""
    steps = len(window)
    segments[steps % 2, _SLOPE, 0] = 0.0
    segments[steps % 2, _LENGTH, 0] = battery.capacity_kwh
    count = 1
    for t in range(steps - 1, -1, -1):
        count = _step_back(battery, window[t], net_kw[t], cap, segments[1 - t % 2], count, segments[t % 2], moves[t])
    energy_slope = _slope_at(segments[0], count, energy_kwh)
    bill = cap_slope = 0.0
    for t in range(steps):
        prices = window[t]
        added_kwh = battery.max_charge_kw * battery.kwh_per_charge_kw
        for piece in range(PIECES):
            added_kwh -= min(max(energy_kwh - moves[t, _FROM + piece], 0.0), moves[t, _WIDTH + piece])
        plan_kw[t] = added_kwh / (battery.kwh_per_charge_kw if added_kwh > 0 else battery.kwh_per_discharge_kw)
        drawn_kw = net_kw[t] + plan_kw[t]
        energy_kwh = battery.retention * (energy_kwh + added_kwh)
        bill += drawn_kw * (prices[IMPORT_COST] if drawn_kw > 0 else prices[EXPORT_COST])
        bill -= battery.wear_cost_per_kw * min(plan_kw[t], 0.0) + prices[WORTH] * energy_kwh
        energy_slope = min(max(energy_slope, moves[t, _LOWEST_SLOPE]), moves[t, _HIGHEST_SLOPE])
        if prices[ON_PEAK]:
            bill += cap.excess_cost_per_kw * max(drawn_kw - cap.level_kw, 0.0)
            cap_slope -= _cap_worth_per_kw(battery, prices, net_kw[t], cap, energy_slope)
        energy_slope = energy_slope / battery.retention + prices[WORTH]
    for tier in range(len(hinges)):
        if cap.level_kw >= hinges[tier, 0]:
            bill += hinges[tier, 1] * (cap.level_kw - hinges[tier, 0])
            cap_slope += hinges[tier, 1]
    return _Cut(cap.level_kw, bill, cap_slope)


@kernel
def plan_dispatch(
    ratings: Floats,
    window: Floats,
    hinges: Floats,
    net_kw: Floats,
    energy_kwh: Floats,
    peak_kw: Floats,
    plans_kw: Floats,
    segments: Floats,
    moves: Floats,
) -> None:
    """For each episode n, the battery's power plans_kw[n] that minimises

        sum over steps of (energy cost + wear - worth * stored energy) + demand cost(max(peak_kw[n], on-peak draws))

    Shapes: `ratings` a `Ratings`; `window` (steps, 4); `hinges` (tiers, 2), where each begins and the rise in price;
    `net_kw` and `plans_kw` (episodes, steps); `energy_kwh` and `peak_kw` (episodes); `segments`
    (2, 2, PIECES * steps + 1) and `moves` (steps, MOVE_COLUMNS), scratch of finite numbers.
    """
    battery = Ratings(ratings[0], ratings[1], ratings[2], ratings[3], ratings[4], ratings[5], ratings[6])
    excess_cost_per_kw = 0.0
    for tier in range(len(hinges)):
        excess_cost_per_kw += 2 * hinges[tier, 1]
    for n in range(len(net_kw)):
        episode = (net_kw[n], energy_kwh[n], plans_kw[n], segments, moves)
        low = _plan_under(battery, window, hinges, _Cap(max(peak_kw[n], 0.0), excess_cost_per_kw), *episode)
        if low.slope >= 0:
            continue
        top_kw = low.level_kw  # to be clear of any draw
        for t in range(len(window)):
            top_kw = max(top_kw, window[t, ON_PEAK] * (net_kw[n, t] + 1.001 * battery.max_charge_kw))
        high = _plan_under(battery, window, hinges, _Cap(top_kw, excess_cost_per_kw), *episode)
        tolerance = _TOLERANCE * (abs(low.bill) + abs(high.bill) + excess_cost_per_kw * top_kw)
        for _ in range(_MOST_CUTS):
            span_kw = high.level_kw - low.level_kw
            rise_kw = min(max((high.bill - low.bill - high.slope * span_kw) / (low.slope - high.slope), 0.0), span_kw)
            cut = _plan_under(battery, window, hinges, _Cap(low.level_kw + rise_kw, excess_cost_per_kw), *episode)
            if cut.bill <= low.bill + low.slope * rise_kw + tolerance:
                break
            if cut.slope < 0:
                low = cut
            else:
                high = cut
        else:
            plans_kw[n, 0] = np.nan
