"""The running peaks' part of the grid, with the kernels that work on it: for one peak, and for two."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from batt_env.common.frozen import Floats
from dp_baseline.planning.step_cost import PIECES_SHAPE
from dp_baseline.solver.kernels import few_actions
from dp_baseline.solver.kernels.decide import decide
from dp_baseline.solver.kernels.decide_pairs import decide_pairs
from dp_baseline.solver.kernels.lower import SCRATCH_ROWS, back_up_planes
from dp_baseline.solver.kernels.lower_pairs import back_up_pair_planes
from dp_baseline.solver.kernels.pairs import Pairs
from dp_baseline.solver.kernels.upper import back_up
from dp_baseline.solver.kernels.upper_pairs import back_up_pairs
from dp_baseline.solver.peaks.charges import SolvedCharge

Step = tuple[Floats, Floats]  # its row of the stages, and the net load, solar and price deviation at some nodes


class PeakAxes(ABC):
    """`nodes_kw` has each charge's nodes, and `levels_kw` (rows, charges) the peaks that a table's rows stand for."""

    levels_kw: Floats
    _pairs: tuple  # a `Pairs`; numba types a plain tuple far faster than a named one

    def __init__(self, charges: Sequence[SolvedCharge], nodes_kw: Sequence[Floats]) -> None:
        self.charges = charges
        self.nodes_kw = nodes_kw
        self.on_peak = np.array([charge.billed.active for charge in charges]).T

    def row_at(self, peak_kw: float) -> int:
        """The row in which every peak is at this node."""
        return int(np.flatnonzero((self.levels_kw == peak_kw).all(axis=1))[0])

    def final_cost(self, peaks_kw: Floats) -> Floats:
        return np.sum([each.final_cost(peaks_kw[..., k]) for k, each in enumerate(self.charges)], axis=0)

    def paid(self, peaks_kw: Floats) -> Floats:
        return np.sum([each.billed.cost(peaks_kw[..., k]) for k, each in enumerate(self.charges)], axis=0)

    def read(self, running_peaks_kw: Floats) -> Floats:
        """The solver's peaks (states, charges) from the environment's."""
        if not running_peaks_kw.shape[1]:
            return np.zeros((len(running_peaks_kw), 1))
        return np.maximum(running_peaks_kw[:, [charge.column for charge in self.charges]], 0.0)

    def nearest_rows(self, running_peaks_kw: Floats) -> np.ndarray:
        return np.abs(self.read(running_peaks_kw)[:, None] - self.levels_kw).sum(axis=2).argmin(axis=1)

    @abstractmethod
    def back_up(self, step: Step, expected: Floats, values: Floats) -> None: ...

    def back_up_few(self, step: Step, powers_kw: Floats, expected: Floats, values: Floats) -> None:
        scratch = np.empty((few_actions.SCRATCH_ROWS, values.shape[-1]))
        few_actions.back_up_few(*step, self._pairs, powers_kw, expected, values, scratch, np.empty(PIECES_SHAPE))

    @abstractmethod
    def back_up_planes(self, step: Step, expected: Floats, planes: Floats, aims: Floats) -> None: ...

    @abstractmethod
    def decide(self, stage: Floats, capacity_kwh: float, keeps_reserve: bool, *arrays: Any) -> None: ...

    def decide_along_ridges(self, stage: Floats, capacity_kwh: float, keeps_reserve: bool, *arrays: Any) -> None:
        decide_pairs(stage, capacity_kwh, keeps_reserve, self._pairs, True, *arrays)


class OnePeak(PeakAxes):
    def __init__(self, charges: Sequence[SolvedCharge], nodes_kw: Sequence[Floats]) -> None:
        super().__init__(charges, nodes_kw)
        self.levels_kw = nodes_kw[0][:, None]
        # As pairs, with a second peak that is always in the same place of its only cell.
        nodes = np.arange(len(self.levels_kw))
        rows = np.column_stack([nodes, nodes])
        places = np.column_stack([nodes, np.zeros_like(nodes)])
        self._pairs = tuple(Pairs(nodes_kw[0], np.array([0.0, np.inf]), places, rows))

    def back_up(self, step: Step, expected: Floats, values: Floats) -> None:
        back_up(*step, self.nodes_kw[0], expected, values, np.empty(values.shape[-1]), np.empty(PIECES_SHAPE))

    def back_up_planes(self, step: Step, expected: Floats, planes: Floats, aims: Floats) -> None:
        back_up_planes(*step, self.nodes_kw[0], expected, planes, aims, *_scratch_for(expected, planes))

    def decide(self, stage: Floats, capacity_kwh: float, keeps_reserve: bool, *arrays: Any) -> None:
        decide(stage, capacity_kwh, keeps_reserve, self.nodes_kw[0], *arrays)


class TwoPeaks(PeakAxes):
    """Where one charge's hours lie within the other's, the inner peak never passes the outer.

    Only the cells on that side of the diagonal are then stored.
    """

    def __init__(self, charges: Sequence[SolvedCharge], nodes_kw: Sequence[Floats]) -> None:
        super().__init__(charges, nodes_kw)
        within = [all(self.on_peak[:, axis] <= self.on_peak[:, 1 - axis]) for axis in range(2)]
        self._inner_axis = within.index(True) if any(within) else None
        stored = self._stored_pairs()
        nodes = np.argwhere(stored)
        rows = np.full(stored.shape, len(nodes) - 1)
        rows[stored] = np.arange(len(nodes))
        if self._inner_axis is not None:  # a pair that is left out takes the next stored one of the outer peak
            outer = 1 - self._inner_axis
            rows = np.flip(np.minimum.accumulate(np.flip(rows, outer), outer), outer)
        first_kw, second_kw = nodes_kw
        self._pairs = tuple(Pairs(first_kw, second_kw, nodes.copy(), np.pad(rows, (0, 1), "edge").copy()))
        self.levels_kw = np.column_stack([first_kw[nodes[:, 0]], second_kw[nodes[:, 1]]])

    def _stored_pairs(self) -> np.ndarray:
        if self._inner_axis is None:
            return np.ones([len(nodes_kw) for nodes_kw in self.nodes_kw], bool)
        inner_below_kw = np.append(-np.inf, self.nodes_kw[self._inner_axis][:-1])
        outer_above_kw = np.append(self.nodes_kw[1 - self._inner_axis][1:], np.inf)
        by_outer = inner_below_kw < outer_above_kw[:, None]
        return by_outer if self._inner_axis else by_outer.T

    def read(self, running_peaks_kw: Floats) -> Floats:
        peaks_kw = super().read(running_peaks_kw)
        if self._inner_axis is not None:  # an inner peak above the outer one raises it
            peaks_kw[:, 1 - self._inner_axis] = peaks_kw.max(axis=1)
        return peaks_kw

    def back_up(self, step: Step, expected: Floats, values: Floats) -> None:
        back_up_pairs(*step, self._pairs, expected, values, np.empty(PIECES_SHAPE))

    def back_up_planes(self, step: Step, expected: Floats, planes: Floats, aims: Floats) -> None:
        back_up_pair_planes(
            *step, self._pairs, self._inner_axis or 0, expected, planes, aims, *_scratch_for(expected, planes)
        )

    def decide(self, stage: Floats, capacity_kwh: float, keeps_reserve: bool, *arrays: Any) -> None:
        decide_pairs(stage, capacity_kwh, keeps_reserve, self._pairs, False, *arrays)


def peak_axes(charges: Sequence[SolvedCharge], nodes_kw: Sequence[Floats]) -> PeakAxes:
    return OnePeak(charges, nodes_kw) if len(charges) == 1 else TwoPeaks(charges, nodes_kw)


def _scratch_for(expected: Floats, planes: Floats) -> tuple[Floats, Floats]:
    return np.zeros((SCRATCH_ROWS, max(expected.shape[-1], planes.shape[-1]) + 1)), np.empty(PIECES_SHAPE)
