"""The expectation over a counted chain, most of whose chances are zero. A dense product would work on them all."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from batt_env.common.frozen import Floats
from batt_env.common.jit import kernel

# So many sums stay in registers. Neighbouring nodes reach much the same ones, so they share what is read.
NODES, WIDTH = 3, 12
_TILE = 8 * WIDTH  # columns of all rows that share the first-level cache
_FOUR = ir.VectorType(ir.DoubleType(), 4)


@intrinsic
def _weighted_sums(
    _: Any, chances: Any, rows: Any, source: Any, first: Any, width: Any, target: Any, place: Any
) -> Any:
    """For i below NODES and k below WIDTH:

    target[place + i * width + k] = the sum over n of chances[n, i] * source[first + rows[n] * width + k]
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chances, rows, source, target = (
            context.make_array(signature.args[at])(context, builder, arguments[at]) for at in (0, 1, 2, 5)
        )
        first, width, place = arguments[3], arguments[4], arguments[6]

        def four_at(array: Any, start: Any, row: Any, part: int) -> Any:
            offset = builder.add(builder.add(start, builder.mul(row, width)), width.type(4 * part))
            return builder.bitcast(builder.gep(array.data, [offset]), _FOUR.as_pointer())

        parts = range(WIDTH // 4)
        zeros = ir.Constant(_FOUR, [0.0] * 4)
        totals = [[cgutils.alloca_once_value(builder, zeros) for _ in parts] for _ in range(NODES)]
        with cgutils.for_range(builder, builder.extract_value(rows.shape, 0)) as loop:
            row = builder.load(builder.gep(rows.data, [loop.index]))
            loaded = [builder.load(four_at(source, first, row, part), align=8) for part in parts]
            for node in range(NODES):
                entry = builder.add(builder.mul(loop.index, width.type(NODES)), width.type(node))
                chance = _four_times(builder, builder.load(builder.gep(chances.data, [entry])))
                for total, values in zip(totals[node], loaded, strict=True):
                    product = builder.fmul(chance, values, flags=["contract"])
                    builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for node in range(NODES):
            for part, total in enumerate(totals[node]):
                builder.store(builder.load(total), four_at(target, place, width.type(node), part), align=8)
        return context.get_dummy_value()

    return types.void(chances, rows, source, types.int64, types.int64, target, types.int64), generate


def _four_times(builder: Any, value: Any) -> Any:
    alone = builder.insert_element(ir.Constant(_FOUR, ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(alone, alone, ir.Constant(ir.VectorType(ir.IntType(32), 4), None))


def compressed(chances: Floats) -> tuple[np.ndarray, np.ndarray, Floats]:
    """For each run of NODES rows, where its entries start; and each entry's next node and chances.

    The last run may overlap the one before.
    """
    firsts = np.minimum(np.arange(0, len(chances), NODES), len(chances) - NODES)
    by_run = chances[firsts[:, None] + np.arange(NODES)].swapaxes(1, 2)
    runs, following = np.nonzero(by_run.any(axis=2))
    return np.searchsorted(runs, np.arange(len(firsts) + 1)), following.copy(), by_run[runs, following].copy()


@kernel
def expect_sparsely(starts: np.ndarray, rows: np.ndarray, chances: Floats, values: Floats, expected: Floats) -> None:
    """expected[g] = P @ values[g], for P `compressed`. Both are (group, at least NODES, at least WIDTH)."""
    _, nodes, width = expected.shape
    for group in range(len(values)):
        source, target = values[group].reshape(-1), expected[group].reshape(-1)
        for tile in range(0, width, _TILE):
            for run in range(len(starts) - 1):
                own_chances, own_rows = chances[starts[run] : starts[run + 1]], rows[starts[run] : starts[run + 1]]
                place = min(run * NODES, nodes - NODES) * width
                for column in range(tile, min(tile + _TILE, width), WIDTH):
                    first = min(column, width - WIDTH)
                    _weighted_sums(own_chances, own_rows, source, first, width, target, place + first)
