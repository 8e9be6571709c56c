"""The paper's building blocks. A stage function takes (x, u, t); a terminal one takes x."""

from collections.abc import Callable, Container, Sequence
from typing import Any

import numpy as np

from batt_env.common.frozen import Floats
from dp_baseline.separable.objective import Maps, Objective, StageCost, TerminalCost, as_row


def total(cost: StageCost, terminal: TerminalCost | None = None) -> Objective:
    """The sum of the stage costs and the terminal one. It needs no extra state."""
    return Objective(cost) if terminal is None else Objective(cost, terminal)


def count_visits(inside: StageCost, terminal: TerminalCost | None = None) -> Objective:
    """The number of steps at which `inside` is true, and one more if `terminal` is at the end."""
    return total(
        lambda x, u, t: np.asarray(inside(x, u, t), float), terminal and (lambda x: np.asarray(terminal(x), float))
    )


def utility_of_sum(
    utility: Callable[[Floats], Any], cost: StageCost, terminal: TerminalCost | None = None
) -> Objective:
    return total(cost, terminal).then(utility)


def maximum(cost: StageCost, terminal: TerminalCost | None = None, window: Container[int] | None = None) -> Objective:
    """The highest of `cost` over the steps in `window`, by default all, and of `terminal`."""

    def bind(first: int, last: int) -> Maps:
        counted = [t for t in range(first, last) if window is None or t in window]
        if not counted and terminal is None:
            raise ValueError(f"the maximum's window holds none of the steps {first} to {last - 1}")

        def step(x: Floats, u: Floats, t: int, w: Floats) -> Floats:
            if window is not None and t not in window:
                return w
            return np.maximum(as_row(cost(x, u, t), x.shape[1]), w[0] if len(w) else -np.inf)

        def final(x: Floats, w: Floats) -> Floats:
            return np.maximum(terminal(x) if terminal else -np.inf, w[0] if len(w) else -np.inf)

        return Maps(step, final, lambda t: int(bool(counted) and t > counted[0]))

    return Objective(bind=bind, extra_states=1)


def variance(quantity: Callable[[Floats, int], Any]) -> Objective:
    """The sum of squared deviations of quantity(x, t) from its own mean over all the states, the last included.

    As in the paper, it is not divided by the number of terms.
    """

    def step(x: Floats, u: Floats, t: int, w: Floats) -> Floats:
        value = as_row(quantity(x, t), x.shape[1])
        return np.array([value**2, value]) + (w if len(w) else 0.0)

    def bind(first: int, last: int) -> Maps:
        def final(x: Floats, w: Floats) -> Floats:
            squares, values = step(x, x, last, w)
            return squares - values**2 / (last - first + 1)

        return Maps(step, final, lambda t: 2 * (t > first))

    return Objective(bind=bind, extra_states=2)


def mixed_p_norm(costs: Sequence[StageCost], powers: Sequence[float]) -> Objective:
    """The sum over j of (sum over t of |costs[j]| ** powers[j]) ** (1 / powers[j]).

    The memory holds each norm so far, not its p-th power, which an even grid would resolve badly.
    """
    if len(costs) != len(powers) or not all(0 < power < np.inf for power in powers):
        raise ValueError(f"give one positive, finite power for each of the {len(costs)} costs, got {powers}")
    exponents = np.array(powers, dtype=float)[:, None]

    def step(x: Floats, u: Floats, t: int, w: Floats) -> Floats:
        sizes = np.abs([as_row(cost(x, u, t), x.shape[1]) for cost in costs])
        return (sizes**exponents + w**exponents) ** (1 / exponents) if len(w) else sizes

    def bind(first: int, last: int) -> Maps:
        return Maps(step, lambda x, w: w.sum(axis=0), lambda t: len(costs) * (t > first))

    return Objective(bind=bind, extra_states=len(costs))


def from_maps(maps: Sequence[Callable[..., Any]], dimensions: Sequence[int]) -> Objective:
    """The paper's form: `maps[0](x, u)`, then `maps[i](x, u, w)`, and last `maps[-1](x, w)`.

    `dimensions[i]` is the number of components that maps[i] returns; the last map returns J.
    """
    if len(dimensions) != len(maps) - 1 or not dimensions:
        raise ValueError(f"{len(maps)} maps need {len(maps) - 1} dimensions, and at least one; got {len(dimensions)}")

    def bind(first: int, last: int) -> Maps:
        if last - first != len(dimensions):
            raise ValueError(f"these maps cover {len(dimensions)} steps, not {last - first}")

        def step(x: Floats, u: Floats, t: int, w: Floats) -> Any:
            return maps[0](x, u) if t == first else maps[t - first](x, u, w)

        return Maps(step, maps[-1], lambda t: (0, *dimensions)[t - first])

    return Objective(bind=bind, extra_states=max(dimensions))


def full_history(
    function: Callable[[Floats, Floats], Any], steps: int, state_size: int = 1, input_size: int = 1
) -> Objective:
    """Any function of states (steps + 1, n, batch) and inputs (steps, m, batch), by remembering them all."""
    width = state_size + input_size

    def final(x: Floats, w: Floats) -> Any:
        history = w.reshape(steps, width, -1)
        return function(np.concatenate([history[:, :state_size], x[None]]), history[:, state_size:])

    maps: list[Any] = [lambda x, u: (x, u), *[lambda x, u, w: (w, x, u)] * (steps - 1), final]
    return from_maps(maps, [width * (k + 1) for k in range(steps)])
