"""The grid of one step, and the values found on it so far."""

import math

import numpy as np

from batt_env.common.frozen import Floats
from dp_baseline.separable.kernels import visit_nodes

BYTES_PER_NODE = 9


class StageGrid:
    """A value is NaN until it is computed, and infinite where no policy is feasible."""

    def __init__(self, axes: list[Floats], nearest: bool) -> None:
        self.axes = axes
        self._nearest = nearest
        self._shape = np.array([len(axis) for axis in axes])
        self._padded_axes = np.array([np.resize(axis, self._shape.max()) for axis in axes])
        self.values = np.full(math.prod(map(len, axes)), np.nan)
        self.needed = np.zeros(len(self.values), bool)

    def points(self, nodes: np.ndarray) -> Floats:
        points = np.empty((len(self.axes), len(nodes)))
        for row, axis in zip(points[::-1], self.axes[::-1], strict=True):
            nodes, index = np.divmod(nodes, len(axis))
            row[:] = axis[index]
        return points

    def nearest_points(self, points: Floats) -> Floats:
        rows = zip(self.axes, points, strict=True)
        return np.array([axis[np.searchsorted((axis[1:] + axis[:-1]) / 2, row)] for axis, row in rows])

    def look_up(self, points: Floats, allowed: np.ndarray) -> Floats:
        """Values at the points; NaN, with the nodes marked as needed, where they are not yet known."""
        results = np.empty(points.shape[1])
        corners = 1 if self._nearest else 2 ** int((self._shape > 1).sum())
        grid = (self._padded_axes, self._shape, self._nearest, self.values, self.needed)
        visit_nodes(
            np.require(points, float, ["C", "W"]),
            allowed,
            *grid,
            results,
            np.empty(corners, np.int64),
            np.empty(corners),
        )
        return results

    def pending(self) -> np.ndarray:
        return np.flatnonzero(self.needed & np.isnan(self.values))
