"""Recorded episodes in place of simulated weather."""

import numpy as np

from batt_env.frozen import Floats
from batt_env.process import SitePower
from batt_env.scenario import Scenario
from batt_env.simulation.kernels import layout as at


class Replay:
    """Overwrites load, solar and weather. Seed s begins with recording s, modulo their number, and resets move on."""

    def __init__(self, scenario: Scenario) -> None:
        if scenario.recording is None:
            raise ValueError("this scenario has no recorded days to replay; fit it with --hold-out")
        process = scenario.process
        recorded = SitePower(np.array(scenario.recording.load_kw), np.array(scenario.recording.solar_kw))
        self._values = np.dstack([*recorded, process.read(recorded)])
        first_weather = at.PEAKS + len(scenario.tariff.demand_charges)
        self._rows = [at.LOAD, at.SOLAR, *range(first_weather, first_weather + len(process.variables))]

    def __call__(self, state: Floats, keys: np.ndarray) -> None:
        count, steps, _ = self._values.shape
        episodes = (keys[at.SEED] % np.uint64(count) + keys[at.EPISODE] - np.uint64(1)) % np.uint64(count)
        state[self._rows] = self._values[episodes, np.minimum(state[at.STEP].astype(int), steps - 1)].T
