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


@helper
def envelope(stage: Stage, planes: Floats, j: int, peaks_kw: tuple, scratch: Floats) -> int:
    """The highest of level j's planes at its one or two peaks, as lines of rising slope; returns their count."""
    count = 0
    brim_kwh = stage.grid_top_kwh / stage.retention
    for i in range(planes.shape[2]):
        height = planes[INTERCEPT, j, i]
        for k in range(len(peaks_kw)):
            height += planes[PEAK_SLOPE + k, j, i] * peaks_kw[k]
        slope = planes[ENERGY_SLOPE, j, i] * stage.retention
        begins = 0.0
        while count > 0:
            gain = slope - scratch[_SLOPE, count - 1]
            lead = scratch[_HEIGHT, count - 1] - height
            if gain * brim_kwh <= lead:  # no higher than the last line even when full
                begins = np.inf
            elif gain * scratch[_BEGINS, count - 1] >= lead:  # above it over all its stretch
                count -= 1
                continue
            else:
                begins = lead / gain
            break
        if begins < np.inf:
            scratch[_HEIGHT, count] = height
            scratch[_SLOPE, count] = slope
            for k in range(len(peaks_kw)):
                scratch[_LINE_PEAK_SLOPE + k, count] = planes[PEAK_SLOPE + k, j, i]
            scratch[_BEGINS, count] = begins
            count += 1
    scratch[_BEGINS, count] = brim_kwh
    return count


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
def level_planes(stage: Stage, cap_x: float, peaks: int, lines: int, aims: Floats, scratch: Floats) -> None:
    """A plane of G for each energy node at one level. Decisions alternate as in the upper bound's rows."""
    nodes = len(aims)
    pieces = stage.pieces
    x = min(stage.highest_x_kwh, cap_x)
    capped = cap_x < stage.highest_x_kwh
    cap_kwh_per_kw = stage.kwh_per_charge_kw if cap_x >= 0 else stage.kwh_per_discharge_kw
    cap_cost_per_kw = pieces[SLOPE, piece_at(pieces, stage.piece_count, cap_x)] * cap_kwh_per_kw
    i = line = 0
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
            end_kwh = scratch[_BEGINS, line + 1] - x if piece >= 0 or line < lines - 1 else np.inf
            height = cost + scratch[_HEIGHT, line] + price * x
            peak_slopes = (scratch[_LINE_PEAK_SLOPE, line], scratch[_LINE_SECOND_SLOPE, line], cap_slope)
            while i < nodes and aims[i] * stage.grid_top_kwh < end_kwh:
                _set_plane(scratch, i, peaks, height, price, peak_slopes)
                i += 1
            line += 1
        if piece < 0:
            break
        # Then it aims at the corner between two lines, mixed so that their slope offsets the cost's.
        below = max(line - 1, 0)
        above = min(line, lines - 1)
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
            i += 1
        x = lower_x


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
    levels, nodes = planes.shape[2:]
    for w in range(len(weather)):
        stage = stage_from_below(stage_row, weather[w], pieces)
        later = expected[w]
        now = planes[w]
        for j in range(levels - 1, -1, -1):
            peak_kw = peaks_kw[j]
            cap_x = x_drawing(stage, peak_kw) if stage.on_peak else np.inf
            if cap_x >= stage.lowest_x_kwh:
                level_planes(stage, cap_x, 1, envelope(stage, later, j, (peak_kw,), scratch), aims, scratch)
            for i in range(nodes):
                # A plane below G is below V = min over higher peaks of G only if it does not fall with the peak.
                if max(stage.lowest_x_kwh, -aims[i] * stage.grid_top_kwh) <= cap_x:
                    g, h = scratch[G_ENERGY_SLOPE, i], scratch[G_PEAK_SLOPE, i]
                    a = scratch[G_HEIGHT, i] - h * peak_kw
                    if h < 0:  # never at the top level, which caps nothing
                        share = h / (h - now[PEAK_SLOPE, j + 1, i])
                        a += share * (now[INTERCEPT, j + 1, i] - a)
                        g, h = g + share * (now[ENERGY_SLOPE, j + 1, i] - g), 0.0
                else:  # the peak must rise at least to the draw at full discharge
                    a, g, h = now[INTERCEPT, j + 1, i], now[ENERGY_SLOPE, j + 1, i], now[PEAK_SLOPE, j + 1, i]
                    if -aims[i] * stage.grid_top_kwh > stage.lowest_x_kwh:
                        a = a + h * stage.net_kw
                        g = g - h * stage.discharge_kw_per_kwh
                    else:
                        a += h * (stage.net_kw + stage.lowest_x_kwh * stage.discharge_kw_per_kwh)
                    h = 0.0
                now[INTERCEPT, j, i] = a
                now[ENERGY_SLOPE, j, i] = g
                now[PEAK_SLOPE, j, i] = h
