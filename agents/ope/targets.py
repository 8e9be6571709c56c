"""The policies whose values are to be estimated."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agents.baselines import Idle
from agents.rule import SelfConsumption, ThresholdRule
from batt_env.common.frozen import Floats
from batt_env.simulation.options import actions_for, levels_of
from batt_env.task import Task
from dp_baseline import Solution, solve
from dp_baseline.offline.exploration import Exploration

ENV_ID = "BatteryDemandCharge-v0"
ACTIONS = 11


class Target:
    """A policy of the day with 11 actions. It takes a batch of observations, or one.

    Called as a function, it samples its action.
    """

    batched = True

    def __init__(self, policy: Any, noise: float = 0.0, epsilon: float = 0.0) -> None:
        self._policy = policy
        self._exploration = Exploration(noise=noise, epsilon=epsilon, discrete_actions=ACTIONS)
        self._generator = np.random.default_rng(0)

    def _intended(self, observation: ArrayLike) -> Floats:
        actions = self._policy.predict(np.atleast_2d(observation))[0]
        shares = levels_of(ACTIONS)[actions] if actions.dtype.kind == "i" else actions.astype(float)
        return shares.reshape(np.shape(observation)[:-1])

    def probabilities(self, observation: ArrayLike) -> Floats:
        """Of each action, on the last axis. The observations may have any leading axes, as a log's do."""
        *leading, entries = np.shape(observation)
        intended = self._intended(np.reshape(observation, (-1, entries)))
        return self._exploration.probabilities(intended).reshape(*leading, ACTIONS)

    def __call__(self, observation: ArrayLike) -> np.ndarray:
        intended = self._intended(observation)
        shares = self._exploration.shares(intended, self._exploration.draw(self._generator, intended.shape))
        return actions_for(shares, ACTIONS)


@functools.cache
def best(gamma: float = 1.0) -> Solution:
    return solve(ENV_ID, discrete_actions=ACTIONS, gamma=gamma)


def new_targets() -> dict[str, Target]:
    day = Task.of(ENV_ID).scenario
    return {
        "best": Target(best()),
        "best, noise 0.1": Target(best(), noise=0.1),
        "best, noise 0.2": Target(best(), noise=0.2),
        "best, noise 0.3": Target(best(), noise=0.3),
        "best, epsilon 0.02": Target(best(), epsilon=0.02),
        "best, epsilon 0.3": Target(best(), epsilon=0.3),
        "best for gamma 0.9": Target(best(gamma=0.9)),
        "rule at 1 kW": Target(ThresholdRule(day, [1.0])),
        "rule at 2 kW": Target(ThresholdRule(day, [2.0])),
        "self-consumption": Target(SelfConsumption(day)),
        "idle": Target(Idle(day)),
        "random": Target(Idle(day), epsilon=1.0),
    }
