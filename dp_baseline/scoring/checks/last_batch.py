"""A Stable-Baselines3 model keeps the last observations that it trained on, which give a missing wrapper away."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from dp_baseline.scoring.checks.layers import is_sb3
from dp_baseline.scoring.checks.spaces import HOW_TO_PASS_WRAPPERS
from dp_baseline.scoring.policies import PolicyError

Rehearse = Callable[[int], Any]  # from a seed, to what the policy would see through an episode of random actions

_ROUNDING = 1e-3
_DRIFT_DEVIATIONS = 0.25  # running statistics may have moved since that batch
_HOW_TO_PASS_STATISTICS = (
    "Pass the saved statistics: wrappers=[lambda env: VecNormalize.load(path, env)]; under --policy, return "
    "(policy, wrappers)"
)


def check_last_batch(model: Any, layers: list[Any], rehearse: Rehearse, is_normalised: bool) -> list[str]:
    """Refuse a model that plainly lacks its statistics, and return any doubts."""
    space = model.observation_space
    if not isinstance(space, Box):
        return []
    last_seen = getattr(model, "_last_obs", None)
    if last_seen is None and is_normalised:
        return []
    seen = rehearse(0)
    bounds = _true_bounds(space, layers)
    is_rescaled = is_normalised or _lies_outside(seen, *bounds)  # as by a wrapper of the user's own
    if last_seen is None:
        return [] if is_rescaled else _doubts_without_batch(model)
    if not is_rescaled and _lies_outside(last_seen, *bounds):
        raise PolicyError(
            "the last observations that the model trained on lie outside its observation space, so it was "
            f"trained under VecNormalize or the like. {_HOW_TO_PASS_STATISTICS}"
        )
    if _could_occur(last_seen, seen, rehearse(1)):
        return []
    return [
        "The last observations that the model trained on cannot occur here. Unless it is being tried on another task, "
        f"a wrapper or its statistics are missing. {HOW_TO_PASS_WRAPPERS}."
    ]


def _doubts_without_batch(model: Any) -> list[str]:
    """Loading with an environment clears the batch. Off-policy models keep this other one with any wrappers."""
    had_normaliser = getattr(model, "_last_original_obs", None) is not None and not hasattr(model, "replay_buffer")
    if had_normaliser and model.get_vec_normalize_env() is None:
        return [f"The model was trained under a VecNormalize, and none was applied. {_HOW_TO_PASS_STATISTICS}."]
    return []


def _true_bounds(space: Box, layers: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """VecFrameStack repeats each bound in place, but joins whole frames, of which the first ones are zeros."""
    stacker = next((each for each in layers if is_sb3(each, "VecFrameStack")), None)
    if stacker is None or stacker.observation_space.shape != space.shape:
        return space.low, space.high
    frames = stacker.stacked_obs.n_stack
    axis = stacker.stacked_obs.repeat_axis
    if not np.array_equal(stacker.observation_space.low, stacker.venv.observation_space.low.repeat(frames, axis)):
        return space.low, space.high
    one_of_each = np.arange(0, space.shape[axis], frames)
    low, high = (np.concatenate([bound.take(one_of_each, axis)] * frames, axis) for bound in (space.low, space.high))
    return np.minimum(low, 0), np.maximum(high, 0)


def _lies_outside(observations: np.ndarray, low: np.ndarray, high: np.ndarray) -> bool:
    return bool(((observations < low - _ROUNDING) | (observations > high + _ROUNDING)).any())


def _could_occur(batch: np.ndarray, episode: np.ndarray, other_episode: np.ndarray) -> bool:
    """Some entries follow the clock alone, such as the price. Whether any row has them as some step does."""
    if episode.shape != other_episode.shape:
        return True
    rows, steps, other_steps = (each.reshape(len(each), -1) for each in (batch, episode, other_episode))
    by_the_clock = (steps == other_steps).all(axis=0) & (np.ptp(steps, axis=0) > 0)
    steps = steps[:, by_the_clock]
    tolerance = _DRIFT_DEVIATIONS * steps.std(axis=0)
    return any((np.abs(steps - row) <= tolerance).all(axis=1).any() for row in rows[:, by_the_clock])
