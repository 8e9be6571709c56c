"""Solve a problem on a grid, and run the policy on the original problem."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from batt_env.common.frozen import Floats
from dp_baseline.progress import Progress, shown
from dp_baseline.separable.problem import InfeasibleError, Problem, augment
from dp_baseline.separable.recursion import Recursion, Scheme

MAX_K = 10**6
MAX_SIMULATED_STEPS = 10**7
_POLICY_CHUNK = 2**20  # states x inputs at a time


class Trajectories(NamedTuple):
    """States (steps + 1, n, episodes), inputs (steps, m, episodes), and each episode's true objective."""

    states: Floats
    inputs: Floats
    objective: Floats


class GridSolution:
    """`value` is the optimum of the problem on the grid; `simulate` shows what its policy really costs."""

    def __init__(self, problem: Problem, scheme: Scheme, progress: Progress | None = None) -> None:
        self.problem = problem
        self.augmented = augment(problem)
        memory_rows = problem.objective.bind(problem.first_step, problem.horizon).size
        with shown("solving", progress) as report:
            self._recursion = recursion = Recursion(self.augmented, scheme, memory_rows, report)
        self.value = float(recursion.grids[problem.first_step].values[0])
        if self.value == np.inf:
            nodes = sum(len(grid.values) for grid in recursion.grids.values())
            raise InfeasibleError(
                f"the problem is infeasible on a grid of {nodes:,} nodes and {recursion.inputs.shape[1]:,} inputs: "
                "no policy keeps every state allowed"
            )

    def axes(self, step: int) -> list[Floats]:
        """The nodes of each component of the augmented state: the compact set of this step."""
        return self._recursion.grids[step].axes

    def policy(self, state: ArrayLike, step: int) -> Floats:
        """A feasible input for an augmented state, or for a batch of shape (components, batch).

        With "nearest" this is the paper's construction: the nearest node's input, moved to the nearest
        input that is feasible at the true state. With "linear" it is the best input at the true state.
        """
        if step not in self._recursion.grids:
            raise ValueError(f"step must be from {self.problem.first_step} to {self.problem.horizon - 1}, got {step}")
        states = np.asarray(state, dtype=float)
        size = len(self.axes(step))
        batch = states if states.ndim == 2 else states.reshape(-1, 1)
        if len(batch) != size or not np.isfinite(batch).all():
            raise ValueError(f"the augmented state of step {step} is {size} finite numbers, got {states!r:.80}")
        inputs = self._recursion.inputs
        pieces = np.array_split(batch, -(-batch.shape[1] * inputs.shape[1] // _POLICY_CHUNK), axis=1)
        chosen = inputs[:, np.concatenate([self._choose(piece, step) for piece in pieces if piece.size])]
        return chosen if states.ndim == 2 else chosen[:, 0]

    def _choose(self, states: Floats, step: int) -> np.ndarray:
        recursion = self._recursion
        costs = recursion.costs_to_go(step, states)
        feasible = recursion.feasible_inputs(step, states)
        if not feasible.any(axis=1).all():
            stuck = states[:, feasible.any(axis=1).argmin()]
            raise InfeasibleError(f"no input is feasible at step {step} in the state {stuck}")
        # Prefer inputs that the grid can also carry to the end.
        feasible = np.where(np.isfinite(costs).any(axis=1, keepdims=True), np.isfinite(costs), feasible)
        if recursion.scheme.nearest:
            at_node = recursion.costs_to_go(step, recursion.grids[step].nearest_points(states))
            wanted = recursion.inputs[:, at_node.argmin(axis=1)]
            distances = ((recursion.inputs[:, None, :] - wanted[:, :, None]) ** 2).sum(axis=0)
            costs = np.where(np.isfinite(at_node).any(axis=1, keepdims=True), distances, costs)
        return np.where(feasible, np.minimum(costs, np.finfo(float).max), np.inf).argmin(axis=1)

    def simulate(self, episodes: int = 1, seed: int = 0, noise: ArrayLike | None = None) -> Trajectories:
        """Follow the policy under the true dynamics. `noise`, (steps, noise_size, episodes), replaces the draws."""
        problem = self.problem
        steps = range(problem.first_step, problem.horizon)
        if noise is None:
            if not 1 <= episodes <= MAX_SIMULATED_STEPS // len(steps):
                raise ValueError(f"episodes must be from 1 to {MAX_SIMULATED_STEPS // len(steps)}, got {episodes}")
            noise = np.random.default_rng(seed).normal(size=(len(steps), problem.noise_size, episodes))
        draws = np.asarray(noise, dtype=float)
        if draws.ndim != 3 or draws.shape[:2] != (len(steps), problem.noise_size):
            raise ValueError(f"noise must have shape ({len(steps)}, {problem.noise_size}, episodes), got {draws.shape}")
        z = np.tile(problem.start, draws.shape[2])
        states = [z]
        inputs = []
        for t, v in zip(steps, draws, strict=True):
            inputs.append(self.policy(z, t))
            z = self.augmented.move(z, inputs[-1], t, v)
            states.append(z[: len(problem.start)])
        return Trajectories(np.array(states), np.array(inputs), problem.objective(states, inputs, problem.first_step))


def solve(
    problem: Problem,
    k: int = 50,
    *,
    scheme: Literal["linear", "nearest"] = "linear",
    input_k: int | None = None,
    epsilon: float = 1e-3,
    noise_points: int = 5,
    extents: Mapping[int, tuple[float, float]] | None = None,
    memory_gb: float = 2.0,
    max_transitions: float = 2e9,
    progress: Progress | None = None,
) -> GridSolution:
    """Augment `problem` and solve it with `k` nodes on each axis of the state, and `input_k` on the input's.

    Each step's grid spans what the step before can reach with a chance above `epsilon`. `extents` maps
    an axis of the augmented state to a narrower (low, high); states beyond it are projected onto it.

    A grid that would pass `memory_gb` or `max_transitions` is refused within seconds. `progress` is called with
    (done, total); without it, long work shows a bar.
    """
    if scheme not in ("linear", "nearest"):
        raise ValueError(f'scheme must be "linear" or "nearest", got {scheme!r}')
    input_k = k if input_k is None else input_k
    for name, count, least, most in (
        ("k", k, 2, MAX_K),
        ("input_k", input_k, 2, MAX_K),
        ("noise_points", noise_points, 1, 99),
    ):
        if not isinstance(count, int | np.integer) or not least <= count <= most:
            raise ValueError(f"{name} must be a whole number from {least} to {most:,}, got {count}")
    if not 0 < epsilon < 1:
        raise ValueError(f"epsilon must lie between 0 and 1, got {epsilon}")
    settings = Scheme(
        int(k), int(input_k), scheme == "nearest", epsilon, noise_points, extents or {}, memory_gb, max_transitions
    )
    return GridSolution(problem, settings, progress)
