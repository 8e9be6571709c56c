"""Rules that are stated in code."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from batt_env.billing.machine import Clock, CodedRule, Machine
from batt_env.common.frozen import Floats
from batt_env.tariff import DemandCharge


def from_functions(
    first: float | Sequence[float],
    update: Callable[..., Any],
    cost: Callable[[Any], float],
    *,
    settle: Callable[..., float] | None = None,
) -> CodedRule:
    """A rule from its `first` memory, `update(memory, draw_kw)`, and the `cost(memory)` if the episode ended there.

    A memory is a number, or a tuple of so many numbers. `settle(memory, draw_kw)` is any further money that a step
    costs for good, so that the memory need not hold it. Both may take a third argument, a clock with `step`, `day`,
    `hour`, `is_weekend`, `ends_day` and `is_last`. They must depend on nothing else. A memory is kept to nine
    decimals.

    In the environment, `on_peak` is then 1 where a draw can matter, and `info["peak_kw"]` is the highest such draw.
    """
    start = _numbers([first], "the first memory")[0]
    is_single = np.ndim(first) == 0

    def as_given(memories: Floats) -> list[Any]:
        return memories[:, 0].tolist() if is_single else list(map(tuple, memories.tolist()))

    def advance(memories: Floats, draws_kw: Floats, clock: Clock) -> tuple[Floats, Floats]:
        pairs = list(zip(as_given(memories), draws_kw.tolist(), strict=True))
        following = _numbers(_each(update, pairs, clock), "what update returns", len(start))
        if settle is None:
            return following, np.zeros(len(pairs))
        return following, _numbers(_each(settle, pairs, clock), "what settle returns", 1)[:, 0]

    def costs(memories: Floats) -> Floats:
        return _numbers([cost(memory) for memory in as_given(memories)], "what cost returns", 1)[:, 0]

    return CodedRule(lambda _: Machine(tuple(start), advance, costs, is_slow=True))


def _each(function: Callable[..., Any], pairs: list[tuple[Any, float]], clock: Clock) -> list[Any]:
    extra = (clock,) * _takes_clock(function)
    return [function(memory, draw_kw, *extra) for memory, draw_kw in pairs]


def _takes_clock(function: Callable[..., Any]) -> bool:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # such as max
        return False
    wanted = [each for each in parameters if each.default is each.empty or each.name == "clock"]
    return sum(each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD) for each in wanted) > 2


def _numbers(values: list[Any], what: str, width: int | None = None) -> Floats:
    """A row for each."""
    try:
        rows = np.array(values, dtype=float).reshape(len(values), width or -1)
        if rows.size and np.isfinite(rows).all():
            return rows
    except (TypeError, ValueError):
        pass
    if len(values) > 1:
        return np.concatenate([_numbers([value], what, width) for value in values])  # finds the one at fault
    wanted = {None: "a finite number or a tuple of them", 1: "one finite number"}.get(width, f"{width} finite numbers")
    raise ValueError(f"in a billing rule, {what} must be {wanted}, got {values[0]!r:.80}")


def from_objective(objective: Any) -> CodedRule:
    """An objective of `dp_baseline.separable`. Both its state x and its input u are the draw, and at the end x is 0."""

    def machine(columns: Mapping[str, np.ndarray]) -> Machine:
        steps = len(columns["step"])
        maps = objective.bind(0, steps)
        width = max(objective.extra_states, 1)

        def final(memories: Floats) -> Floats:
            return objective.at_the_end(maps, np.zeros((1, len(memories))), memories.T[: maps.size(steps)])

        def cost(memories: Floats) -> Floats:
            """The final map may be undefined at a memory that is not yet whole."""
            with np.errstate(all="ignore"):
                return np.nan_to_num(final(memories), posinf=0.0, neginf=0.0)

        def advance(memories: Floats, draws_kw: Floats, clock: Clock) -> tuple[Floats, Floats]:
            draw = draws_kw[None]
            paid, rows = objective.at_a_step(maps, draw, draw, clock.step, memories.T[: maps.size(clock.step)])
            following = np.pad(rows.T, ((0, 0), (0, width - len(rows))))
            return following, (paid + final(following) - cost(following) if clock.is_last else paid)

        return Machine((0.0,) * width, advance, cost)

    return CodedRule(machine)


def from_charges(charges: Sequence[DemandCharge], start_peak_kw: float) -> CodedRule:
    """A tariff's own demand charges. The memory is their running peaks."""

    def advance(peaks_kw: Floats, draws_kw: Floats, clock: Clock) -> tuple[Floats, Floats]:
        counts = [getattr(clock, name) for name in marks] or [False]
        return np.maximum(peaks_kw, draws_kw[:, None] * counts), np.zeros(len(draws_kw))

    def cost(peaks_kw: Floats) -> Floats:
        rises = (charge.cost(peaks_kw[:, k]) - charge.cost(start_peak_kw) for k, charge in enumerate(charges))
        return sum(rises, np.zeros(len(peaks_kw)))

    marks = {f"counts_{k}": np.array(charge.active) for k, charge in enumerate(charges)}
    return CodedRule(lambda _: Machine((start_peak_kw,) * max(len(charges), 1), advance, cost, marks))
