"""Call any kind of policy the same way."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np


class Predictor(Protocol):
    """Stable-Baselines3's interface."""

    def predict(self, observation: Any, state: Any, episode_start: Any, deterministic: bool) -> Any: ...


Policy = Predictor | Callable[[np.ndarray], Any]


class PolicyError(ValueError):
    """A policy raised, or gave something that is not an action. The message names the step."""


class Actor:
    """Feeds a policy batches or single observations, and carries a recurrent policy's state."""

    def __init__(self, policy: Policy, first_observation: np.ndarray) -> None:
        if not hasattr(policy, "predict") and not callable(policy):
            raise TypeError(f"a policy has predict() or is a function of the observation; got {policy!r:.80}")
        self._policy, self._state = policy, None
        declared = getattr(policy, "batched", None)
        self.batched = self._takes_batches(first_observation) if declared is None else bool(declared)

    def _takes_batches(self, observation: np.ndarray) -> bool:
        """Try predict() on three observations. A plain function may hold state, so it is never tried."""
        if not hasattr(self._policy, "predict"):
            return False
        try:
            actions = self._call(np.tile(observation, (3, 1)), np.ones(3, bool), None)[0]
            return np.shape(actions) in ((3,), (3, 1))
        except Exception:  # a real fault comes back, and is reported, on the first single observation
            return False

    def _call(self, observation: np.ndarray, episode_start: np.ndarray, state: Any) -> tuple[Any, Any]:
        if not hasattr(self._policy, "predict"):
            return self._policy(observation), None
        answer = self._policy.predict(observation, state=state, episode_start=episode_start, deterministic=True)
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise TypeError(f"predict() must return (action, state), got {answer!r:.80}")
        return answer

    def act(self, observations: np.ndarray, step: int) -> Any:
        starts = np.full(len(observations), step == 0)
        seen = observations if self.batched else observations[0]
        actions, self._state = self._call(seen, starts, self._state if step else None)
        return actions

    def act_afresh(self, observations: np.ndarray) -> np.ndarray:
        """One action for each of many unrelated observations."""
        batches = [observations] if self.batched else observations[:, None]
        return np.concatenate([np.asarray(self.act(batch, 0), dtype=float).ravel() for batch in batches])
