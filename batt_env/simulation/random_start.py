"""Begin each episode from a state of its own."""

import numpy as np

from batt_env.frozen import Floats
from batt_env.scenario import Scenario
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels.start import draw_start
from batt_env.weather import split_covariance


class RandomStart:
    """Stored energy is uniform and the weather stationary. The running peak starts as the scenario says."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        unit_lower, variances = split_covariance(scenario.weather.stationary_covariance())
        self._spread = unit_lower * np.sqrt(variances)
        self._first_weather = at.PEAKS + len(scenario.tariff.demand_charges)

    def __call__(self, state: Floats, keys: np.ndarray) -> None:
        envs = np.flatnonzero(state[at.STEP] == 0)
        scenario = self._scenario
        if not len(envs):
            return
        draws = np.empty((1 + len(self._spread), len(envs)))
        draw_start(keys[at.NOISE_KEY, envs], draws)
        # Not a matrix product, whose rounding would depend on the size of the batch.
        weather = (self._spread[:, :, None] * draws[1:]).sum(axis=1)
        state[at.ENERGY, envs] = draws[0] * scenario.battery.capacity_kwh
        state[self._first_weather : self._first_weather + len(weather), envs] = weather
        for row, profile in ((at.LOAD, scenario.load), (at.SOLAR, scenario.solar)):
            state[row, envs] = profile.power_kw(scenario.weather.variables, np.zeros(len(envs), int), weather.T)
