"""Forward separable objectives and their algebra."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from batt_env.common.frozen import Floats

StageCost = Callable[[Floats, Floats, int], Any]
TerminalCost = Callable[[Floats], Any]


def as_rows(value: Any, count: int) -> Floats:
    """What a user's function returned, as (components, count). Constants are spread over the batch."""
    if isinstance(value, list | tuple):
        return np.concatenate([np.empty((0, count)), *(as_rows(part, count) for part in value)])
    array = np.atleast_2d(np.asarray(value, dtype=float))
    if array.ndim != 2 or array.shape[1] not in (1, count):
        raise ValueError(f"a function returned shape {np.shape(value)} for a batch of {count}; the batch axis is last")
    return array if array.shape[1] == count else np.broadcast_to(array, (len(array), count))


def as_row(value: Any, count: int) -> Floats:
    rows = as_rows(value, count)
    if len(rows) != 1:
        raise ValueError(f"a cost must be one number for each state, got {len(rows)}")
    return rows[0]


class Maps(NamedTuple):
    """Representation maps. The memory w has no rows at the first step, and what `step` returns after it."""

    step: Callable[[Floats, Floats, int, Floats], Any]
    final: Callable[[Floats, Floats], Any]
    size: Callable[[int], int]  # rows of w on entering step t


def _nothing(*_: Any) -> float:
    return 0.0


def _no_memory(first: int, last: int) -> Maps:
    return Maps(lambda x, u, t, w: (), _nothing, lambda t: 0)


@dataclass(frozen=True)
class Objective:
    """J = sum of stage_cost(x, u, t) + terminal_cost(x) + the final map of a memory w.

    The additive part is kept apart because it needs no state. `bind(first, last)` gives the memory's
    maps for steps first to last - 1, and `extra_states` is the most rows that it ever has.
    Objectives combine with +, -, * and `then`.
    """

    stage_cost: StageCost = _nothing
    terminal_cost: TerminalCost = _nothing
    bind: Callable[[int, int], Maps] = _no_memory
    extra_states: int = 0

    __array_ufunc__ = None  # so that numpy's scalars leave the operators to us

    @property
    def dimension(self) -> int:
        """The paper's representation dimension, in which the additive part counts as one."""
        return self.extra_states + (self.stage_cost is not _nothing)

    def __call__(self, states: ArrayLike, inputs: ArrayLike, first_step: int = 0) -> Any:
        """J of states (steps + 1, n) and inputs (steps, m), or of a batch on a further last axis."""
        x, u = _batch(states), _batch(inputs)
        if len(x) != len(u) + 1:
            raise ValueError(f"{len(u)} inputs need {len(u) + 1} states, got {len(x)}")
        count = x.shape[2]
        maps = self.bind(first_step, first_step + len(u))
        cost = np.zeros(count)
        memory = np.empty((0, count))
        for t, (state, applied) in enumerate(zip(x, u, strict=False), first_step):
            stage_cost, memory = self.at_a_step(maps, state, applied, t, memory)
            cost = cost + stage_cost
        cost = cost + self.at_the_end(maps, x[-1], memory)
        return cost if np.ndim(states) == 3 else float(cost[0])

    def at_a_step(self, maps: Maps, x: Floats, u: Floats, t: int, w: Floats) -> tuple[Floats, Floats]:
        """The stage cost, and the next memory."""
        return as_row(self.stage_cost(x, u, t), x.shape[1]), as_rows(maps.step(x, u, t, w), x.shape[1])

    def at_the_end(self, maps: Maps, x: Floats, w: Floats) -> Floats:
        return as_row(self.terminal_cost(x), x.shape[1]) + as_row(maps.final(x, w), x.shape[1])

    def then(self, function: Callable[[Floats], Any]) -> "Objective":
        """function(J), with the same dimension."""
        whole = self._all_in_memory()

        def bind(first: int, last: int) -> Maps:
            maps = whole.bind(first, last)
            return maps._replace(final=lambda x, w: function(as_row(maps.final(x, w), x.shape[1])))

        return Objective(bind=bind, extra_states=whole.extra_states)

    def __add__(self, other: "Objective | float") -> "Objective":
        if isinstance(other, Real):
            return self + Objective(terminal_cost=lambda x: other)
        if not isinstance(other, Objective):
            return NotImplemented
        memory = _side_by_side(self, other, operator.add)
        costs = _added(self.stage_cost, other.stage_cost), _added(self.terminal_cost, other.terminal_cost)
        return Objective(*costs, memory.bind, memory.extra_states)

    def __mul__(self, other: "Objective | float") -> "Objective":
        if isinstance(other, Objective):
            return _side_by_side(self._all_in_memory(), other._all_in_memory(), operator.mul)
        if not isinstance(other, Real):
            return NotImplemented
        memory = self._memory_alone().then(lambda value: other * value)
        costs = _scaled(self.stage_cost, float(other)), _scaled(self.terminal_cost, float(other))
        return Objective(*costs, memory.bind, memory.extra_states)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Objective":
        return self * -1.0

    def __sub__(self, other: "Objective | float") -> "Objective":
        return self + -other

    def __rsub__(self, other: float) -> "Objective":
        return -self + other

    def _memory_alone(self) -> "Objective":
        return Objective(bind=self.bind, extra_states=self.extra_states)

    def _all_in_memory(self) -> "Objective":
        """The same J with the running sum as a state, as a product or a function of J needs."""
        rows = int(self.stage_cost is not _nothing)

        def step(x: Floats, u: Floats, t: int, w: Floats) -> Any:
            return w.sum(axis=0) + as_row(self.stage_cost(x, u, t), x.shape[1]) if rows else ()

        def bind(first: int, last: int) -> Maps:
            return Maps(step, lambda x, w: w.sum(axis=0) + self.terminal_cost(x), lambda t: rows * (t > first))

        return _side_by_side(self._memory_alone(), Objective(bind=bind, extra_states=rows), operator.add)


def _batch(series: ArrayLike) -> Floats:
    array = np.asarray(series, dtype=float)
    return array.reshape(array.shape + (1,) * (3 - array.ndim))


def _added(left: Callable[..., Any], right: Callable[..., Any]) -> Callable[..., Any]:
    if _nothing in (left, right):
        return left if right is _nothing else right
    return lambda *arguments: np.add(left(*arguments), right(*arguments))


def _scaled(cost: Callable[..., Any], factor: float) -> Callable[..., Any]:
    return cost if cost is _nothing else lambda *arguments: np.multiply(factor, cost(*arguments))


def _side_by_side(left: Objective, right: Objective, combine: Callable[[Floats, Floats], Floats]) -> Objective:
    """Both memories stacked, and their final values combined."""

    def bind(first: int, last: int) -> Maps:
        upper, lower = left.bind(first, last), right.bind(first, last)

        def step(x: Floats, u: Floats, t: int, w: Floats) -> Any:
            return upper.step(x, u, t, w[: upper.size(t)]), lower.step(x, u, t, w[upper.size(t) :])

        def final(x: Floats, w: Floats) -> Floats:
            split = upper.size(last)
            count = x.shape[1]
            return combine(as_row(upper.final(x, w[:split]), count), as_row(lower.final(x, w[split:]), count))

        return Maps(step, final, lambda t: upper.size(t) + lower.size(t))

    return Objective(bind=bind, extra_states=left.extra_states + right.extra_states)
