"""Profiles of load and solar, and the process that their deviations follow."""

import numpy as np
from scipy.linalg import block_diag

from batt_env.common.frozen import Floats
from batt_env.fit.days import FEWEST_OF_A_KIND, Days
from batt_env.processes.gaussian.weather import (
    Profile,
    WeatherModel,
    daylight,
    fit_normalised,
    normalise_by_time_of_day,
    resample_day,
)

_LOAD_HEADROOM = 1.25  # over the highest reading
_DIGITS = 5


def _by_kind(days: Days, minutes: int, split_week: bool, noise_kw: float) -> tuple[Floats, Floats, Floats]:
    """Mean and deviation as (weekday or weekend, time of day), and each day's z-scores.

    The deviation includes `noise_kw`, and the scores are in units of it.
    """
    power_kw = days.at_step(minutes)
    weekend = days.power_kw.index.day_of_week >= 5
    split_week = split_week and min(weekend.sum(), (~weekend).sum()) >= FEWEST_OF_A_KIND
    mean_kw, std_kw = np.empty((2, 2, power_kw.shape[1]))
    scores = np.empty_like(power_kw)
    for kind in (0, 1):
        chosen = weekend == kind if split_week else np.ones(len(weekend), bool)
        mean_kw[kind], own_std_kw, _ = normalise_by_time_of_day(power_kw[chosen])
        std_kw[kind] = np.hypot(own_std_kw, noise_kw)
        scores[chosen] = (power_kw[chosen] - mean_kw[kind]) / np.where(std_kw[kind] > 0, std_kw[kind], np.nan)
    return mean_kw, std_kw, scores


def _profile(days: Days, variable: str, weekends: np.ndarray, step_minutes: int, noise_kw: float) -> Profile:
    minutes = max(step_minutes, days.step_minutes)
    mean_kw, std_kw = (
        np.array([resample_day(day, 1440 // step_minutes) for day in moment])[weekends.astype(int)]
        .ravel()
        .round(_DIGITS)
        for moment in _by_kind(days, minutes, variable == "load", noise_kw)[:2]
    )
    if not std_kw.any():
        return Profile(mean_kw=mean_kw.tolist())
    max_kw = round(days.at_step(minutes).max() * (_LOAD_HEADROOM if variable == "load" else 1) + 3 * noise_kw, _DIGITS)
    return Profile(mean_kw=mean_kw.tolist(), std_kw=std_kw.tolist(), variable=variable, max_kw=max_kw)


def fit_gaussian(
    load: Days, solar: Days, same_days: bool, weekends: np.ndarray, step_minutes: int, load_noise_kw: float
) -> tuple[Profile, Profile, WeatherModel]:
    """Load has a weekday and a weekend profile. Unless the days were the same, solar and load are independent."""
    series = {"solar": solar, "load": load}
    noise_kw = {"solar": 0.0, "load": load_noise_kw}
    profiles = {name: _profile(days, name, weekends, step_minutes, noise_kw[name]) for name, days in series.items()}
    variables = [name for name, profile in profiles.items() if profile.variable]

    def fit(names: list[str]) -> WeatherModel:
        minutes = max(step_minutes, *(series[name].step_minutes for name in names))
        scores = []
        for name in names:
            mean_kw, _, each = _by_kind(series[name], minutes, name == "load", noise_kw[name])
            scores.append(np.where(daylight(mean_kw[0]), each, np.nan) if name == "solar" else each)
        white = [1 - np.mean(each**2) if noise_kw[name] else 0 for name, each in zip(names, scores, strict=True)]
        return fit_normalised(np.stack(scores, axis=-1), names, step_minutes / minutes, white)

    models = [fit(variables)] if same_days and variables else [fit([name]) for name in variables]
    models = models or [WeatherModel(variables=("load",), A=((0,),), B=((0,),))]
    a, b = (block_diag(*(getattr(model, name) for model in models)).round(_DIGITS).tolist() for name in "AB")
    return profiles["load"], profiles["solar"], WeatherModel(variables=tuple(variables or ["load"]), A=a, B=b)
