"""An action aid with no learner behind it: the score that a learner under that aid starts from."""

from typing import Any

import numpy as np

from agents.aids.actions import Draw, Steering
from batt_env import Scenario
from batt_env.simulation.observation import Observer

ACTION_AIDS: dict[str, type[Draw] | type[Steering]] = {"aim_at_draw": Draw, "steer_rule": Steering}


class AidAlone:
    """Holds the aid's action at its `first_outputs`. It needs the default observation."""

    batched = has_aids_built_in = True
    track = "aided"

    def __init__(self, aid: str, scenario: Scenario) -> None:
        self._aim = ACTION_AIDS[aid].of(scenario)
        self._names = Observer(scenario).names

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        outputs = np.tile(self._aim.first_outputs, (len(observation), 1))
        return self._aim.shares(outputs, observation, self._names).astype(np.float32)[:, None], None
