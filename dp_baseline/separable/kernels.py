"""Look values up on a rectangular grid."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import kernel

_ON_NODE = 1e-9


@kernel
def visit_nodes(
    points: Floats,
    allowed: np.ndarray,
    axes: Floats,
    shape: np.ndarray,
    nearest: bool,
    values: Floats,
    needed: np.ndarray,
    results: Floats,
    corners: np.ndarray,
    weights: Floats,
) -> None:
    """results[n] = sum over corners k of weight_k * values[k], round points[:, n] projected into the grid.

    The weights are multilinear, or 1 on the `nearest` node. A node whose value is still NaN is marked in
    `needed`. Points not `allowed` get infinity.

    Shapes: `points` (axes, batch); `allowed` and `results` (batch); `axes` (axes, most nodes), each axis's nodes
    in a row; `shape` (axes); `values` and `needed` (nodes); `corners` and `weights` (2^axes), scratch.
    """
    for n in range(points.shape[1]):
        if not allowed[n]:
            results[n] = np.inf
            continue
        corners[0] = 0
        weights[0] = 1.0
        count = 1
        for axis in range(len(shape)):
            last = shape[axis] - 1
            if last == 0:
                continue
            point = min(max(points[axis, n], axes[axis, 0]), axes[axis, last])
            # This guess is right on an even axis.
            below = min(int((point - axes[axis, 0]) / (axes[axis, last] - axes[axis, 0]) * last), last - 1)
            while point < axes[axis, below]:
                below -= 1
            while point > axes[axis, below + 1]:
                below += 1
            share = (point - axes[axis, below]) / (axes[axis, below + 1] - axes[axis, below])
            single = nearest or share < _ON_NODE or share > 1 - _ON_NODE
            for k in range(count):
                corners[k] = corners[k] * shape[axis] + below + (single and share > 0.5)
                if not single:
                    corners[count + k] = corners[k] + 1
                    weights[count + k] = weights[k] * share
                    weights[k] *= 1 - share
            count *= 1 if single else 2
        result = 0.0
        for k in range(count):
            result += weights[k] * values[corners[k]]
        if np.isnan(result):
            for k in range(count):
                needed[corners[k]] = True
        results[n] = result
