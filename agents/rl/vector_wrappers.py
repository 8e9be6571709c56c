"""Let Gymnasium's vector wrappers live with Stable-Baselines3, which resets each sub-environment as it ends."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorObservationWrapper
from gymnasium.wrappers import vector

from dp_baseline.scoring.checks.layers import layers_of


class NormalizeObservation(vector.NormalizeObservation):
    """Gymnasium's refuses to reset only some sub-environments, as staggered ones need. Nothing else differs."""

    reset = VectorObservationWrapper.reset


def wrapped(envs: VectorEnv, wrapper: Callable[[Any], Any]) -> VectorEnv:
    is_single = isinstance(wrapper, type) and not issubclass(wrapper, VectorEnv)
    outer = None if is_single else wrapper(envs)
    if not isinstance(outer, VectorEnv):
        raise TypeError(
            f"SB3VecEnv takes wrappers of a vector environment, such as gymnasium.wrappers.vector's, and "
            f"{wrapper!r:.80} is none. Stable-Baselines3's own go round the SB3VecEnv"
        )
    for layer in layers_of(outer):
        if type(layer) is vector.NormalizeObservation:
            layer.__class__ = NormalizeObservation
    return outer


def reset_some(envs: VectorEnv, chosen: np.ndarray) -> Any:
    """The observations afterwards. NormalizeReward would forget the returns of those that go on."""
    scalers = [each for each in layers_of(envs) if isinstance(each, vector.NormalizeReward)]
    returns = [each.accumulated_reward * ~chosen for each in scalers]
    observations, _ = envs.reset(options={"reset_mask": chosen})
    for scaler, kept in zip(scalers, returns, strict=True):
        scaler.accumulated_reward = kept
    return observations
