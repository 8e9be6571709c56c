"""The Gaussian weather as a finite Markov chain that keeps each step's mean and variance."""

import math
from collections.abc import Sequence

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.processes.gaussian.weather import WeatherModel, split_covariance
from batt_env.processes.process import AtNodes, FiniteChain, Process

_LOOK_AHEAD_STEPS = 48
_WIDEST_SPACING = 1.1  # innovations' deviations; up to this the nodes hold a Gaussian's shape
_FURTHEST_MOVE = 5.5  # in the same unit: passed less than once in 10^7 steps
_LEAST_TILTED_VARIANCE = 0.05  # in nodes; below it a step reaches only its neighbours, and has no tail to keep
_NEWTON_STEPS = 20
_LEAST_EFFECT = 0.1  # of the strongest axis's on the net load; below it, under 1% of the variance
_LARGEST_TURN = 0.2  # the sine of the angle by which two driving axes may be mixed


class WeatherAxes:
    """Coordinates z in which the innovations are independent: w(t) = E[w(t)] + basis @ z(t).

    Variables that drive solar or load come first, the strongest foremost.
    The others are rotated so that the first of them
    carries as much as possible of their effect on the future net load. Two variables that both drive
    are turned slightly, where that lets the first move by itself.
    """

    def __init__(self, model: WeatherModel, net_kw: Floats) -> None:
        """`net_kw` is the net load for one unit of each variable, (steps, variables)."""
        variables = model.variables
        reach_kw = np.abs(net_kw).max(axis=0)
        # A variable that lasts moves the energy needed over the coming hours, not just this step's.
        lasting = np.abs(model.expected_path(np.eye(len(variables)), _LOOK_AHEAD_STEPS).diagonal(0, 0, 2)).sum(axis=0)
        order = np.argsort(-reach_kw * lasting, kind="stable")
        self.direct = int(np.count_nonzero(reach_kw))
        noise = np.array(model.B)[order]
        unit_lower, variances = split_covariance(noise @ noise.T)
        self.basis = np.zeros_like(unit_lower)
        self.basis[order] = unit_lower * np.sqrt(np.where(variances > 0, variances, 1.0))
        self.innovation_variances = (variances > 0).astype(float)
        if 0 < self.direct < len(order) - 1 and (variances > 0).all():
            effects = model.expected_path(self.basis.T[self.direct :], _LOOK_AHEAD_STEPS) @ reach_kw
            rotation = np.linalg.svd(effects)[0]
            # The signs that an SVD returns differ between builds.
            self.basis[:, self.direct :] = self.basis[:, self.direct :] @ (rotation * np.copysign(1, rotation[0]))
        turn = None
        if self.direct == len(order) == 2 and (variances > 0).all():
            turn = _turn_to_triangle(np.linalg.solve(self.basis, model.A @ self.basis))
        self.is_triangular = turn is not None
        if turn is not None:
            self.basis = self.basis @ turn
        self.inverse = np.linalg.inv(self.basis)
        self.dynamics = self.inverse @ np.array(model.A) @ self.basis
        covariance = self.inverse @ model.stationary_covariance() @ self.inverse.T
        self.deviations = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
        self.varies = (self.deviations > 1e-9) & (self.direct > 0)
        paths = model.expected_path(self.basis.T, _LOOK_AHEAD_STEPS)
        sizes_kw = self.deviations * (np.abs(paths) @ reach_kw).max(axis=1)
        is_driver = np.arange(len(order)) < self.direct
        self.matters = self.varies & (is_driver | (sizes_kw >= _LEAST_EFFECT * sizes_kw.max()))


def _turn_to_triangle(dynamics: np.ndarray) -> Floats | None:
    """A small rotation whose first column is a left eigenvector, if there is one."""
    _, vectors = np.linalg.eig(dynamics.T)
    cosine, sine = vectors.real[:, np.abs(vectors[1]).argmin()]  # from NumPy 2.5, their type is always complex
    if vectors.imag.any() or abs(sine) > _LARGEST_TURN:
        return None
    return np.sign(cosine) * np.array([[cosine, -sine], [sine, cosine]])


class WeatherGrid(FiniteChain):
    """Evenly spaced nodes on `axes`, round the expected path of an episode of so many `days`."""

    def __init__(self, process: Process, axes: WeatherAxes, node_counts: Sequence[int], days: float) -> None:
        self._axes = axes
        self.shape = np.where(axes.varies, node_counts, 1).astype(np.int64)
        reach = _reach(self.shape, axes.deviations, days)
        self._spacings = np.where(self.shape > 1, 2 * reach * axes.deviations / np.maximum(self.shape - 1, 1), 1)
        self._centre = self.shape // 2
        self._mean_path = process.typical_weather()
        offsets = (np.indices(tuple(self.shape)).reshape(len(self.shape), -1).T - self._centre) * self._spacings
        self.size = len(offsets)
        self.start_node = self.size // 2
        self.transition = np.ones((self.size, 1))
        next_positions = self._mean_positions_after(offsets)
        self._variances = variances = axes.innovation_variances / self._spacings**2
        by_axis = [_spread(next_positions[:, axis], variances[axis], count) for axis, count in enumerate(self.shape)]
        if axes.is_triangular:
            first, second = (chances.reshape(*self.shape, -1) for chances in by_axis)
            first[:] = first[:, :1]  # they differ by rounding alone
            self.factors = first[:, 0].copy(), second
        for chances in by_axis:
            self.transition = (self.transition[:, :, None] * chances[:, None, :]).reshape(self.size, -1)
        self.transitions = self.transition[None]
        self.transition_index = np.zeros(len(self._mean_path), int)
        self._node_offsets = offsets @ axes.basis.T
        weather = self._mean_path[:, None, :] + self._node_offsets
        power = process.power(np.arange(len(weather))[:, None], weather)
        self.net_load_kw = power.net_load_kw
        self.solar_kw = power.solar_kw

    def positions(self, steps: np.ndarray | int, weather: Floats) -> Floats:
        return (weather - self._mean_path[steps]) @ self._axes.inverse.T / self._spacings + self._centre

    def node_weather(self, step: int) -> Floats:
        return self._mean_path[step] + self._node_offsets

    def _mean_positions_after(self, offsets: Floats) -> Floats:
        return offsets @ self._axes.dynamics.T / self._spacings + self._centre

    def surprise(self, step: int, weather: Floats, next_weather: Floats, later: AtNodes, expected: AtNodes) -> Floats:
        """The value is interpolated, and each node's weight in that has a closed mean under the true Gaussian."""
        offsets = (self.positions(step, weather) - self._centre) * self._spacings
        came = self._weights(self.positions(step + 1, next_weather), np.zeros(len(self.shape)))
        could_have = self._weights(self._mean_positions_after(offsets), self._variances)
        return ((came - could_have) * later(np.arange(self.size)[:, None])).sum(axis=0)

    def _weights(self, means: Floats, variances: Floats) -> Floats:
        """(node, state)."""
        weights = np.ones((1, len(means)))
        for axis, count in enumerate(self.shape):
            weights = (weights[:, None] * _mean_weights(means[:, axis], variances[axis], count)).reshape(-1, len(means))
        return weights


def _mean_weights(means: Floats, variance: float, count: int) -> Floats:
    """(node, state): the mean weights of linear interpolation at a Gaussian position. Beyond an end it is held."""
    from scipy.special import ndtr  # slow to import

    distances = means - np.arange(count)[:, None]
    excesses = np.maximum(distances, 0.0)
    if deviation := math.sqrt(variance):
        scores = distances / deviation
        excesses = distances * ndtr(scores) + deviation * np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
    shares_passed = -np.diff(excesses, axis=0)  # of each cell
    return -np.diff(shares_passed, axis=0, prepend=1.0, append=0.0)


def _reach(counts: np.ndarray, deviations: Floats, days: float) -> Floats:
    """How many stationary deviations the outermost node of each axis lies from the centre."""
    # The worst of many days sets a month's peak, so a longer episode looks further out.
    wanted = 2 + np.log(counts) / 2 + np.log(max(days, 1)) / 6
    # Few nodes must sit close in, to hold the variance.
    affordable = np.maximum(np.sqrt(counts - 1), _WIDEST_SPACING * (counts - 1) / 2 / np.maximum(deviations, 1))
    return np.minimum(wanted, affordable)


def _spread(means: Floats, variance: float, count: int) -> Floats:
    """For each mean, chances on the nodes 0 .. count - 1 with that mean and, if they allow, that variance."""
    means, places = np.unique(np.clip(means, 0, count - 1), return_inverse=True)
    chances = _walked(means, variance, count)
    if variance > _LEAST_TILTED_VARIANCE and count > 2:
        tilted, is_exact = _tilted_gaussian(means, variance, count)
        chances[is_exact] = tilted[is_exact]
    return chances[places]


def _tilted_gaussian(means: Floats, variance: float, count: int) -> tuple[Floats, np.ndarray]:
    """The Gaussian's density at the nodes, tilted to the exact mean and variance, and the rows where that succeeds.

    This is the maximum-entropy method of Farmer and Toda (2017). It keeps the tails of a single step, which
    set a month's peak, and which a few steps of a random walk lack.
    """
    moves = (np.arange(count) - means[:, None]) / math.sqrt(variance)
    moments = np.stack([moves, moves**2 - 1], axis=-1)
    log_density = np.where(np.abs(moves) <= max(_FURTHEST_MOVE, 2 / math.sqrt(variance)), -(moves**2) / 2, -np.inf)
    tilts = np.zeros((len(means), 2, 1))
    for _ in range(_NEWTON_STEPS):
        logs = log_density + (moments @ tilts)[..., 0]
        chances = np.exp(logs - logs.max(axis=1, keepdims=True))
        chances /= chances.sum(axis=1, keepdims=True)
        errors = chances[:, None] @ moments
        curvatures = (moments - errors).mT * chances[:, None] @ (moments - errors)
        ridge = 1e-12 * (1 + curvatures.max(axis=(1, 2), keepdims=True)) * np.eye(2)  # rows at the ends are singular
        tilts -= np.linalg.solve(curvatures + ridge, errors.mT).clip(-1, 1)
    return chances, np.abs(errors).max(axis=(1, 2)) < 1e-12


def _walked(means: Floats, variance: float, count: int) -> Floats:
    """Keeps the mean even where the nodes are too few, or their end too near, for the variance.

    Interpolating between two nodes already adds variance; a random walk that stops at the ends adds the rest.
    """
    nodes = np.arange(count)
    chances = np.maximum(1 - np.abs(nodes - means[:, None]), 0.0)
    for _ in range(math.ceil(3 * variance) + 2 if count > 2 else 0):
        missing = variance - (chances * (nodes - means[:, None]) ** 2).sum(axis=1)
        free = chances[:, 1:-1]
        step_variance = np.clip(missing / np.maximum(free.sum(axis=1), 1e-12), 0, 1 / 3)
        moved = free * np.where(step_variance > 1e-12, step_variance / 2, 0.0)[:, None]
        chances[:, 1:-1] -= 2 * moved
        chances[:, :-2] += moved
        chances[:, 2:] += moved
    return chances
