"""Simulated against recorded sunshine."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from batt_env import Profile, Scenario, Tariff, fit_weather, load_scenario
from batt_env.io import read_weather
from batt_env.processes.gaussian.weather import normalise_by_time_of_day
from batt_env.simulation.render import ORANGE
from dp_baseline.episodes import Episodes
from experiments.paper.convergence import Study

_DAYS_DRAWN = 12


def compare(path: Path, month: int, seed: int) -> Study:
    weather = read_weather(path)
    per_day = round(1440 / weather.attrs["step_minutes"])
    weather = weather[weather.index.month == month].dropna(axis="columns", how="all").dropna()
    days = np.array([day.to_numpy() for _, day in weather.groupby(weather.index.date) if len(day) == per_day])
    if len(days) < 7:
        raise ValueError(f"{path} has {len(days)} whole days in month {month}; the fit needs 7")
    recorded = days[..., 0]
    mean, std, _ = normalise_by_time_of_day(recorded)
    # The environment is the simulator; its solar profile carries W/m² here.
    scenario = Scenario(
        step_hours=24 / per_day,
        battery=load_scenario("phoenix_day").battery,
        tariff=Tariff(import_price_per_kwh=(0,) * per_day, export_price_per_kwh=(0,) * per_day),
        load=Profile(mean_kw=(0,) * per_day),
        solar=Profile(mean_kw=tuple(mean), std_kw=tuple(std), variable="solar", max_kw=recorded.max()),
        weather=fit_weather(days, ["solar", *weather.columns[1:]]),
    )
    simulated = Episodes(scenario, 1000, seed, "scoring").play_idle().states.solar_kw[:-1].T
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    hours = (np.arange(per_day) + 0.5) * 24 / per_day
    found = {}
    for axes, name, series in zip(
        figure.subplots(1, 2, sharey=True), ("recorded", "simulated"), (recorded, simulated), strict=True
    ):
        axes.plot(hours, series[:_DAYS_DRAWN].T, color=ORANGE, linewidth=0.8)
        axes.plot(hours, series.mean(axis=0), "k--", label="mean of all days")
        axes.set(title=f"{name} days, month {month}", xlabel="hour", ylabel="irradiance (W/m²)", xlim=(0, 24))
        axes.legend(frameon=False, loc="upper left", fontsize=8)
        daily_kwh = series.mean(axis=1) * 24 / 1000
        found[name] = {"daily_kwh_per_m2_mean": daily_kwh.mean(), "daily_kwh_per_m2_std": daily_kwh.std()}
    return {"sunshine": found}, {"sunshine": figure}
