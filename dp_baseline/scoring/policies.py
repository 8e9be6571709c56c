"""Call any kind of policy the same way."""

import contextlib
import functools
import inspect
import itertools
import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from gymnasium.spaces import Box, Discrete, Space

from dp_baseline.scoring.torch_policy import TorchCall, is_module


class Predictor(Protocol):
    """Stable-Baselines3's interface."""

    def predict(self, observation: Any, state: Any, episode_start: Any, deterministic: bool) -> Any: ...


Policy = Predictor | Callable[..., Any]


class PolicyError(ValueError):
    """A policy raised, gave something that is not an action, or does not fit the environment and its wrappers."""


def _method_behind(policy: Policy) -> Any:
    """The bound method that a policy is, or is a partial of; else None."""
    function = policy.func if isinstance(policy, functools.partial) else policy
    return function if inspect.ismethod(function) else None


def model_behind(policy: Policy) -> Any:
    """The model of `model.predict`. Any other policy speaks for itself."""
    method = _method_behind(policy)
    if method and method.__name__ == "predict" and "episode_start" in inspect.signature(method).parameters:
        return method.__self__
    return policy


def as_policy(policy: Policy) -> Policy:
    """`model.predict` stands for the model, unless a partial has fixed it to do something else."""
    if not hasattr(policy, "predict") and not callable(policy):
        raise TypeError(f"a policy has predict() or is a function of the observation; got {policy!r:.80}")
    if isinstance(policy, functools.partial) and (policy.args or policy.keywords != {"deterministic": True}):
        return policy
    return model_behind(policy)


def is_reference(policy: Policy) -> bool:
    """Whether it reads the bare environment whatever the wrappers, as the optimum, the rule and MPC do.

    It must say `fully_informed` itself. A user's subclass that only inherits it is a policy like any other.
    """
    return any(getattr(each, "__dict__", {}).get("fully_informed", False) for each in (policy, type(policy)))


def stack(observations: list[Any]) -> Any:
    """Single observations as a batch. Wrappers may have made them dicts."""
    if isinstance(observations[0], dict):
        return {key: stack([each[key] for each in observations]) for key in observations[0]}
    return np.stack(observations)


def row(batch: Any, index: Any) -> Any:
    return {key: row(values, index) for key, values in batch.items()} if isinstance(batch, dict) else batch[index]


class Actor:
    """Feeds a policy batches or single observations, and looks after its state."""

    def __init__(self, policy: Policy, action_space: Space, observation: Any) -> None:
        """`observation` is a single one, on which the policy may be tried."""
        method = _method_behind(policy)
        owner = method.__self__ if method else policy
        self._policy: Any = policy
        self._predicts = hasattr(policy, "predict")
        self._action_space = action_space
        self._state = None
        self.deterministic = True
        self._reset = _reset_method(owner, needed=not self._predicts)
        declared = getattr(policy, "batched", None)
        self.batched = self._takes_batches(observation) if declared is None else bool(declared)
        if is_module(owner) and not self._predicts:
            self._policy = TorchCall(policy, owner, action_space)

    @property
    def shows_memory(self) -> bool:
        """By a reset(), or by the state that it last returned."""
        return bool(self._reset) or self._state is not None

    def _takes_batches(self, observation: Any) -> bool:
        """Try predict() on a few observations. Anything else may hold one episode's state, so it is never tried."""
        if not self._predicts or self._reset:
            return False
        shape = self._action_space.shape or ()
        # A count that is no other axis's length, or one action could pass for a batch of them.
        count = next(each for each in itertools.count(3) if each not in (*shape, *np.shape(observation)))
        try:
            actions = as_array(self._call(stack([observation] * count), np.ones(count, bool), None)[0])
        except Exception:  # a real fault comes back, and is reported, on the first single observation
            return False
        return actions.shape[:1] == (count,) and actions.size == count * math.prod(shape)

    def _call(self, observation: Any, episode_start: np.ndarray, state: Any) -> tuple[Any, Any]:
        if not self._predicts:
            return _sole_action(self._policy(observation)), None
        keywords = {"state": state, "episode_start": episode_start, "deterministic": self.deterministic}
        answer = self._policy.predict(observation, **keywords)
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise TypeError(f"predict() must return (action, state), got {answer!r:.80}")
        return answer

    def act(self, observations: Any, count: int, begins: bool) -> np.ndarray:
        """Actions for a batch of `count` observations, which is one unless the policy is batched."""
        if begins:
            self._state = None
            if self._reset:
                self._reset()
        seen = observations if self.batched else row(observations, 0)
        answer, self._state = self._call(seen, np.full(count, begins), self._state)
        actions = as_array(answer)
        if actions.dtype.kind in "iu" and isinstance(self._action_space, Box):
            _refuse_indices(actions, self._action_space)
        return actions


def _reset_method(owner: Any, needed: bool) -> Callable[[], Any] | None:
    """predict() is told of each episode's start anyway, so it can do without."""
    reset = getattr(owner, "reset", None)
    if not callable(reset):
        return None
    with contextlib.suppress(TypeError):
        inspect.signature(reset).bind()
        return reset
    if needed:
        raise PolicyError("the policy's reset() is called before each episode, so it must work without arguments")
    return None


def _sole_action(answer: Any) -> Any:
    if not isinstance(answer, tuple) or len(answer) == 1:
        return answer
    if len(answer) == 2 and answer[1] is None:  # a function that hands on what predict() returned
        return answer[0]
    raise TypeError(
        f"it returned {len(answer)} things, and only it knows which is the action: return that alone. "
        "If the other is a recurrent state, pass the model itself"
    )


def as_array(action: Any) -> np.ndarray:
    """From numbers, or from the arrays of numpy, JAX or torch."""
    if isinstance(action, list | tuple):
        return np.array([as_array(each) for each in action])
    if hasattr(action, "detach"):
        action = action.detach().cpu()
        is_narrow = action.is_floating_point() and action.element_size() < 4  # numpy has no bfloat16
        action = (action.float() if is_narrow else action).numpy()
    return np.asarray(action)


def _refuse_indices(actions: np.ndarray, space: Box) -> None:
    if actions.max() > space.high.max():
        raise ValueError(
            f"the action {actions.max()} looks like the index of a discrete action, but the environment takes {space}. "
            "Pass discrete_actions= as in training, or return a float to have it clipped"
        )


def one_for_each(actions: np.ndarray, count: int, space: Space) -> np.ndarray:
    """A batch of actions in the shape and range that wrappers expect."""
    shape = (count, *(space.shape or ()))
    if actions.size != np.prod(shape):
        raise ValueError(f"the action must have shape {space.shape}, got shape {actions.shape} for {count} episodes")
    actions = actions.reshape(shape)
    if not isinstance(space, Discrete):
        return actions
    choices = np.arange(space.start, space.start + space.n)
    if (wrong := actions[~np.isin(actions, choices)]).size:
        raise ValueError(f"a discrete action is a whole number from {choices[0]} to {choices[-1]}, got {wrong[0]}")
    return actions.astype(np.int64)
