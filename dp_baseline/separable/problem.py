"""A finite-horizon control problem, and the augmentation that makes its objective additive."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from batt_env.common.frozen import Floats
from dp_baseline.separable.objective import Objective, as_row, as_rows

Bounds = tuple[ArrayLike, ArrayLike]
_ROUNDING = 1e-9


class InfeasibleError(ValueError):
    """No input keeps the state within its constraints."""


@dataclass(frozen=True)
class Problem:
    """Minimise the objective's expectation over steps `first_step` to `horizon` - 1.

    `dynamics(x, u, t)` gives the next state; with `noise_size` > 0 it takes a fourth argument, standard
    normal noise. Inputs lie in the box `input_bounds` = (low, high), or among `input_choices`. Every
    state must lie within `state_bounds` and make `constraint(x, t)` true.
    """

    dynamics: Callable[..., Any]
    objective: Objective
    initial_state: ArrayLike
    horizon: int
    input_bounds: Bounds | None = None
    input_choices: ArrayLike | None = None
    state_bounds: Bounds | None = None
    constraint: Callable[[Floats, int], Any] | None = None
    noise_size: int = 0
    first_step: int = 0

    def __post_init__(self) -> None:
        if not self.first_step < self.horizon:
            raise ValueError(f"horizon must exceed first_step = {self.first_step}, got {self.horizon}")
        if (self.input_bounds is None) == (self.input_choices is None):
            raise ValueError("give either input_bounds or input_choices")
        if self.noise_size < 0:
            raise ValueError(f"noise_size cannot be negative, got {self.noise_size}")
        if not np.isfinite(self.start).all():
            raise ValueError(f"initial_state must be finite, got {self.initial_state!r}")
        axes = self.input_axes(2) if self.input_choices is None else [np.asarray(self.input_choices, dtype=float)]
        if not all(axis.size and np.isfinite(axis).all() for axis in axes):
            raise ValueError("the inputs must be finite, and there must be at least one")

    @property
    def start(self) -> Floats:
        """The initial state as a batch of one."""
        return np.asarray(self.initial_state, dtype=float).reshape(-1, 1)

    def input_axes(self, k: int) -> list[Floats]:
        assert self.input_bounds is not None
        lows, highs = np.broadcast_arrays(*(np.atleast_1d(np.asarray(end, dtype=float)) for end in self.input_bounds))
        if not (np.isfinite([lows, highs]).all() and (lows <= highs).all()):
            raise ValueError(f"input_bounds must be finite with low <= high, got {self.input_bounds}")
        return [np.linspace(low, high, k if low < high else 1) for low, high in zip(lows, highs, strict=True)]

    def tail(self, step: int, state: ArrayLike) -> "Problem":
        """The problem begun afresh at this step and state, with its objective's past forgotten."""
        return replace(self, first_step=step, initial_state=state)

    def move(self, x: Floats, u: Floats, t: int, v: Floats) -> Floats:
        return as_rows(self.dynamics(x, u, t, v) if self.noise_size else self.dynamics(x, u, t), x.shape[1])

    def allows(self, x: Floats, t: int) -> np.ndarray:
        """Which of a batch of states are finite and meet the constraints."""
        allowed = np.all(np.isfinite(x), axis=0)
        if self.state_bounds is not None:
            lows, highs = (np.broadcast_to(np.asarray(end, dtype=float), len(x)) for end in self.state_bounds)
            for row, low, high in zip(x, lows, highs, strict=True):
                slack = _ROUNDING * max((abs(end) for end in (low, high) if np.isfinite(end)), default=0.0)
                allowed &= (row >= low - slack) & (row <= high + slack)
        if self.constraint is not None:
            allowed &= as_row(self.constraint(x, t), x.shape[1]) != 0
        return allowed


def augment(problem: Problem) -> Problem:
    """The equivalent problem with an additive objective, whose state is x and then the objective's memory.

    Rows of the memory appear only at the steps that need them. An additive problem comes back as it is.
    """
    objective = problem.objective
    size = len(problem.start)
    maps = objective.bind(problem.first_step, problem.horizon)
    if objective.bind is Objective.bind:
        return problem

    def dynamics(z: Floats, u: Floats, t: int, v: Any = None) -> tuple[Floats, Floats]:
        x = problem.move(z[:size], u, t, v)
        memory = as_rows(maps.step(z[:size], u, t, z[size:]), z.shape[1])
        if len(x) != size:
            raise ValueError(f"the dynamics returned {len(x)} components for a state of {size}")
        if len(memory) != maps.size(t + 1):
            raise ValueError(f"the map of step {t} returned {len(memory)} components, not {maps.size(t + 1)}")
        return x, memory

    def terminal_cost(z: Floats) -> Floats:
        return objective.at_the_end(maps, z[:size], z[size:])

    return replace(
        problem,
        dynamics=dynamics,
        objective=Objective(lambda z, u, t: objective.stage_cost(z[:size], u, t), terminal_cost),
        state_bounds=None,
        constraint=lambda z, t: problem.allows(z[:size], t),
    )
