"""Values over intervals of one length, as values over intervals of another."""

import math

import numpy as np


def regroup(values: np.ndarray, old_minutes: int, new_minutes: int) -> np.ndarray:
    """Means over new steps along the last axis, taking each old value as constant through its step."""
    common = math.gcd(old_minutes, new_minutes)
    fine = np.repeat(values, old_minutes // common, axis=-1)
    return fine.reshape(*fine.shape[:-1], fine.shape[-1] * common // new_minutes, new_minutes // common).mean(axis=-1)


def fading_mean(values: np.ndarray, half_life_steps: float) -> np.ndarray:
    """Of each value and those before it along the last axis, from zero."""
    from scipy.signal import lfilter  # slow to import

    kept = 0.5 ** (1 / half_life_steps)
    return lfilter([1 - kept], [1, -kept], values)
