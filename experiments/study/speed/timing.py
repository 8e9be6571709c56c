"""How work is timed."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Measure(NamedTuple):
    key: str
    label: str
    value: float
    target: str = ""


def best_seconds(repeats: int, *jobs: Callable[[], object]) -> list[float]:
    """Each job's best time after a warm-up. They take turns, so that a slow spell hits all alike."""
    times = np.empty((repeats + 1, len(jobs)))
    for turn, index in np.ndindex(times.shape):
        began = time.perf_counter()
        jobs[index]()
        times[turn, index] = time.perf_counter() - began
    return times[1:].min(axis=0).tolist()
