"""The two classic ways to estimate a target's expected return from a log."""

from typing import Literal, get_args

import numpy as np

from agents.ope.targets import Target
from batt_env.common.frozen import Floats
from dp_baseline import Log

Weighting = Literal["ordinary", "per-decision", "weighted"]


def _probabilities_of(target: Target, log: Log) -> Floats:
    """(episode, step, action)."""
    if log.actions.ndim != 2 or log.probabilities is None:
        raise ValueError("these estimators need a log of discrete actions, with their probabilities")
    return target.probabilities(log.observations[:, :-1])


def importance_sampling(target: Target, log: Log, weighting: Weighting = "weighted") -> float:
    """Weigh the logged rewards by how much likelier the target is to take the actions that led to them.

    "ordinary" gives a whole episode one weight, and "per-decision" each reward that of the actions so far. Both are
    unbiased. "weighted" also scales each step's weights to sum to 1. Where none is left, it takes them all alike.
    """
    if weighting not in get_args(Weighting):
        raise ValueError(f"weighting must be one of {get_args(Weighting)}, got {weighting!r}")
    chances = np.take_along_axis(_probabilities_of(target, log), log.actions[..., None], axis=2)[..., 0]
    weights = np.cumprod(chances / np.asarray(log.probabilities), axis=1)
    if weighting == "ordinary":
        weights = weights[:, -1:]
    if weighting == "weighted":
        weights[:, ~weights.any(axis=0)] = 1.0
        weights /= weights.mean(axis=0)
    return float((weights * log.rewards).sum(axis=1).mean())


def fitted_q_evaluation(target: Target, log: Log, seed: int = 0) -> float:
    """From the last step back, fit Q to the reward plus the target's mean of the next step's Q.

    Each step has its own forest of scikit-learn's extremely randomised trees.
    """
    try:
        from sklearn.ensemble import ExtraTreesRegressor
    except ImportError:
        raise ImportError('this needs the offline extra; from the checkout: pip install ".[offline]"') from None
    probabilities = _probabilities_of(target, log)
    values: np.ndarray = np.zeros(len(log.seeds))
    for step in reversed(range(log.rewards.shape[1])):
        observations = log.observations[:, step]
        forest = ExtraTreesRegressor(50, min_samples_leaf=2, random_state=seed)
        forest.fit(np.column_stack([observations, log.actions[:, step]]), log.rewards[:, step] + values)
        episodes, actions = np.nonzero(probabilities[:, step])
        q_values = forest.predict(np.column_stack([observations[episodes], actions]))
        values = np.bincount(episodes, probabilities[episodes, step, actions] * q_values)
    return float(values.mean())
