"""Begin each episode from a state of its own."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels.start import draw_start
from batt_env.simulation.observation import Observer


class RandomStart:
    """Stored energy is uniform and simulated weather stationary. The running peak starts as the scenario says."""

    def __init__(self, observer: Observer, replays: bool) -> None:
        scenario = observer.scenario
        self._lattice = scenario.lattice if scenario.billing else None
        self._replays = replays
        self._capacity_kwh = scenario.battery.capacity_kwh
        self._process = scenario.process
        first_weather = at.PEAKS + len(observer.first_peaks_kw)
        self._weather_rows = slice(first_weather, first_weather + len(self._process.variables))

    def __call__(self, state: Floats, keys: np.ndarray, envs: np.ndarray) -> None:
        draws = np.empty((1 + len(self._process.variables), len(envs)))
        draw_start(keys[at.NOISE_KEY, envs], draws)
        state[at.ENERGY, envs] = draws[0] * self._capacity_kwh
        if lattice := self._lattice:
            rungs = np.floor(draws[0] * (lattice.top_rung(self._capacity_kwh) + 1))
            state[at.ENERGY, envs] = rungs * lattice.rung_kwh
        if self._replays:
            return
        weather = self._process.stationary_weather(draws[1:].T)
        state[self._weather_rows, envs] = weather.T
        state[at.LOAD, envs], state[at.SOLAR, envs] = self._process.power(np.zeros(len(envs), int), weather)
