"""The Gaussian process: profiles of load and solar, driven by the weather w <- A w + B v."""

import functools
from collections.abc import Sequence

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.processes.gaussian.grid import WeatherAxes, WeatherGrid
from batt_env.processes.gaussian.weather import Profile, WeatherModel, split_covariance
from batt_env.processes.process import Process, SitePower

# A Gaussian has no bounds but a space needs them. Ten deviations are passed once in 10^23 draws.
_BOUND_DEVIATIONS = 10.0
# Keeps a reading at dawn, when the spread is tiny, from passing for extreme weather.
_READING_NOISE_SHARE = 0.02


class GaussianWeather(Process):
    def __init__(self, model: WeatherModel, load: Profile, solar: Profile, start: Floats, step_hours: float) -> None:
        self.variables = model.variables
        self.start = start
        self.load_ceiling_kw = load.ceiling_kw
        self.solar_ceiling_kw = solar.ceiling_kw
        self.model = model
        self.profiles = (load, solar)
        self._steps = len(load.mean_kw)
        self._days = self._steps * step_hours / 24
        self._powers_of_a = np.empty((len(self.variables), 0, len(self.variables)))

    @property
    def drivers(self) -> tuple[int, int]:
        """The variable behind load, and behind solar. A known profile has none, and any serves."""
        names = (each.variable or own for each, own in zip(self.profiles, ("load", "solar"), strict=True))
        load, solar = (self.variables.index(name) if name in self.variables else 0 for name in names)
        return load, solar

    @property
    def driving_variables(self) -> tuple[str, ...]:
        return tuple(self.variables[each] for each in self.drivers)

    @functools.cached_property
    def mean_power(self) -> SitePower:
        return SitePower(*(np.array(each.mean_kw) for each in self.profiles))

    @property
    def net_load_deviation_kw(self) -> Floats:
        load_kw, solar_kw = (each.std_kw or np.zeros(self._steps) for each in self.profiles)
        return np.hypot(load_kw, solar_kw)

    @functools.cached_property
    def _sensitivity(self) -> SitePower:
        """kW for one unit of each variable, (steps, variables)."""
        return SitePower(*(each.sensitivity_kw(self.variables) for each in self.profiles))

    def weather_bounds(self) -> Floats:
        deviations = np.sqrt(np.maximum(self.model.stationary_covariance().diagonal(), 1.0))
        mean_path = self.model.expected_path(self.start, self._steps + 1)
        return _BOUND_DEVIATIONS * deviations + np.abs(mean_path).max(axis=0)

    def power(self, steps: np.ndarray, weather: Floats) -> SitePower:
        parts = zip(self.mean_power, self._sensitivity, (self.load_ceiling_kw, self.solar_ceiling_kw), strict=True)
        return SitePower(
            *(np.clip(mean[steps] + (by[steps] * weather).sum(axis=-1), 0, top) for mean, by, top in parts)
        )

    def forecast(self, steps: np.ndarray, weather: Floats, count: int) -> SitePower:
        """Load and solar under the expected weather."""
        if self._powers_of_a.shape[1] < count:
            self._powers_of_a = self.model.expected_path(np.eye(len(self.variables)), count)
        expected = np.einsum("nv,vkw->nkw", weather, self._powers_of_a[:, :count])
        return self.power((steps[:, None] + np.arange(count)) % self._steps, expected)

    def typical_weather(self) -> Floats:
        return self.model.expected_path(self.start, self._steps)

    @functools.cached_property
    def _stationary_spread(self) -> Floats:
        unit_lower, variances = split_covariance(self.model.stationary_covariance())
        return unit_lower * np.sqrt(variances)

    def stationary_weather(self, normals: Floats) -> Floats:
        # Not a matrix product, whose rounding would depend on the size of the batch.
        return (self._stationary_spread[:, :, None] * normals.T).sum(axis=1).T

    def read(self, recorded: SitePower) -> Floats:
        """By a Kalman filter."""
        persistence = np.array(self.model.A)
        spread = np.array(self.model.B)
        sensitivity_kw = np.stack(self._sensitivity, axis=1)
        surprises_kw = np.stack([kw - mean_kw for kw, mean_kw in zip(recorded, self.mean_power, strict=True)], axis=-1)
        noise = np.diag((_READING_NOISE_SHARE * sensitivity_kw.max(axis=(0, 2))) ** 2)
        weather = np.zeros((len(surprises_kw), len(persistence)))
        covariance = self.model.stationary_covariance()
        path = np.empty((len(surprises_kw), self._steps, len(persistence)))
        for step, seen in enumerate(sensitivity_kw):
            gain = covariance @ seen.T @ np.linalg.pinv(seen @ covariance @ seen.T + noise, hermitian=True)
            path[:, step] = weather + (surprises_kw[:, step] - weather @ seen.T) @ gain.T
            weather = path[:, step] @ persistence.T
            covariance = persistence @ (covariance - gain @ seen @ covariance) @ persistence.T + spread @ spread.T
        return path

    @functools.cached_property
    def _axes(self) -> WeatherAxes:
        return WeatherAxes(self.model, self._sensitivity.net_load_kw)

    def node_counts(self, for_drivers: Sequence[Sequence[int]], for_others: Sequence[int]) -> tuple[int, ...]:
        axes = self._axes
        drivers = max(axes.varies[: axes.direct].sum(), 1)
        counts = iter((*for_drivers[drivers - 1], *for_others))
        return tuple(next(counts, 1) if matters else 1 for matters in axes.matters)

    def finite_chain(self, node_counts: Sequence[int]) -> WeatherGrid:
        if any(count % 2 == 0 for count in node_counts):
            raise ValueError(f"weather_nodes must be odd, so that the start is a node; got {tuple(node_counts)}")
        return WeatherGrid(self, self._axes, node_counts, self._days)
