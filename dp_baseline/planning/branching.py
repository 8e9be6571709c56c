"""The dispatch for a known net load where some steps' costs are not convex, by branch and bound.

Such a step is first given its convex envelope, which bounds the bill from below. Where the plan gains most from that,
the search tries each of the step's majorants in turn: the lowest of them is the true cost.
"""

from typing import NamedTuple, Self

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel, rarely_called
from dp_baseline.planning.convex import MOVE_COLUMNS, PARTS, Problem, Store, kwh_per_kw, plan_convex
from dp_baseline.planning.step_cost import (
    PIECES_SHAPE,
    cost_at,
    fill_pieces,
    is_convex,
    lower_to_envelope,
    raise_to_majorant,
    read_terms,
    stretch_at,
    stretch_end,
)

# Columns of `branches`, which has a row for each depth: the step, and the stretch that was tried first and is now.
_STEP, _FIRST_TRIED, _TRYING = range(3)
_ENVELOPE = -1


class Scratch(NamedTuple):
    pieces: Floats
    counts: np.ndarray
    segments: Floats
    moves: Floats
    true_pieces: Floats
    trial_kwh: Floats
    branches: np.ndarray

    @classmethod
    def for_steps(cls, steps: int) -> Self:
        pieces, true_pieces = np.empty((2, steps, *PIECES_SHAPE))
        segments = np.empty((2, 2, PARTS * steps + 1))
        moves = np.empty((steps, MOVE_COLUMNS))
        return cls(
            pieces, np.empty(steps, int), segments, moves, true_pieces, np.empty(steps), np.empty((steps, 3), int)
        )


@helper
def _copy(source: Floats, target: Floats) -> None:
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@rarely_called
def make_convex(problem: Problem, true_pieces: Floats, t: int, stretch: int) -> None:
    _copy(true_pieces[t], problem.pieces[t])
    if stretch == _ENVELOPE:
        lower_to_envelope(problem.pieces[t], problem.counts[t])
    else:
        raise_to_majorant(problem.pieces[t], problem.counts[t], stretch)


@helper
def _understated(problem: Problem, scratch: Scratch) -> tuple[float, int]:
    """How much more the trial truly costs than its convex costs say, and the step with most of that."""
    total = most = 0.0
    worst = -1
    for t in range(len(problem.window)):
        x = scratch.trial_kwh[t]
        missed = cost_at(scratch.true_pieces[t], problem.counts[t], x) - cost_at(
            problem.pieces[t], problem.counts[t], x
        )
        total += missed
        if missed > most:
            most, worst = missed, t
    return total, worst


@helper
def _back_track(problem: Problem, scratch: Scratch, depth: int) -> int:
    """Move on to the next stretch that is still to be tried. Returns its depth, or 0 if there is none."""
    while depth:
        branch = scratch.branches[depth - 1]
        t = branch[_STEP]
        branch[_TRYING] = stretch_end(scratch.true_pieces[t], problem.counts[t], branch[_TRYING]) % problem.counts[t]
        is_exhausted = branch[_TRYING] == branch[_FIRST_TRIED]
        make_convex(problem, scratch.true_pieces, t, _ENVELOPE if is_exhausted else branch[_TRYING])
        if not is_exhausted:
            break
        depth -= 1
    return depth


@rarely_called
def _search(problem: Problem, scratch: Scratch, tolerance: float, most_trials: int, plan_kwh: Floats) -> float:
    """Depth first. Returns how far the plan may lie above the best: 0 if that is within the tolerance."""
    for t in range(len(problem.window)):
        _copy(problem.pieces[t], scratch.true_pieces[t])
        if not is_convex(problem.pieces[t], problem.counts[t]):
            lower_to_envelope(problem.pieces[t], problem.counts[t])
    best = least = np.inf
    depth = 0
    for _ in range(most_trials):
        bound = plan_convex(problem, scratch.trial_kwh)
        if np.isnan(bound):
            return bound
        least = min(least, bound)
        missed, worst = _understated(problem, scratch)
        if bound + missed < best:
            best = bound + missed
            for t in range(len(plan_kwh)):
                plan_kwh[t] = scratch.trial_kwh[t]
        if best <= least + tolerance:
            return 0.0
        if bound < best - tolerance:
            stretch = stretch_at(scratch.true_pieces[worst], problem.counts[worst], scratch.trial_kwh[worst])
            scratch.branches[depth, _STEP] = worst
            scratch.branches[depth, _FIRST_TRIED] = scratch.branches[depth, _TRYING] = stretch
            make_convex(problem, scratch.true_pieces, worst, stretch)
            depth += 1
            continue
        depth = _back_track(problem, scratch, depth)
        if depth == 0:
            return 0.0
    return best - least


@kernel
def plan_dispatch(
    store_row: Floats,
    window: Floats,
    hinges: Floats,
    tolerance: float,
    most_trials: int,
    net_kw: Floats,
    solar_kw: Floats,
    energy_kwh: Floats,
    peak_kw: Floats,
    plans_kw: Floats,
    doubts: Floats,
    scratch_arrays: tuple,
) -> None:
    """For each episode n, the battery's power plans_kw[n] that minimises what `plan_convex` does, with true costs.

    doubts[n] is 0 if that is proved to within the tolerance, how much cheaper the best plan may be if `most_trials`
    were too few, and NaN if the search failed.

    Shapes: `store_row` a `Store`; `window` and `hinges` as in `Problem`; `net_kw`, `solar_kw` and `plans_kw`
    (episodes, steps); `energy_kwh`, `peak_kw` and `doubts` (episodes); `scratch_arrays` a `Scratch`.
    """
    store = Store(store_row[0], store_row[1], store_row[2], store_row[3])
    scratch = Scratch(*scratch_arrays)
    pieces, counts, segments, moves, _, _, _ = scratch
    for n in range(len(net_kw)):
        all_convex = True
        for t in range(len(window)):
            counts[t] = fill_pieces(read_terms(window[t], 0.0, 0.0), net_kw[n, t], solar_kw[n, t], pieces[t])
            all_convex &= is_convex(pieces[t], counts[t])
        problem = Problem(store, window, hinges, net_kw[n], energy_kwh[n], peak_kw[n], pieces, counts, segments, moves)
        plan = plans_kw[n]
        if all_convex:
            doubts[n] = np.nan if np.isnan(plan_convex(problem, plan)) else 0.0
        else:
            doubts[n] = _search(problem, scratch, tolerance, most_trials, plan)
        for t in range(len(window)):
            plan[t] /= kwh_per_kw(store, plan[t] > 0)
