"""The backward recursion, and each step's table of expected values in bounded memory."""

import math
from typing import Any, NamedTuple

import numpy as np

from batt_env.frozen import Floats
from dp_baseline.progress import Progress
from dp_baseline.solver.grid import Block, Grid, expect
from dp_baseline.solver.kernels.upper import compress
from dp_baseline.threads import workers


class Table(NamedTuple):
    """E[V(t + 1) | weather node at t] over (weather, peak, energy), less an offset for each weather node."""

    values: np.ndarray
    offsets: Floats


def segment_steps(steps: int) -> int:
    """The length that makes the checkpoints (float64) and one segment's tables (float32) smallest."""
    return math.ceil(math.sqrt(2 * steps))


def segment_count(steps: int) -> int:
    return math.ceil(steps / segment_steps(steps))


def least_memory_bytes(steps: int, states: int, energy_stride: int) -> int:
    """For the checkpoints, one segment's tables, and the arrays that the recursions work in."""
    return states * (8 * segment_count(steps) + 4 * segment_steps(steps) // energy_stride + 8 * 5)


class Tables:
    """Keeps V at the end of every segment of steps, and the tables of as many segments as fit.

    The earliest segments stay; one further slot holds whichever other was last asked for.
    """

    def __init__(self, grid: Grid, memory_bytes: float, threads: int, energy_stride: int = 1) -> None:
        self.grid = grid
        self.threads = threads
        self.steps = grid.scenario.steps
        self.span = segment_steps(self.steps)
        self.segment_count = segment_count(self.steps)
        self._table_shape = (*grid.shape[:2], (grid.shape[2] - 1) // energy_stride + 1)
        spare_bytes = memory_bytes - least_memory_bytes(self.steps, grid.states, energy_stride)
        self._resident = int(spare_bytes // (4 * math.prod(self._table_shape) * self.span))
        self.checkpoints: dict[int, Floats] = {}
        self._segments: dict[int, dict[int, Table]] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A copy carries the checkpoints alone, and rebuilds its tables when asked."""
        return {**self.__dict__, "_segments": {}}

    def solve(self, progress: Progress | None = None) -> Floats:
        """Run the whole recursion, and return V at step 0."""
        values = self.grid.final_values()
        for segment in reversed(range(self.segment_count)):
            if segment < self.segment_count - 1:
                self.checkpoints[segment] = values
            values = self._back_through(segment, keep=segment <= self._resident)
            if progress:
                progress(self.steps - segment * self.span, self.steps)
        return values

    def at(self, step: int) -> Table:
        segment = step // self.span
        if segment not in self._segments:
            if segment >= self._resident:
                self._segments = {k: tables for k, tables in self._segments.items() if k < self._resident}
            self._back_through(segment, keep=True)
        return self._segments[segment][step]

    def _back_through(self, segment: int, keep: bool) -> Floats:
        grid = self.grid
        steps = range(segment * self.span, min((segment + 1) * self.span, self.steps))
        kept = steps if keep else ()
        storage = np.empty((len(kept), *self._table_shape), np.float32)  # one allocation, which can get huge pages
        tables = {step: Table(values, np.empty(len(values))) for step, values in zip(kept, storage, strict=True)}
        later = self.checkpoints[segment] if segment < self.segment_count - 1 else grid.final_values()
        expected, *buffers = (np.empty(grid.shape) for _ in range(3))

        def back_up_block(block: Block) -> None:
            rows = block.rows
            expect(block, later, expected)
            net_kw = grid.weather.net_load_kw[step, rows]
            grid.peaks.back_up(grid.stages[step], net_kw, expected[rows], now[rows])
            if keep:
                compress(expected[rows], tables[step].values[rows], tables[step].offsets[rows])

        with workers(min(self.threads, len(grid.blocks(0)))) as run_all:
            for step in reversed(steps):
                now = buffers[step % 2]
                run_all(back_up_block, grid.blocks(step))
                later = now
        if keep:
            self._segments[segment] = tables
        return later
