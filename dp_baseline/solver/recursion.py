"""The backward recursion, and each step's table of expected values in bounded memory."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from batt_env.common.frozen import Floats
from dp_baseline.checkpoints import Checkpointed
from dp_baseline.solver.blocks import Block, expect
from dp_baseline.solver.grid import Grid, shaped
from dp_baseline.solver.kernels.upper import compress, regrid
from dp_baseline.solver.resting import idle_costs, runs_backward
from dp_baseline.threads import RunAll, workers


class Table(NamedTuple):
    """E[V(t + 1) | weather node at t] over (weather, peak, energy), less an offset for each weather node."""

    values: np.ndarray
    offsets: Floats


class _Rest(NamedTuple):
    """Resting steps, and V after them at the tables' nodes. The bounds need none of their tables, so those wait."""

    steps: range
    later: Floats


def segment_steps(steps: int) -> int:
    """The length that makes the checkpoints (float64) and one segment's tables (float32) smallest."""
    return math.ceil(math.sqrt(2 * steps))


def least_memory_bytes(steps: int, states: int, energy_stride: int) -> int:
    """For the checkpoints, one segment's tables, and the arrays that the recursions work in."""
    span = segment_steps(steps)
    return states * (8 * math.ceil(steps / span) + 4 * span // energy_stride + 8 * 5)


def _on_nodes(values: Floats, regridded: Floats, run_all: RunAll) -> Floats:
    def regrid_node(node: int) -> None:
        regrid(values[node], regridded[node])

    run_all(regrid_node, range(len(values)))
    return regridded


class Tables(Checkpointed):
    """Of a grid's `steps`, by default all."""

    def __init__(
        self, grid: Grid, spare_bytes: float, threads: int, energy_stride: int = 1, steps: range | None = None
    ) -> None:
        self.grid = grid
        self.threads = threads
        self._stride = energy_stride
        self._table_shape = (*grid.shape[:2], (grid.shape[2] - 1) // energy_stride + 1)
        # A step keeps every node that the policy's table has, and halves the rest as far as its detail allows.
        halvings = np.floor(-np.log2(np.maximum(grid.detail, 1 / energy_stride))).clip(min=0).astype(int)
        self._energy_nodes = ((grid.shape[2] - 1) // np.gcd(2**halvings, energy_stride) + 1).tolist()
        count = grid.scenario.steps
        table_bytes = 4 * math.prod(self._table_shape)
        super().__init__(
            range(count) if steps is None else steps, count, segment_steps(count), table_bytes, spare_bytes
        )

    def _final_values(self) -> Floats:
        return self.grid.final_values()

    def at(self, step: int) -> Table:
        tables: dict[int, Table | _Rest] = self._tables_round(step)
        if isinstance(found := tables[step], Table):
            return found
        rested = self._resting_tables(found)
        tables.update(rested)
        return rested[step]

    def _empty_tables(self, steps: Sequence[int]) -> dict[int, Table]:
        storage = np.empty((len(steps), *self._table_shape), np.float32)  # one allocation, which can get huge pages
        return {step: Table(values, np.empty(len(values))) for step, values in zip(steps, storage, strict=True)}

    def _back_through(self, segment: int, keep: bool) -> Floats:
        grid = self.grid
        runs = runs_backward(self.steps[segment * self.span :][: self.span], grid.rests)
        tables = self._empty_tables([run.steps.start for run in runs if keep and not run.rests])
        rests: dict[int, _Rest] = {}
        later = self.checkpoints[segment]
        held, free, for_expected = (np.empty(grid.states) for _ in range(3))

        def back_up_block(block: Block) -> None:
            rows = block.rows
            grid.back_up(step, block, later, expected, now)
            if keep:
                compress(expected[rows], tables[step].values[rows], tables[step].offsets[rows])

        with workers(min(self.threads, len(grid.blocks(0)))) as run_all:
            for run in runs:
                step = run.steps.start
                nodes = grid.shape[2] if run.rests else self._energy_nodes[step]
                if later.shape[2] != nodes:
                    later = _on_nodes(later, shaped(free, later, nodes), run_all)
                    held, free = free, held
                now, expected = shaped(free, later, nodes), shaped(for_expected, later, nodes)
                if run.rests:
                    if keep:
                        rests |= dict.fromkeys(run.steps, _Rest(run.steps, later[..., :: self._stride].copy()))
                    grid.cross(run.steps, later, now, now, run_all)
                else:
                    run_all(back_up_block, grid.blocks(step))
                later = now
                held, free = free, held
            if later.shape != grid.shape:
                later = _on_nodes(later, np.empty(grid.shape), run_all)
        if keep:
            self._segments[segment] = {**tables, **rests}
        return later

    def _resting_tables(self, rest: _Rest) -> dict[int, Table]:
        grid = self.grid
        tables = self._empty_tables(rest.steps)
        later = rest.later.copy()
        now = np.empty_like(later)
        scratch = np.empty_like(later)

        def rest_block(block: Block) -> None:
            rows = block.rows
            expect(block, later, now, scratch)
            compress(now[rows], tables[step].values[rows], tables[step].offsets[rows])
            now[rows] += idle_costs(grid.scenario, grid.weather, step)[rows, None, None]

        with workers(min(self.threads, len(grid.blocks(0)))) as run_all:
            for step in reversed(rest.steps):
                run_all(rest_block, grid.blocks(step))
                later, now = now, later
        return tables
