"""Bellman's recursion for an additive problem, on the nodes that can be reached."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from batt_env.common.frozen import Floats
from dp_baseline.progress import Progress
from dp_baseline.separable.objective import as_row
from dp_baseline.separable.problem import InfeasibleError, Problem
from dp_baseline.separable.stage_grid import BYTES_PER_NODE, StageGrid

MAX_BRANCHES = 2**22  # inputs x noise points from one state
_QUICK_TRANSITIONS = 2e7  # a few seconds
_MOST_AXES = 30  # more would only overflow a forecast
_CHUNK = 2**14  # transitions at a time: small enough to stay in the cache


class Scheme(NamedTuple):
    k: int
    input_k: int
    nearest: bool
    epsilon: float
    noise_points: int
    extents: Mapping[int, tuple[float, float]]
    memory_gb: float
    max_transitions: float


def _product(axes: list[Floats]) -> Floats:
    return np.array(list(itertools.product(*axes))).T


def _noise_rule(scheme: Scheme, size: int) -> tuple[Floats, Floats]:
    """Gauss-Hermite points, kept within the box that the noise leaves with chance epsilon.

    The box's faces join with no weight: they set the compact sets and must meet the constraints.
    """
    if not size:
        return np.empty((0, 1)), np.ones(1)
    points, weights = np.polynomial.hermite_e.hermegauss(scheme.noise_points)
    edge = -ndtri(scheme.epsilon / (2 * size))
    nodes, places = np.unique(np.append(points.clip(-edge, edge), [-edge, edge]), return_inverse=True)
    chances = np.bincount(places, np.append(weights / weights.sum(), [0, 0]))
    return _product([nodes] * size), _product([chances.astype(float)] * size).prod(axis=0)


class Recursion:
    """`memory_rows` tells how many components the objective's memory has on entering a step."""

    def __init__(self, problem: Problem, scheme: Scheme, memory_rows: Callable[[int], int], progress: Progress) -> None:
        self._memory_rows = memory_rows
        self.problem = problem
        self.scheme = scheme
        choices = None if problem.input_choices is None else np.asarray(problem.input_choices, dtype=float)
        input_count = scheme.input_k ** len(problem.input_axes(1)) if choices is None else len(choices)
        if (branches := input_count * (scheme.noise_points + 2) ** problem.noise_size) > MAX_BRANCHES:
            raise ValueError(f"the grid is too large: {branches:,} inputs x noise points, above {MAX_BRANCHES:,}")
        self.inputs = (
            _product(problem.input_axes(scheme.input_k)) if choices is None else choices.reshape(len(choices), -1).T
        )
        self._noise, self._weights = _noise_rule(scheme, problem.noise_size)
        self._branches = self.inputs.shape[1] * len(self._weights)
        self.grids: dict[int, StageGrid] = {}
        steps = problem.horizon - problem.first_step
        self._lay_out_grids(lambda t: progress(t - problem.first_step, 2 * steps))
        self._fill(problem.first_step, lambda t: progress(steps + problem.horizon - t, 2 * steps))

    def _transitions(self, t: int, states: Floats) -> Iterator[tuple[Floats, Floats, Floats, np.ndarray]]:
        """Chunks of (x, u, next state, whether it is allowed), ordered by state, input and noise."""
        per_chunk = min(max(_CHUNK // self._branches, 1), states.shape[1]) or 1
        inputs = np.tile(np.repeat(self.inputs, len(self._weights), axis=1), per_chunk)
        noise = np.tile(self._noise, per_chunk * self.inputs.shape[1])
        inputs.flags.writeable = noise.flags.writeable = False
        for first in range(0, states.shape[1], per_chunk):
            x = np.repeat(states[:, first : first + per_chunk], self._branches, axis=1)
            x.flags.writeable = False  # a function that wrote into its arguments would corrupt the next one's
            u = inputs[:, : x.shape[1]]
            with np.errstate(all="ignore"):
                following = self.problem.move(x, u, t, noise[:, : x.shape[1]])
                allowed = self.problem.allows(following, t + 1)
            yield x, u, following, allowed

    def _lay_out_grids(self, report: Callable[[int], None]) -> None:
        """Forward from the start, give each step the box that holds all that the step before can reach."""
        problem = self.problem
        scheme = self.scheme
        if not problem.allows(problem.start, problem.first_step)[0]:
            raise InfeasibleError(
                f"the problem is infeasible: the initial state {problem.initial_state!r} is not allowed"
            )
        grid = self.grids[problem.first_step] = StageGrid(list(problem.start), scheme.nearest)
        grid.needed[:] = True
        nodes = transitions = 0
        for t in range(problem.first_step, problem.horizon):
            pending = grid.pending()
            transitions += len(pending) * self._branches
            self._refuse_if_too_long(t, len(pending), transitions)
            report(t)
            if t == problem.horizon - 1:
                break
            axes = self._next_axes(t, pending)
            nodes += math.prod(map(len, axes))
            if nodes * BYTES_PER_NODE > scheme.memory_gb * 2**30:
                raise ValueError(
                    f"the grid is too large: step {t + 1} has {' x '.join(str(len(axis)) for axis in axes)} nodes, "
                    f"which makes {nodes * BYTES_PER_NODE / 2**30:.3g} GB so far, above memory_gb={scheme.memory_gb}"
                )
            grid = self.grids[t + 1] = StageGrid(axes, scheme.nearest)
            if 4 * len(pending) > len(grid.values):  # finding the few to skip would cost more than it saves
                grid.needed[:] = True
            else:
                self._mark(t, pending)

    def _refuse_if_too_long(self, t: int, nodes: int, transitions: int) -> None:
        """So many `transitions` include step t's. Once they take seconds, those still to come are forecast."""
        grid = self.grids[t]
        to_come = 0.0
        if transitions > _QUICK_TRANSITIONS:
            per_axis = len(grid.values) ** (1 / len(grid.axes))
            more_axes = (
                self._memory_rows(later) - self._memory_rows(t) for later in range(t + 1, self.problem.horizon)
            )
            to_come = nodes * self._branches * sum(per_axis ** min(count, _MOST_AXES) for count in more_axes)
        if transitions + to_come > self.scheme.max_transitions:
            raise ValueError(
                f"the grid is too large: step {t} has {nodes:,} nodes on {len(grid.axes)} axes, each with "
                f"{self._branches:,} inputs x noise points. That makes about {transitions + to_come:.2g} transitions "
                f"in all, above max_transitions={self.scheme.max_transitions:g}. Lower k, input_k or noise_points, "
                "take fewer components of state or noise, or raise that"
            )

    def _in_chunks(self, t: int, nodes: np.ndarray) -> Iterator[tuple[np.ndarray, Floats]]:
        size = max(64 * _CHUNK // self._branches, 1)
        for first in range(0, len(nodes), size):
            yield nodes[first : first + size], self.grids[t].points(nodes[first : first + size])

    def _next_axes(self, t: int, nodes: np.ndarray) -> list[Floats]:
        """k even nodes across each component's reach; for a finite problem, its very values if they are fewer."""
        finite = self.problem.input_choices is not None and not self.problem.noise_size
        seen: list[Floats] = []
        exact: list[bool] = []
        for _, states in self._in_chunks(t, nodes):
            for _, _, following, allowed in self._transitions(t, states):
                if not allowed.any():
                    continue
                if not seen:
                    seen = [np.empty(0)] * len(following)
                    exact = [finite] * len(following)
                for axis, row in enumerate(following):
                    row = np.append(seen[axis], row[allowed])
                    if exact[axis]:
                        row = np.unique(row)
                        row = row[np.append(True, np.diff(row) > 1e-12 * np.abs(row).max())]
                        exact[axis] = len(row) <= self.scheme.k
                    seen[axis] = row if exact[axis] else np.array([row.min(), row.max()])
        if not seen:
            raise InfeasibleError(
                f"the problem is infeasible: from the {len(nodes):,} nodes reached at step {t}, none of the "
                f"{self.inputs.shape[1]:,} inputs leads to an allowed state"
            )
        axes = []
        for axis, (values, is_exact) in enumerate(zip(seen, exact, strict=True)):
            low, high = np.clip(values[[0, -1]], *self.scheme.extents.get(axis, (-np.inf, np.inf)))
            count = self.scheme.k if high - low > 1e-9 * max(abs(low), abs(high)) else 1
            axes.append(values if is_exact else np.linspace(low, high, count))
        return axes

    def _mark(self, t: int, nodes: np.ndarray) -> None:
        for _, states in self._in_chunks(t, nodes):
            for _, _, following, allowed in self._transitions(t, states):
                self.grids[t + 1].look_up(following, allowed)

    def _fill(self, first: int, report: Callable[[int], None] = lambda t: None) -> None:
        for t in reversed(range(first, self.problem.horizon)):
            for nodes, states in self._in_chunks(t, self.grids[t].pending()):
                self.grids[t].values[nodes] = self._known_costs(t, states).min(axis=1)
            report(t)

    def _known_costs(self, t: int, states: Floats) -> Floats:
        objective = self.problem.objective
        rows = []
        for x, u, following, allowed in self._transitions(t, states):
            with np.errstate(all="ignore"):
                cost = as_row(objective.stage_cost(x, u, t), len(allowed))
                if t + 1 < self.problem.horizon:
                    later = self.grids[t + 1].look_up(following, allowed)
                else:  # the terminal cost is known everywhere, and needs no grid
                    cost = cost + as_row(objective.terminal_cost(following), len(allowed))
                    later = np.zeros(len(allowed))
                if (undefined := allowed & ~(cost > -np.inf)).any():
                    bad = undefined.argmax()
                    raise ValueError(f"the objective is {cost[bad]} at step {t}, state {x[:, bad]}, input {u[:, bad]}")
                outcomes = np.where(allowed, cost + later, np.inf).reshape(-1, len(self._weights))
                # A point with no weight must still be feasible.
                rows.append(outcomes @ np.maximum(self._weights, 1e-300))
        return np.concatenate(rows).reshape(states.shape[1], -1)

    def costs_to_go(self, t: int, states: Floats) -> Floats:
        """(states, inputs): the expected cost of each input and the best after it. New nodes are solved on demand."""
        costs = self._known_costs(t, states)
        if np.isnan(costs).any():
            for later in range(t + 1, self.problem.horizon - 1):
                self._mark(later, self.grids[later].pending())
            self._fill(t + 1)
            costs = self._known_costs(t, states)
        return costs

    def feasible_inputs(self, t: int, states: Floats) -> np.ndarray:
        """(states, inputs): the paper's set Gamma, of inputs whose next state is allowed."""
        allowed = np.concatenate([allowed for *_, allowed in self._transitions(t, states)])
        return np.all(allowed.reshape(states.shape[1], self.inputs.shape[1], -1), axis=2)
