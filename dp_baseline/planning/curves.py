"""Continuous piecewise linear functions of stored energy, which need not be convex, and the best move along one.

A curve is an array with a row for each corner: where it lies, the height there, and the slope from there on.
"""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, rarely_called

AT, HEIGHT, SLOPE, CURVE_COLUMNS = range(4)
# Further columns of `sweep`, which has two rows for each corner of a cost: one for moving there, and one for moving
# within the piece that follows. Its first columns are those rows' lines.
_PASSED, _BEST, SWEEP_COLUMNS = range(CURVE_COLUMNS, CURVE_COLUMNS + 3)
_ROUNDING = 1e-12


@helper
def height_at(curve: Floats, corner: int, place: float) -> float:
    return curve[corner, HEIGHT] + curve[corner, SLOPE] * (place - curve[corner, AT])


@helper
def append(curve: Floats, count: int, place: float, height: float, slope: float) -> int:
    """Returns the new count. A corner that bends nothing is left out."""
    if count and abs(slope - curve[count - 1, SLOPE]) <= _ROUNDING * abs(slope):
        return count
    curve[count, AT] = place
    curve[count, HEIGHT] = height
    curve[count, SLOPE] = slope
    return count + 1


@helper
def end(curve: Floats, count: int, place: float) -> int:
    curve[count, AT] = place
    curve[count, HEIGHT] = height_at(curve, count - 1, place)
    curve[count, SLOPE] = 0.0
    return count + 1


@helper
def _pass_corners(later: Floats, cost: Floats, sweep: Floats, place: float) -> float:
    """Count the corners of `later` at or below each move from here. Returns where the next is passed."""
    following = np.inf
    for k in range(len(cost)):
        passed = int(sweep[2 * k, _PASSED])
        while passed < len(later) and later[passed, AT] - cost[k, AT] <= place:
            passed += 1
        sweep[2 * k, _PASSED] = passed
        if passed < len(later):
            following = min(following, later[passed, AT] - cost[k, AT])
    return following


@helper
def _best_corner(later: Floats, slope: float, state: Floats, first: int, last: int) -> int:
    """Among those from `first` to before `last`. Both only rise, so `state` keeps how far it has looked."""
    best = int(state[_BEST])
    unseen = int(state[_PASSED])
    if best < first:
        best = unseen = first
    for corner in range(unseen, last):
        if later[corner, HEIGHT] + slope * later[corner, AT] <= later[best, HEIGHT] + slope * later[best, AT]:
            best = corner
    state[_BEST] = best
    state[_PASSED] = last
    return best


@helper
def _fill_lines(later: Floats, cost: Floats, sweep: Floats, place: float) -> None:
    """The best move ends at a corner of the cost, or at one of `later`. Each is a line until a corner is passed."""
    for k in range(len(cost)):
        passed = int(sweep[2 * k, _PASSED])
        sweep[2 * k, HEIGHT] = sweep[2 * k + 1, HEIGHT] = np.inf
        if 0 < passed < len(later):
            sweep[2 * k, HEIGHT] = cost[k, HEIGHT] + height_at(later, passed - 1, place + cost[k, AT])
            sweep[2 * k, SLOPE] = later[passed - 1, SLOPE]
        if k + 1 < len(cost) and passed < sweep[2 * k + 2, _PASSED]:
            best = _best_corner(later, cost[k, SLOPE], sweep[2 * k + 1], passed, int(sweep[2 * k + 2, _PASSED]))
            sweep[2 * k + 1, HEIGHT] = later[best, HEIGHT] + height_at(cost, k, later[best, AT] - place)
            sweep[2 * k + 1, SLOPE] = -cost[k, SLOPE]


@helper
def _append_lowest(lines: Floats, begins: float, width: float, least_gain: float, curve: Floats, count: int) -> int:
    """The lowest of the lines over one stretch. One that gains no more than rounding on another does not replace it."""
    lowest = 0
    for k in range(1, len(lines)):
        if lines[k, HEIGHT] < lines[lowest, HEIGHT]:
            lowest = k
    gone = 0.0
    while True:
        following, crossing = -1, width
        for k in range(len(lines)):
            lead = lines[k, HEIGHT] - lines[lowest, HEIGHT]
            fall = lines[lowest, SLOPE] - lines[k, SLOPE]
            if fall > 0 and fall * width - lead > least_gain and lead < fall * crossing:
                following, crossing = k, lead / fall
        if following < 0 or (crossing - gone) * (lines[lowest, SLOPE] - lines[following, SLOPE]) > least_gain:
            height = lines[lowest, HEIGHT] + lines[lowest, SLOPE] * gone
            count = append(curve, count, begins + gone, height, lines[lowest, SLOPE])
            gone = crossing
        if following < 0:
            return count
        lowest = following


@rarely_called
def least_after_move(later: Floats, cost: Floats, top: float, sweep: Floats, now: Floats) -> int:
    """now(e) = the least of cost(x) + later(e + x), for e from 0 to `top`. Returns its corners, or 0 if too many.

    Some move must be possible from every e.
    """
    sweep = sweep[: 2 * len(cost)]
    for row in range(len(sweep)):
        sweep[row, _PASSED] = sweep[row, SLOPE] = 0.0
        sweep[row, _BEST] = -1.0
    least_gain = _ROUNDING * (abs(later[0, HEIGHT]) + abs(cost[0, HEIGHT]) + abs(cost[len(cost) - 1, HEIGHT]))
    sliver = _ROUNDING * top
    count = 0
    place = 0.0
    while place < top - sliver:
        if count + len(sweep) >= len(now):
            return 0
        following = min(_pass_corners(later, cost, sweep, place + sliver), top)
        _fill_lines(later, cost, sweep, place)
        count = _append_lowest(sweep, place, following - place, least_gain, now, count)
        place = following
    return end(now, count, top)


@helper
def _value_at(curve: Floats, place: float) -> float:
    corner = 0
    while corner < len(curve) - 2 and curve[corner + 1, AT] <= place:
        corner += 1
    return height_at(curve, corner, place)


@rarely_called
def best_move(later: Floats, cost: Floats, place: float) -> tuple[float, float]:
    """The x with the least cost(x) + later(place + x), and that sum."""
    lowest = max(cost[0, AT], later[0, AT] - place)
    highest = min(cost[len(cost) - 1, AT], later[len(later) - 1, AT] - place)
    best, least = 0.0, np.inf
    for k in range(len(cost)):
        x = min(max(cost[k, AT], lowest), highest)
        total = _value_at(cost, x) + _value_at(later, place + x)
        if total < least:
            best, least = x, total
    for corner in range(len(later)):
        x = later[corner, AT] - place
        if lowest < x < highest and _value_at(cost, x) + later[corner, HEIGHT] < least:
            best, least = x, _value_at(cost, x) + later[corner, HEIGHT]
    return best, least
