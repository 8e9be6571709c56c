"""The weather process w <- A w + B v, how it drives load and solar, and its fit to data."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from batt_env.common.frozen import Floats, Frozen

MAX_VARIABLES = 8
_MOST_PERSISTENCE = 0.999
Matrix = tuple[tuple[float, ...], ...]
NonNegative = Annotated[float, Field(ge=0)]


class WeatherModel(Frozen):
    """One step of the normalised weather state: w <- A w + B v, with v standard normal."""

    variables: tuple[str, ...] = Field(min_length=1, max_length=MAX_VARIABLES)
    A: Matrix
    B: Matrix

    @model_validator(mode="after")
    def _is_stable(self) -> Self:
        size = len(self.variables)
        if len(set(self.variables)) != size:
            raise ValueError(f"weather variables must differ, got {self.variables}")
        for name, rows in (("A", self.A), ("B", self.B)):
            if len(rows) != size or any(len(row) != size for row in rows):
                raise ValueError(f"{name} must be {size} x {size}, one row for each weather variable")
        radius = np.abs(np.linalg.eigvals(self.A)).max()
        if radius >= 1:
            raise ValueError(f"A is unstable: its spectral radius is {radius:.4f} and must be below 1")
        return self

    def stationary_covariance(self) -> Floats:
        from scipy.linalg import solve_discrete_lyapunov  # scipy is slow to import

        return solve_discrete_lyapunov(np.array(self.A), np.array(self.B) @ np.array(self.B).T)

    def expected_path(self, weather: ArrayLike, steps: int) -> Floats:
        """E[w(t + k) | w(t)] for k < steps, on a new second-last axis."""
        path = [np.asarray(weather, dtype=float)]
        transition = np.array(self.A).T
        for _ in range(steps - 1):
            path.append(path[-1] @ transition)
        return np.stack(path, axis=-2)

    def for_step_ratio(self, ratio: float) -> Self:
        """The same process, with the same stationary covariance, on steps `ratio` times as long."""
        return self._from_moments(self.variables, np.array(self.A), self.stationary_covariance(), ratio)

    @classmethod
    def _from_moments(cls, variables: Sequence[str], lag_map: Floats, lag0: Floats, ratio: float) -> Self:
        from scipy.linalg import fractional_matrix_power

        transition = fractional_matrix_power(lag_map, ratio)
        if np.abs(transition.imag).max() > 1e-9:
            raise ValueError("the weather alternates in sign from step to step, so it has no shorter step")
        transition = transition.real
        unit_lower, variances = split_covariance(lag0 - transition @ lag0 @ transition.T)
        return cls(variables=tuple(variables), A=transition.tolist(), B=(unit_lower * np.sqrt(variances)).tolist())


class Profile(Frozen):
    """Power at step t: clip(mean_kw[t] + std_kw[t] * w[variable], 0, max_kw)."""

    mean_kw: tuple[NonNegative, ...]
    std_kw: tuple[NonNegative, ...] | None = None
    variable: str | None = None
    max_kw: NonNegative | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.std_kw is None) != (self.variable is None):
            raise ValueError("give std_kw and variable together, or neither")
        if self.std_kw is not None and self.max_kw is None:
            raise ValueError("an uncertain profile needs max_kw")
        return self

    @property
    def ceiling_kw(self) -> float:
        return max(self.mean_kw) if self.max_kw is None else self.max_kw

    def sensitivity_kw(self, variables: Sequence[str]) -> Floats:
        """Shape (steps, variables): kW for one unit of each weather variable, before clipping."""
        sensitivity = np.zeros((len(self.mean_kw), len(variables)))
        if self.variable is not None:
            sensitivity[:, variables.index(self.variable)] = self.std_kw
        return sensitivity

    def power_kw(self, variables: Sequence[str], steps: np.ndarray, weather: Floats) -> Floats:
        """Power at `steps`, which broadcast against `weather` without its last axis."""
        deviation_kw = (self.sensitivity_kw(variables)[steps] * weather).sum(axis=-1)
        return np.clip(np.array(self.mean_kw)[steps] + deviation_kw, 0.0, self.ceiling_kw)


def split_covariance(covariance: Floats) -> tuple[Floats, Floats]:
    """L and d with covariance = L diag(d) L', L unit lower triangular.

    Unlike a Cholesky routine this takes singular matrices, and unlike scipy's LDL it keeps the order.
    """
    rest = covariance.copy()
    unit_lower = np.eye(len(rest))
    variances = np.zeros(len(rest))
    for k in range(len(rest)):
        if rest[k, k] > 1e-12 * covariance.diagonal().max():
            variances[k] = rest[k, k]
            unit_lower[k + 1 :, k] = rest[k + 1 :, k] / rest[k, k]
            rest -= variances[k] * np.outer(unit_lower[:, k], unit_lower[:, k])
    return unit_lower, variances


def normalise_by_time_of_day(days: Floats) -> tuple[Floats, Floats, Floats]:
    """Mean, standard deviation and z-scores of (days, times of day, ...); NaN where nothing varies."""
    mean, std = days.mean(axis=0), days.std(axis=0)
    varies = std > 1e-9 * np.abs(mean).max(axis=0)
    return mean, np.where(varies, std, 0.0), (days - mean) / np.where(varies, std, np.nan)


def fit_normalised(
    scores: Floats, variables: Sequence[str], step_ratio: float = 1.0, white_variances: ArrayLike = 0.0
) -> WeatherModel:
    """A and B from z-scores (days, times of day, variables). A variable counts wherever it is not NaN twice running.

    `white_variances` are those of independent noise, to be counted as if added to each reading.
    """
    before, after = (each.reshape(-1, len(variables)) for each in (scores[:, :-1], scores[:, 1:]))
    present = np.isfinite(before + after)
    before = np.where(present, before, 0)
    after = np.where(present, after, 0)
    pairs = present.T @ present.astype(float)
    if pairs.min() < 10 * len(variables):
        raise ValueError(f"only {pairs.min():.0f} pairs of consecutive readings vary: too few to fit the weather")
    lag0, lag1 = (before.T @ before + after.T @ after) / (2 * pairs), after.T @ before / pairs
    lag0 += np.eye(len(lag0)) * np.asarray(white_variances)
    if np.linalg.cond(lag0) > 1e8:
        raise ValueError(f"the variables {tuple(variables)} repeat one another; leave one out")
    lag_map = lag1 @ np.linalg.inv(lag0)
    # Days that differ only in level have a unit root, which no stationary process has.
    lag_map *= _MOST_PERSISTENCE / max(np.abs(np.linalg.eigvals(lag_map)).max(), _MOST_PERSISTENCE)
    return WeatherModel._from_moments(variables, lag_map, lag0, step_ratio)


def daylight(solar_mean: Floats) -> np.ndarray:
    """Times of day with enough sun that a z-score reflects clouds rather than the hour of sunrise."""
    return solar_mean > 0.05 * solar_mean.max()


def fit_weather(days: ArrayLike, variables: Sequence[str], step_ratio: float = 1.0) -> WeatherModel:
    """Fit the weather process to readings of shape (days, times of day, variables).

    Readings are normalised by time of day; their lag-0 and lag-1 moments give A = M1 M0^-1 and
    B B' = M0 - A M0 A'. With a variable named "solar", only daylight counts. `step_ratio` is the
    model's step over the data's: A is raised to that power, since interpolating the readings first
    would overstate persistence.
    """
    readings = np.asarray(days, dtype=float)
    if readings.ndim != 3 or readings.shape[2] != len(variables):
        raise ValueError(f"days must have shape (days, times, {len(variables)}), got {readings.shape}")
    if not np.isfinite(readings).all():
        raise ValueError("the readings hold NaN or infinity; drop those days first")
    mean, _, scores = normalise_by_time_of_day(readings)
    if "solar" in variables:
        scores[:, ~daylight(mean[:, variables.index("solar")])] = np.nan
    return fit_normalised(scores, variables, step_ratio)


def resample_day(values: Floats, steps_per_day: int) -> Floats:
    """Interpolate one day's interval means to the centres of `steps_per_day` steps, around midnight."""
    known, wanted = ((np.arange(count) + 0.5) / count for count in (len(values), steps_per_day))
    return np.interp(wanted, known, values, period=1.0)
