"""The Bellman backup by supporting planes, which gives a lower bound.

Each node holds a plane a + g e + h p that lies below V everywhere. Means and mixtures of such planes
lie below too. The backup takes any price for stored energy and minimises the step exactly at that
price, so by weak duality each new plane is valid wherever it was aimed; the aim only makes it tight.
"""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel
from dp_baseline.planning.step_cost import EDGE, SLOPE, cost_on, piece_at
from dp_baseline.solver.kernels.stage import Stage, stage_from_below, x_drawing

# The second axis of arrays of planes. Only two running peaks have the last.
INTERCEPT, ENERGY_SLOPE, PEAK_SLOPE, SECOND_PEAK_SLOPE = range(4)
# Rows of `scratch`: the lines of one level's envelope over y = e + x, then that level's planes of G.
_HEIGHT, _SLOPE, _BEGINS, _LINE_PEAK_SLOPE, _LINE_SECOND_SLOPE = range(5)
G_HEIGHT, G_ENERGY_SLOPE, G_PEAK_SLOPE, G_SECOND_SLOPE, G_CAP_SLOPE = range(5, 10)
SCRATCH_ROWS = 10
_ONE = np.uint64(1)  # unsigned indices need no check for a negative one
_FEWEST_FOR_VECTORS = 20
_ROUNDING = 1e-13  # a line that gains less is left out, which keeps any bound true


@helper
def _are_all_on_top(stage: Stage, planes: Floats, level: int, peaks_kw: tuple, scratch: Floats) -> bool:
    """Whether each plane is the highest somewhere, as is usual. Then they are the envelope, by loops that vectorise."""
    lines = np.uint64(planes.shape[2])
    ties = 0
    for i in range(_ONE, lines):
        ties += planes[ENERGY_SLOPE, level, i] <= planes[ENERGY_SLOPE, level, i - _ONE]
    if ties:
        return False
    for i in range(lines):
        height = planes[INTERCEPT, level, i]
        for k in range(len(peaks_kw)):
            height += planes[PEAK_SLOPE + k, level, i] * peaks_kw[k]
            scratch[_LINE_PEAK_SLOPE + k, i] = planes[PEAK_SLOPE + k, level, i]
        scratch[_HEIGHT, i] = height
        scratch[_SLOPE, i] = planes[ENERGY_SLOPE, level, i] * stage.retention
    scratch[_BEGINS, 0] = 0.0
    for i in range(_ONE, lines):
        gain = scratch[_SLOPE, i] - scratch[_SLOPE, i - _ONE]
        scratch[_BEGINS, i] = (scratch[_HEIGHT, i - _ONE] - scratch[_HEIGHT, i]) / gain
    scratch[_BEGINS, lines] = stage.grid_top_kwh / stage.retention
    rises = 0
    for i in range(lines):
        rises += scratch[_BEGINS, i] < scratch[_BEGINS, i + _ONE]
    return rises == planes.shape[2]


@helper
def envelope(stage: Stage, planes: Floats, j: int, peaks_kw: tuple, scratch: Floats) -> int:
    """The highest of level j's planes at its one or two peaks, as lines of rising slope; returns their count."""
    brim_kwh = stage.grid_top_kwh / stage.retention
    level = np.uint64(j)
    is_wide = len(peaks_kw) == 1 and planes.shape[2] >= _FEWEST_FOR_VECTORS
    if is_wide and _are_all_on_top(stage, planes, level, peaks_kw, scratch):
        return planes.shape[2]
    rounding = _ROUNDING * abs(planes[INTERCEPT, level, 0])
    count = np.uint64(0)
    last_height = last_slope = last_begins = 0.0
    for i in range(np.uint64(planes.shape[2])):
        height = planes[INTERCEPT, level, i]
        for k in range(len(peaks_kw)):
            height += planes[PEAK_SLOPE + k, level, i] * peaks_kw[k]
        slope = planes[ENERGY_SLOPE, level, i] * stage.retention
        if count and (slope - last_slope) * brim_kwh <= last_height - height + rounding:
            continue  # no higher than the last line even when full
        while count and (slope - last_slope) * last_begins >= last_height - height:  # above it over all its stretch
            count -= _ONE
            below = count - _ONE if count else count
            last_height, last_slope, last_begins = (
                scratch[_HEIGHT, below],
                scratch[_SLOPE, below],
                scratch[_BEGINS, below],
            )
        last_begins = (last_height - height) / (slope - last_slope) if count else 0.0
        last_height, last_slope = height, slope
        scratch[_HEIGHT, count], scratch[_SLOPE, count], scratch[_BEGINS, count] = height, slope, last_begins
        for k in range(len(peaks_kw)):
            scratch[_LINE_PEAK_SLOPE + k, count] = planes[PEAK_SLOPE + k, level, i]
        count += _ONE
    scratch[_BEGINS, count] = brim_kwh
    return int(np.int64(count))


@helper
def _set_plane(scratch: Floats, i: int, peaks: int, height: float, energy_slope: float, slopes: tuple) -> None:
    """`slopes` are those in both peaks and in the cap. One peak is its own cap."""
    scratch[G_HEIGHT, i] = height
    scratch[G_ENERGY_SLOPE, i] = energy_slope
    if peaks == 1:
        scratch[G_PEAK_SLOPE, i] = slopes[0] + slopes[2]
    else:
        scratch[G_PEAK_SLOPE, i] = slopes[0]
        scratch[G_SECOND_SLOPE, i] = slopes[1]
        scratch[G_CAP_SLOPE, i] = slopes[2]


@helper
def _mixed(scratch: Floats, row: int, below: int, above: int, share: float) -> float:
    return share * scratch[row, below] + (1 - share) * scratch[row, above]


@helper
def level_planes(stage: Stage, cap_x: float, peaks: int, line_count: int, aims: Floats, scratch: Floats) -> None:
    """A plane of G for each energy node at one level. Decisions alternate as in the upper bound's rows."""
    nodes = np.uint64(len(aims))
    lines = np.uint64(line_count)
    pieces = stage.pieces
    x = min(stage.highest_x_kwh, cap_x)
    capped = cap_x < stage.highest_x_kwh
    cap_kwh_per_kw = stage.kwh_per_charge_kw if cap_x >= 0 else stage.kwh_per_discharge_kw
    cap_cost_per_kw = pieces[SLOPE, piece_at(pieces, stage.piece_count, cap_x)] * cap_kwh_per_kw
    i = line = np.uint64(0)
    for piece in range(stage.piece_count - 1, -2, -1):  # the last turn stays at the lowest x
        lower_x = min(pieces[EDGE, max(piece, 0)], x)
        if piece >= 0 and lower_x == x:
            continue
        cost = cost_on(pieces, max(piece, 0), x)
        slope = pieces[SLOPE, piece] if piece >= 0 else -np.inf
        # While energy is worth more than this piece costs, the decision stays at x.
        while line < lines and scratch[_SLOPE, line] < -slope:
            price = scratch[_SLOPE, line]
            cap_slope = min(cap_cost_per_kw + price * cap_kwh_per_kw, 0.0) if capped else 0.0
            end_kwh = scratch[_BEGINS, line + _ONE] - x if piece >= 0 or line + _ONE < lines else np.inf
            height = cost + scratch[_HEIGHT, line] + price * x
            peak_slopes = (scratch[_LINE_PEAK_SLOPE, line], scratch[_LINE_SECOND_SLOPE, line], cap_slope)
            while i < nodes and aims[i] * stage.grid_top_kwh < end_kwh:
                _set_plane(scratch, i, peaks, height, price, peak_slopes)
                i += _ONE
            line += _ONE
        if piece < 0:
            break
        # Then it aims at the corner between two lines, mixed so that their slope offsets the cost's.
        below = line - _ONE if line else line
        above = min(line, lines - _ONE)
        target_kwh = scratch[_BEGINS, line]
        share = 0.0
        if below < above:
            share = (scratch[_SLOPE, above] + slope) / (scratch[_SLOPE, above] - scratch[_SLOPE, below])
        later = share * (scratch[_HEIGHT, below] + scratch[_SLOPE, below] * target_kwh)
        later += (1 - share) * (scratch[_HEIGHT, above] + scratch[_SLOPE, above] * target_kwh)
        height = cost + slope * (target_kwh - x) + later
        peak_slope = _mixed(scratch, _LINE_PEAK_SLOPE, below, above, share)
        second_slope = _mixed(scratch, _LINE_SECOND_SLOPE, below, above, share)
        end_kwh = target_kwh - lower_x if line < lines or lower_x > stage.lowest_x_kwh else np.inf
        while i < nodes and aims[i] * stage.grid_top_kwh < end_kwh:
            _set_plane(scratch, i, peaks, height, -slope, (peak_slope, second_slope, 0.0))
            i += _ONE
        x = lower_x


@helper
def forced_count(stage: Stage, cap_x: float, aims: Floats) -> int:
    """How many of the lowest energies cannot hold the draw under the cap."""
    if cap_x < stage.lowest_x_kwh:
        return len(aims)
    count = 0
    while count < len(aims) and -aims[count] * stage.grid_top_kwh > cap_x:
        count += 1
    return count


@helper
def _force_peak_up(stage: Stage, aims: Floats, now: Floats, j: int) -> None:
    """The peak must rise at least to the draw at full discharge."""
    level, above = np.uint64(j), np.uint64(j + 1)
    full_draw_kw = stage.net_kw + stage.lowest_x_kwh * stage.discharge_kw_per_kwh
    for i in range(np.uint64(len(aims))):
        h = now[PEAK_SLOPE, above, i]
        runs_empty = -aims[i] * stage.grid_top_kwh > stage.lowest_x_kwh
        now[INTERCEPT, level, i] = now[INTERCEPT, above, i] + h * (stage.net_kw if runs_empty else full_draw_kw)
        now[ENERGY_SLOPE, level, i] = now[ENERGY_SLOPE, above, i] - h * (
            stage.discharge_kw_per_kwh if runs_empty else 0.0
        )
        now[PEAK_SLOPE, level, i] = 0.0


@helper
def _level_off(scratch: Floats, peak_kw: float, first: int, now: Floats, j: int) -> None:
    """A plane below G is below V, the least of G over higher peaks, only if it does not fall with the peak.

    One that does is mixed with the plane above. None does at the top level, which caps nothing.
    """
    level, above = np.uint64(j), np.uint64(j + 1)
    falling = 0
    nodes = range(np.uint64(first), np.uint64(now.shape[2]))
    for i in nodes:
        h = scratch[G_PEAK_SLOPE, i]
        now[INTERCEPT, level, i] = scratch[G_HEIGHT, i] - h * peak_kw
        now[ENERGY_SLOPE, level, i] = scratch[G_ENERGY_SLOPE, i]
        now[PEAK_SLOPE, level, i] = h
        falling += h < 0
    if not falling:
        return
    for i in nodes:
        h = now[PEAK_SLOPE, level, i]
        if h < 0:
            share = h / (h - now[PEAK_SLOPE, above, i])
            now[INTERCEPT, level, i] += share * (now[INTERCEPT, above, i] - now[INTERCEPT, level, i])
            now[ENERGY_SLOPE, level, i] += share * (now[ENERGY_SLOPE, above, i] - now[ENERGY_SLOPE, level, i])
            now[PEAK_SLOPE, level, i] = 0.0


@kernel
def back_up_planes(
    stage_row: Floats,
    weather: Floats,
    peaks_kw: Floats,
    expected: Floats,
    planes: Floats,
    aims: Floats,
    scratch: Floats,
    pieces: Floats,
) -> None:
    """One Bellman step on planes. (a, g, h) = planes[w, :, j, i] is aimed at (e_i, p_j), and for all e and p

        a + g e + h p <= min over x of cost(grid) + W_w(retention * (e + x), max(p, grid))

    with grid = node w's net load + the battery's power for x, and W_w the highest of the planes in expected[w].
    Off-peak the peak stays at p.

    Shapes: `stage_row` a step's row; `weather` (weather, 3); `peaks_kw` (peak), rising; `expected` and
    `planes` (weather, 3, peak, energy); `aims` (energy), each e_i as a share of the top; `scratch` (SCRATCH_ROWS,
    energy + 1); `pieces`, scratch. `expected` may have another number of planes, and `scratch` is for the larger.
    """
    levels = planes.shape[2]
    for w in range(len(weather)):
        stage = stage_from_below(stage_row, weather[w], pieces)
        later = expected[w]
        now = planes[w]
        for j in range(levels - 1, -1, -1):
            peak_kw = peaks_kw[j]
            cap_x = x_drawing(stage, peak_kw) if stage.on_peak else np.inf
            if cap_x >= stage.lowest_x_kwh:
                level_planes(stage, cap_x, 1, envelope(stage, later, j, (peak_kw,), scratch), aims, scratch)
            forced = forced_count(stage, cap_x, aims)
            _force_peak_up(stage, aims[:forced], now, j)
            _level_off(scratch, peak_kw, forced, now, j)
