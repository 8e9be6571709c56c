"""An action aid with no learner behind it: the score that a learner under that aid starts from."""

from typing import Any

import numpy as np

from agents.aids import from_history
from agents.aids.actions import AIMS
from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation import history
from batt_env.simulation.observation import Observer

ACTION_AIDS = {"aim_at_draw": "draw", "steer_rule": "rule"}  # each with a recipe's `action`


class AidAlone:
    """Holds the aid's action at its `first_outputs`. It needs the default observation."""

    batched = has_aids_built_in = True
    track = "aided"

    def __init__(self, aid: str, scenario: Scenario) -> None:
        self._aim = AIMS[ACTION_AIDS[aid]].of(scenario)
        self._names = Observer(scenario).names

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        return self._shares(observation).astype(np.float32)[:, None], None

    def _shares(self, observations: np.ndarray) -> Floats:
        outputs = np.tile(self._aim.first_outputs, (len(observations), 1))
        return self._aim.shares(outputs, observations, self._names)


class HistoryAidAlone(AidAlone):
    """`jax_recorded`'s aid, held where that learner begins. It needs `history=True`, and no other option."""

    def __init__(self, scenario: Scenario) -> None:
        self._steering = from_history.steering_of(scenario)
        self._names = (*Observer(scenario).names, *history.NAMES)

    def _shares(self, observations: np.ndarray) -> Floats:
        outputs = np.tile(from_history.FIRST_OUTPUTS, (len(observations), 1))
        return from_history.bounded_shares(self._steering, outputs, observations, self._names)
