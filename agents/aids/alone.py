"""An action aid with no learner behind it: the score that a learner under that aid starts from."""

from typing import Any

import numpy as np

from agents.aids.actions import AIMS
from batt_env import Scenario
from batt_env.simulation import history
from batt_env.simulation.observation import Observer
from batt_env.simulation.options import action_space_of


class AidAlone:
    """Holds a recipe's `action` at its `first_outputs`."""

    batched = has_aids_built_in = True
    track = "aided"
    action_space = action_space_of(discrete_actions=0)

    def __init__(self, action: str, scenario: Scenario) -> None:
        self._aim = AIMS[action].of(scenario)
        self.observation_names = (*Observer(scenario).names, *history.NAMES * (action == "history"))

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        batch = np.atleast_2d(observation)
        shares = self._aim.shares(np.tile(self._aim.first_outputs, (len(batch), 1)), batch, self.observation_names)
        return shares.astype(np.float32).reshape(*np.shape(observation)[:-1], 1), None
