"""Look through a stack of Gymnasium's and Stable-Baselines3's wrappers, without importing the latter."""

import sys
from typing import Any

import gymnasium
import numpy as np


def is_sb3(layer: Any, class_name: str) -> bool:
    vec_env = sys.modules.get("stable_baselines3.common.vec_env")
    return vec_env is not None and isinstance(layer, getattr(vec_env, class_name))


def layers_of(env: Any) -> list[Any]:
    """From the outermost wrapper to the first bare environment, or as far as this process holds them."""
    if isinstance(env, gymnasium.Wrapper | gymnasium.vector.VectorWrapper):
        return [env, *layers_of(env.env)]
    if is_sb3(env, "VecEnvWrapper"):
        return [env, *layers_of(env.venv)]
    if isinstance(env, gymnasium.vector.SyncVectorEnv) or is_sb3(env, "DummyVecEnv"):
        return [env, *layers_of(env.envs[0])]
    if is_sb3(env, "VecEnv") and "wrapped_native" in vars(env):  # agents.rl.SB3VecEnv
        return [env, *layers_of(env.wrapped_native)]
    return [env]


def is_wrapper(layer: Any) -> bool:
    return isinstance(layer, gymnasium.Wrapper | gymnasium.vector.VectorWrapper) or is_sb3(layer, "VecEnvWrapper")


def normalises(layer: Any) -> bool:
    """Whether it scales observations by running statistics."""
    own = getattr(layer, "__dict__", {})  # a VecEnvWrapper would answer for the layers inside it
    return is_wrapper(layer) and "obs_rms" in own and own.get("norm_obs", True)


def is_aid(layer: Any) -> bool:
    """Whether it is one of `agents.aids`."""
    return getattr(type(layer), "is_battbench_aid", False)


def is_blank(statistics: Any) -> bool:
    """Whether running statistics are still the mean of 0 and variance of 1 that they are made with."""
    parts = statistics.values() if isinstance(statistics, dict) else [statistics]
    return all(not np.any(part.mean) and np.all(part.var == 1) for part in parts)


def freeze(layer: Any) -> None:
    if is_sb3(layer, "VecNormalize") or getattr(type(layer), "only_for_training", False):
        layer.training = False
    elif hasattr(type(layer), "update_running_mean") or "update_running_mean" in vars(layer):
        layer.update_running_mean = False
