"""The Bellman backup by supporting planes for two running peaks.

A plane a + g e + h p + k q below G is below V only if it falls with neither peak. The cap's price makes it fall,
and may be charged to either peak that caps the draw: each sharing gives a valid plane. Mixing that with the plane
of a higher pair then levels it.
"""

from typing import NamedTuple

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel
from dp_baseline.solver.kernels import lower as at
from dp_baseline.solver.kernels.lower import envelope, forced_count, level_planes
from dp_baseline.solver.kernels.pairs import Pairs, cap_kw, rising_peaks
from dp_baseline.solver.kernels.stage import Stage, stage_from_below, x_drawing


class _Plane(NamedTuple):
    """Its peaks are named by their roles: the `own` one caps the draw."""

    intercept: float
    energy_slope: float
    own_slope: float
    other_slope: float


@helper
def _load(planes: Floats, own: int, row: int, k: int) -> _Plane:
    return _Plane(
        planes[at.INTERCEPT, np.uint64(row), k],
        planes[at.ENERGY_SLOPE, np.uint64(row), k],
        planes[np.uint64(at.PEAK_SLOPE + own), np.uint64(row), k],
        planes[np.uint64(at.SECOND_PEAK_SLOPE - own), np.uint64(row), k],
    )


@helper
def _store(planes: Floats, own: int, row: int, k: int, plane: _Plane) -> None:
    planes[at.INTERCEPT, np.uint64(row), k] = plane.intercept
    planes[at.ENERGY_SLOPE, np.uint64(row), k] = plane.energy_slope
    planes[np.uint64(at.PEAK_SLOPE + own), np.uint64(row), k] = plane.own_slope
    planes[np.uint64(at.SECOND_PEAK_SLOPE - own), np.uint64(row), k] = plane.other_slope


@helper
def _height(plane: _Plane, energy_kwh: float, own_kw: float, other_kw: float) -> float:
    return plane.intercept + plane.energy_slope * energy_kwh + plane.own_slope * own_kw + plane.other_slope * other_kw


@helper
def _charged(plane: _Plane, own_price: float, other_price: float, own_kw: float) -> _Plane:
    """The plane of G, when these prices are put on the draw's staying under each peak."""
    intercept = plane.intercept + (own_price + other_price) * own_kw
    return _Plane(intercept, plane.energy_slope, plane.own_slope - own_price, plane.other_slope - other_price)


@helper
def _toward(plane: _Plane, target: _Plane, share: float) -> _Plane:
    """A mixture in which the slopes that fell have come to zero, but for rounding."""
    return _Plane(
        plane.intercept + share * (target.intercept - plane.intercept),
        plane.energy_slope + share * (target.energy_slope - plane.energy_slope),
        0.0,
        max(plane.other_slope + share * (target.other_slope - plane.other_slope), 0.0),
    )


@helper
def _raising_own(plane: _Plane, price: float, own_kw: float, above: _Plane) -> _Plane:
    """The whole price, which is more than the own slope, goes to the own peak."""
    falling = _charged(plane, price, 0.0, own_kw)
    return _toward(falling, above, falling.own_slope / (falling.own_slope - above.own_slope))


@helper
def _raising_both(plane: _Plane, price: float, own_kw: float, above_both: _Plane) -> _Plane:
    """The other peak takes what the own slope cannot bear. If that is too much, both fall as `above_both` rises."""
    excess = price - plane.own_slope - plane.other_slope
    if excess <= 0:
        return _charged(plane, plane.own_slope, price - plane.own_slope, own_kw)
    rise = above_both.own_slope + above_both.other_slope
    if rise <= 0:
        return above_both
    own_price = plane.own_slope + excess * above_both.own_slope / rise
    return _toward(_charged(plane, own_price, price - own_price, own_kw), above_both, excess / (excess + rise))


@helper
def _forced(stage: Stage, energy_kwh: float, above: _Plane) -> _Plane:
    """The own peak must rise at least to the draw at full discharge."""
    slope = above.own_slope
    if -energy_kwh > stage.lowest_x_kwh:
        energy_slope = above.energy_slope - slope * stage.discharge_kw_per_kwh
        return _Plane(above.intercept + slope * stage.net_kw, energy_slope, 0.0, above.other_slope)
    drawn_kw = stage.net_kw + stage.lowest_x_kwh * stage.discharge_kw_per_kwh
    return _Plane(above.intercept + slope * drawn_kw, above.energy_slope, 0.0, above.other_slope)


@kernel
def back_up_pair_planes(
    stage_row: Floats,
    weather: Floats,
    pair_arrays: tuple,
    inner_axis: int,
    expected: Floats,
    planes: Floats,
    aims: Floats,
    scratch: Floats,
    pieces: Floats,
) -> None:
    """One Bellman step on planes. (a, g, h, k) = planes[w, :, r, n] is aimed at e_n and the peaks of row r, and

        a + g e + h p + k q <= min over x of cost(grid) + W_w(retention * (e + x), max(p, grid), max(q, grid))

    for all e, p and q, with grid and W_w as for one peak. A peak stays as it is outside its hours. Where both cap
    the draw alike, the `inner_axis` is charged first: its hours lie within the other's, so it never rises alone.

    Shapes: `stage_row` a step's row; `weather` (weather, 3); `pair_arrays` a `Pairs`; `expected` and
    `planes` (weather, 4, pair, energy); the rest as for one peak.
    """
    pairs = Pairs(*pair_arrays)
    count, nodes = planes.shape[2:]
    for w in range(len(weather)):
        stage = stage_from_below(stage_row, weather[w], pieces)
        first_rises, second_rises = rising_peaks(stage)
        now = planes[w]
        for r in range(count - 1, -1, -1):
            i = pairs.nodes[r, 0]
            j = pairs.nodes[r, 1]
            peaks_kw = (pairs.first_kw[i], pairs.second_kw[j])
            caps_kw = (cap_kw(pairs.first_kw, i, first_rises), cap_kw(pairs.second_kw, j, second_rises))
            own = inner_axis if caps_kw[0] == caps_kw[1] else int(caps_kw[1] < caps_kw[0])
            own_kw = peaks_kw[own]
            other_kw = peaks_kw[1 - own]
            next_own_kw = cap_kw(pairs.second_kw, j + 1, True) if own else cap_kw(pairs.first_kw, i + 1, True)
            nearly_level = caps_kw[1 - own] < next_own_kw
            above = pairs.rows[i + 1 - own, j + own]
            above_both = pairs.rows[i + 1, j + 1]
            cap_x = x_drawing(stage, caps_kw[own])
            if cap_x >= stage.lowest_x_kwh:
                level_planes(stage, cap_x, 2, envelope(stage, expected[w], r, peaks_kw, scratch), aims, scratch)
            forced = np.uint64(forced_count(stage, cap_x, aims))
            for n in range(forced):
                _store(now, own, r, n, _forced(stage, aims[n] * stage.grid_top_kwh, _load(now, own, above, n)))
            for n in range(forced, np.uint64(nodes)):
                energy_kwh = aims[n] * stage.grid_top_kwh
                own_slope = scratch[np.uint64(at.G_PEAK_SLOPE + own), n]
                other_slope = scratch[np.uint64(at.G_SECOND_SLOPE - own), n]
                intercept = scratch[at.G_HEIGHT, n] - own_slope * own_kw - other_slope * other_kw
                uncharged = _Plane(intercept, scratch[at.G_ENERGY_SLOPE, n], own_slope, other_slope)
                price = -scratch[at.G_CAP_SLOPE, n]
                if price <= own_slope:
                    _store(now, own, r, n, _charged(uncharged, price, 0.0, own_kw))
                    continue
                plane = _raising_own(uncharged, price, own_kw, _load(now, own, above, n))
                if nearly_level:
                    rival = _raising_both(uncharged, price, own_kw, _load(now, own, above_both, n))
                    if _height(rival, energy_kwh, own_kw, other_kw) >= _height(plane, energy_kwh, own_kw, other_kw):
                        plane = rival
                _store(now, own, r, n, plane)
