"""The form that every rule takes in order to be tabulated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from batt_env.common.frozen import Floats

DECIMALS = 9  # numbers that agree to so many are one


def clock_columns(steps: int, step_minutes: int) -> dict[str, np.ndarray]:
    """What a rule may ask of each step. An episode starts on a Monday, at midnight."""
    step = np.arange(steps)
    day, minute = np.divmod(step * step_minutes, 1440)
    return {
        "step": step,
        "day": day,
        "hour": minute / 60,
        "is_weekend": day % 7 >= 5,
        "ends_day": minute + step_minutes == 1440,
        "is_last": step == steps - 1,
    }


class Clock:
    """One step's time. It notes what is read, since steps that agree on all of that can share a table."""

    def __init__(self, columns: Mapping[str, np.ndarray], step: int, read: set[str]) -> None:
        self._columns = columns
        self._step = step
        self._read = read

    def __getattr__(self, name: str) -> Any:
        if name not in self._columns:
            raise AttributeError(f"the clock has no {name}; it has {', '.join(self._columns)}")
        self._read.add(name)
        return self._columns[name].item(self._step)


class Machine(NamedTuple):
    """It works on batches: memories (count, entries), and a draw in kW for each.

    `advance` gives the next memories, and the money that the step settles for good. `cost` is what a memory would
    add to that if the episode ended. `marks` are further columns for the clock. A machine that `is_slow` loops in
    Python.
    """

    first: tuple[float, ...]
    advance: Callable[[Floats, Floats, Clock], tuple[Floats, Floats]]
    cost: Callable[[Floats], Floats]
    marks: Mapping[str, np.ndarray] = {}
    is_slow: bool = False


@dataclass(frozen=True)
class CodedRule:
    """A rule that holds a user's functions. A scenario keeps only its table."""

    machine: Callable[[Mapping[str, np.ndarray]], Machine]  # from the clock's columns
