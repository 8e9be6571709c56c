"""Recorded episodes in place of simulated weather."""

import numpy as np

from batt_env.frozen import Floats
from batt_env.scenario import Scenario
from batt_env.simulation.kernels import layout as at

# Keeps a reading at dawn, when the spread is tiny, from passing for extreme weather.
_READING_NOISE_SHARE = 0.02


def recover_weather(scenario: Scenario, load_kw: Floats, solar_kw: Floats) -> Floats:
    """The weather state (episodes, steps, variables), by a Kalman filter on past and present readings only."""
    model = scenario.weather
    persistence = np.array(model.A)
    spread = np.array(model.B)
    profiles = (scenario.load, scenario.solar)
    sensitivity_kw = np.stack([profile.sensitivity_kw(model.variables) for profile in profiles], axis=1)
    surprises_kw = np.stack([load_kw - scenario.load.mean_kw, solar_kw - scenario.solar.mean_kw], axis=-1)
    noise = np.diag((_READING_NOISE_SHARE * sensitivity_kw.max(axis=(0, 2))) ** 2)
    weather = np.zeros((len(load_kw), len(persistence)))
    covariance = model.stationary_covariance()
    path = np.empty((len(load_kw), scenario.steps, len(persistence)))
    for step, seen in enumerate(sensitivity_kw):
        gain = covariance @ seen.T @ np.linalg.pinv(seen @ covariance @ seen.T + noise, hermitian=True)
        path[:, step] = weather + (surprises_kw[:, step] - weather @ seen.T) @ gain.T
        weather = path[:, step] @ persistence.T
        covariance = persistence @ (covariance - gain @ seen @ covariance) @ persistence.T + spread @ spread.T
    return path


class Replay:
    """Overwrites load, solar and weather. Seed s begins with recording s, modulo their number, and resets move on."""

    def __init__(self, scenario: Scenario) -> None:
        if scenario.recording is None:
            raise ValueError("this scenario has no recorded days to replay; fit it with --hold-out")
        load_kw = np.array(scenario.recording.load_kw)
        solar_kw = np.array(scenario.recording.solar_kw)
        self._values = np.dstack([load_kw, solar_kw, recover_weather(scenario, load_kw, solar_kw)])
        first_weather = at.PEAKS + len(scenario.tariff.demand_charges)
        self._rows = [at.LOAD, at.SOLAR, *range(first_weather, first_weather + len(scenario.weather.variables))]

    def __call__(self, state: Floats, keys: np.ndarray) -> None:
        count, steps, _ = self._values.shape
        episodes = (keys[at.SEED] % np.uint64(count) + keys[at.EPISODE] - np.uint64(1)) % np.uint64(count)
        state[self._rows] = self._values[episodes, np.minimum(state[at.STEP].astype(int), steps - 1)].T
