"""The cost of one step, as linear pieces in x, the energy added to the battery before self-discharge.

The pieces meet where the battery is idle, where the grid is, and where curtailment begins. With prices that are not
negative their slopes rise, so the cost is convex. At a negative price a battery's losses earn money, and a slope can
fall. Two convex costs then enclose the true one: its envelope from below, and from above a majorant, which is the
true cost along one convex stretch.
"""

from typing import NamedTuple

import numpy as np

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.common.jit import helper
from batt_env.connection import UNLIMITED

MOST_PIECES = 4
# Rows of `pieces`. Piece k runs from EDGE k to EDGE k + 1, and its HEIGHT is the cost at the first.
EDGE, SLOPE, HEIGHT = range(3)
PIECES_SHAPE = (3, MOST_PIECES + 1)
SLOPE_ROUNDING = 1e-12


class Terms(NamedTuple):
    """All that a step's cost depends on but load and solar. Costs are for a kW over the step."""

    import_cost_per_kw: float
    export_cost_per_kw: float
    wear_cost_per_kw: float
    max_charge_kw: float
    max_discharge_kw: float
    kwh_per_charge_kw: float
    kwh_per_discharge_kw: float
    max_import_kw: float
    max_export_kw: float
    curtails_solar: float


IMPORT_COST, EXPORT_COST = range(2)
TERM_COUNT = len(Terms._fields)


def step_terms(scenario: Scenario) -> Floats:
    """A row of `Terms` for each step."""
    battery = scenario.battery
    hours = scenario.step_hours
    connection = scenario.connection or UNLIMITED
    ratings = (battery.max_charge_kw, battery.max_discharge_kw)
    rates = (hours * battery.charge_efficiency, hours / battery.discharge_efficiency)
    row = Terms(
        0, 0, hours * battery.wear_cost_per_kwh, *ratings, *rates, *connection.limits_kw, connection.curtails_solar
    )
    terms = np.tile(row, (scenario.steps, 1))
    terms[:, IMPORT_COST] = hours * np.array(scenario.tariff.import_price_per_kwh)
    terms[:, EXPORT_COST] = hours * np.array(scenario.tariff.export_price_per_kwh)
    return terms


@helper
def read_terms(row: Floats, more_for_import: float, more_for_export: float) -> Terms:
    """Python passes them as an array, which numba types far faster than a named tuple."""
    import_cost, export_cost = row[0] + more_for_import, row[1] + more_for_export
    return Terms(import_cost, export_cost, row[2], row[3], row[4], row[5], row[6], row[7], row[8], row[9])


@helper
def _surplus_costs(terms: Terms, solar_kw: float) -> tuple[float, float, float]:
    """The cost of a kW of the first surplus, the draw at which that ends, and the cost of a kW beyond."""
    if not terms.curtails_solar:
        return terms.export_cost_per_kw, -np.inf, 0.0
    if terms.export_cost_per_kw < 0:
        return 0.0, -solar_kw, terms.export_cost_per_kw
    return terms.export_cost_per_kw, -terms.max_export_kw, 0.0


@helper
def fill_pieces(terms: Terms, net_kw: float, solar_kw: float, pieces: Floats) -> int:
    """Over the powers that the ratings and the connection allow. Returns how many pieces there are."""
    lowest_kw = max(-terms.max_discharge_kw, min(-terms.max_export_kw - net_kw, 0.0))
    highest_kw = min(terms.max_charge_kw, max(terms.max_import_kw - net_kw, 0.0))
    first_cost, first_ends_kw, further_cost = _surplus_costs(terms, solar_kw)
    drawn_kw = net_kw + lowest_kw
    height = terms.import_cost_per_kw * max(drawn_kw, 0.0) - terms.wear_cost_per_kw * lowest_kw
    height += first_cost * max(min(drawn_kw, 0.0), first_ends_kw) + further_cost * min(drawn_kw - first_ends_kw, 0.0)
    pieces[EDGE, 0] = lowest_kw * terms.kwh_per_discharge_kw
    pieces[HEIGHT, 0] = height
    power_kw = lowest_kw
    count = 0
    while power_kw < highest_kw or count == 0:
        if power_kw >= -net_kw:
            cost_per_kw, end_kw = terms.import_cost_per_kw, highest_kw
        elif power_kw >= first_ends_kw - net_kw:
            cost_per_kw, end_kw = first_cost, min(-net_kw, highest_kw)
        else:
            cost_per_kw, end_kw = further_cost, min(first_ends_kw - net_kw, highest_kw)
        kwh_per_kw = terms.kwh_per_charge_kw
        if power_kw < 0:
            cost_per_kw -= terms.wear_cost_per_kw
            end_kw = min(end_kw, 0.0)
            kwh_per_kw = terms.kwh_per_discharge_kw
        height += cost_per_kw * (end_kw - power_kw)
        pieces[SLOPE, count] = cost_per_kw / kwh_per_kw
        count += 1
        pieces[EDGE, count] = end_kw * kwh_per_kw
        pieces[HEIGHT, count] = height
        power_kw = end_kw
    return count


@helper
def piece_at(pieces: Floats, count: int, x_kwh: float) -> int:
    """At an edge, the piece above it."""
    piece = 0
    for edge in range(1, count):
        piece += x_kwh >= pieces[EDGE, edge]
    return piece


@helper
def cost_on(pieces: Floats, piece: int, x_kwh: float) -> float:
    return pieces[HEIGHT, piece] + pieces[SLOPE, piece] * (x_kwh - pieces[EDGE, piece])


@helper
def cost_at(pieces: Floats, count: int, x_kwh: float) -> float:
    return cost_on(pieces, piece_at(pieces, count, x_kwh), x_kwh)


@helper
def _slope_falls(pieces: Floats, piece: int) -> bool:
    before = pieces[SLOPE, piece - 1]
    return pieces[SLOPE, piece] < before - SLOPE_ROUNDING * abs(before)


@helper
def stretch_end(pieces: Floats, count: int, first: int) -> int:
    """The next piece after `first` whose slope falls, or `count`."""
    for piece in range(first + 1, count):
        if _slope_falls(pieces, piece):
            return piece
    return count


@helper
def is_convex(pieces: Floats, count: int) -> bool:
    return stretch_end(pieces, count, 0) == count


@helper
def stretch_at(pieces: Floats, count: int, x_kwh: float) -> int:
    """The first piece of the convex stretch that holds x."""
    first = 0
    for piece in range(1, piece_at(pieces, count, x_kwh) + 1):
        if _slope_falls(pieces, piece):
            first = piece
    return first


@helper
def lower_to_envelope(pieces: Floats, count: int) -> None:
    """The highest convex cost below this one. From each corner it takes the lowest chord."""
    first = 0
    while first < count:
        last = first + 1
        slope = pieces[SLOPE, first]
        for end in range(first + 2, count + 1):
            chord = (pieces[HEIGHT, end] - pieces[HEIGHT, first]) / (pieces[EDGE, end] - pieces[EDGE, first])
            if chord < slope:
                last, slope = end, chord
        for piece in range(first, last):
            pieces[SLOPE, piece] = slope
            pieces[HEIGHT, piece] = cost_on(pieces, first, pieces[EDGE, piece])
        first = last


@helper
def raise_to_majorant(pieces: Floats, count: int, first: int) -> None:
    """A convex cost that is never below this one, and equals it on the stretch that begins at piece `first`."""
    for piece in range(first + 1, count):
        pieces[SLOPE, piece] = max(pieces[SLOPE, piece], pieces[SLOPE, piece - 1])
        pieces[HEIGHT, piece + 1] = cost_on(pieces, piece, pieces[EDGE, piece + 1])
    for piece in range(first - 1, -1, -1):
        pieces[SLOPE, piece] = min(pieces[SLOPE, piece], pieces[SLOPE, piece + 1])
        width_kwh = pieces[EDGE, piece + 1] - pieces[EDGE, piece]
        pieces[HEIGHT, piece] = pieces[HEIGHT, piece + 1] - pieces[SLOPE, piece] * width_kwh
