"""Values over intervals of one length, as values over intervals of another."""

import math

import numpy as np


def regroup(values: np.ndarray, old_minutes: int, new_minutes: int) -> np.ndarray:
    """Means over new steps along the last axis, taking each old value as constant through its step."""
    common = math.gcd(old_minutes, new_minutes)
    fine = np.repeat(values, old_minutes // common, axis=-1)
    return fine.reshape(*fine.shape[:-1], fine.shape[-1] * common // new_minutes, new_minutes // common).mean(axis=-1)
