"""Read the actions that a user asks about, and never take an index for a share of the rated power."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from batt_env.common.frozen import Floats
from batt_env.simulation.options import levels_of

_HINT = "For indices, pass discrete_actions= as to the environment; for shares of the rated power, pass floats"


def shares_asked(action: ArrayLike, count: int, discrete_actions: int) -> Floats:
    """From one action, or one for each of so many observations."""
    actions = np.asarray(action)
    if actions.shape not in ((), (1,), (count,), (count, 1)):
        raise ValueError(f"{count} observations need actions of shape ({count}, 1), got {actions.shape}")
    actions = np.broadcast_to(actions.ravel(), count)
    if discrete_actions:
        return _of_indices(actions, discrete_actions)
    shares = actions.astype(float)
    if np.isnan(shares).any():
        raise ValueError("the action is NaN")
    is_integer = actions.dtype.kind in "iu"
    if count and shares.min() >= 0 and (shares == np.floor(shares)).all():
        if is_integer and shares.max() > 1:
            raise ValueError(
                f"the action {actions.max()} looks like an index, but these are continuous actions. {_HINT}"
            )
        if shares.max() > 1 or (is_integer and hasattr(action, "dtype")):  # Python's own 0 and 1 are usual shares
            warnings.warn(f"these whole numbers are read as shares, and clipped to 1. {_HINT}", stacklevel=3)
    return shares


def _of_indices(actions: np.ndarray, discrete_actions: int) -> Floats:
    wanted = f"a discrete action is an integer from 0 to {discrete_actions - 1}"
    if actions.dtype.kind not in "iu":
        raise ValueError(f"{wanted}, and a {actions.dtype} could be a share of the rated power; pass integers")
    if (wrong := actions[(actions < 0) | (actions >= discrete_actions)]).size:
        raise ValueError(f"{wanted}, got {wrong[0]}")
    return levels_of(discrete_actions)[actions]
