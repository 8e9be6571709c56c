"""The weather nodes in blocks, one thread's work each, and the expectation over the next ones."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from batt_env.common.frozen import Floats
from dp_baseline.solver.kernels.expectation import NODES, WIDTH, compressed, expect_sparsely


class Moves:
    """Chances (node, next node), or a stack of those. Only a counted chain's are worth taking `sparsely`."""

    def __init__(self, chances: Floats, sparsely: bool) -> None:
        self.chances = chances
        self._compressed = compressed(chances) if sparsely and len(chances) >= NODES else None

    def apply(self, values: Floats, expected: Floats) -> None:
        """Both are (group, node, column)."""
        if self._compressed and values.shape[2] >= WIDTH:
            expect_sparsely(*self._compressed, values, expected)
        else:
            np.matmul(self.chances, values, expected)


class Block(NamedTuple):
    """Weather nodes that one thread backs up, the nodes they can reach, and the chances between.

    With `second_axis`, those chances are the first axis's alone. It has the second's for each row, or once for all.
    """

    rows: slice
    columns: slice
    moves: Moves
    second_axis: Moves | None = None

    def with_second_axis(self, moves: Moves) -> "Block":
        inner = moves.chances.shape[-1]
        rows, columns = (slice(inner * each.start, inner * each.stop) for each in (self.rows, self.columns))
        return Block(rows, columns, self.moves, moves)


def split(transition: Floats, count: int, sparsely: bool = False) -> list[Block]:
    count = min(count, len(transition))
    blocks = []
    for first, last in pairwise(np.arange(count + 1) * len(transition) // count):
        rows = transition[first:last]
        reached = np.flatnonzero(rows.any(axis=0))
        columns = slice(reached[0], reached[-1] + 1)
        blocks.append(Block(slice(first, last), columns, Moves(rows[:, columns].copy(), sparsely)))
    return blocks


def expect(block: Block, values: Floats, expected: Floats, scratch: Floats) -> None:
    """Fill the block's rows of `expected` with the mean of the next step's `values`. It may use those of `scratch`."""
    rows, columns = block.moves.chances.shape
    halfway = values[block.columns].reshape(1, columns, -1)
    if block.second_axis is None:
        block.moves.apply(halfway, expected[block.rows].reshape(1, rows, -1))
        return
    if rows * columns > 1:
        reached, halfway = halfway, scratch[block.rows].reshape(1, rows, -1)
        block.moves.apply(reached, halfway)
    by_node = (rows, block.second_axis.chances.shape[-1], -1)
    block.second_axis.apply(halfway.reshape(by_node), expected[block.rows].reshape(by_node))
