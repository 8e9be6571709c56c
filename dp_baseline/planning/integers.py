"""What makes the linear program a mixed-integer one: a binary for each kink at which a step's slope falls.

Left alone, the program would use a cheap piece of the cost before the dear one that leads to it. It would charge and
discharge at once, and be paid for the losses.
"""

from typing import NamedTuple

import highspy
import numpy as np

from batt_env.common.frozen import Floats
from dp_baseline.planning.step_cost import SLOPE_ROUNDING

_MOST_NODES = 200
# Of the cost of one full battery.
_PROVED_GAP = 1e-6
_WIDEST_GAP = 0.01


class Move(NamedTuple):
    column: int
    width_kw: float
    is_discharge: bool


class Kink(NamedTuple):
    """The moves of one step that lie on either side, in the order of the battery's power."""

    below: list[Move]
    above: list[Move]


def concave_kinks(slopes: Floats, widths_kw: Floats, steps: np.ndarray) -> list[Kink]:
    """At these steps. The arrays are (move, step) as the program's first columns are, discharges first."""
    kinks = []
    for step in steps.tolist():
        rows = np.flatnonzero(widths_kw[:, step]).tolist()
        moves = [Move(row * slopes.shape[1] + step, widths_kw[row, step], 2 * row < len(slopes)) for row in rows]
        own = slopes[rows, step]
        falls = np.flatnonzero(np.diff(own) < -SLOPE_ROUNDING * np.abs(own[:-1])) + 1
        kinks += [Kink(moves[:first_above], moves[first_above:]) for first_above in falls]
    return kinks


def solved_in_order(linear: highspy.Highs, kinks: list[Kink], full_battery_cost: float, quick: bool) -> highspy.Highs:
    """A solved copy of the program. A kink's binary is 1 if the battery's power lies above it."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_abs_gap", _PROVED_GAP * full_battery_cost)
    highs.setOptionValue("mip_max_nodes", 1 if quick else _MOST_NODES)
    highs.passModel(linear.getLp())
    for kink in kinks:
        is_above = highs.addBinary().index
        for moves, lies_below in ((kink.below, True), (kink.above, False)):
            for move in moves:
                _tie(highs, move, is_above, lies_below)
    highs.run()
    info = highs.getInfo()
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        raise RuntimeError(f"HiGHS found no plan: {highs.modelStatusToString(highs.getModelStatus())}")
    gap = info.objective_function_value - info.mip_dual_bound
    if gap > _WIDEST_GAP * full_battery_cost and not quick:
        raise ValueError(
            f"the best plan under these negative prices is too hard to find: one may still be {gap:.3g} cheaper than "
            "the best so far. Use longer steps, or a connection that curtails solar"
        )
    return highs


def _tie(highs: highspy.Highs, move: Move, is_above: int, lies_below: bool) -> None:
    """The share of a move that the power has passed is at least the binary below the kink, and at most above.

    The power passes a discharge by leaving it unused.
    """
    sign, unused = (-1.0, 1.0) if move.is_discharge else (1.0, 0.0)
    bound = -unused * move.width_kw
    lower, upper = (bound, np.inf) if lies_below else (-np.inf, bound)
    highs.addRow(lower, upper, 2, np.array([move.column, is_above], np.int32), np.array([sign, -move.width_kw]))
