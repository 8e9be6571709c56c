import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from sites import V0

from batt_env import fit_weather, load_scenario
from batt_env.processes.gaussian.weather import normalise_by_time_of_day, resample_day

SUMMER = slice(181, 243)  # July and August


def test_the_fit_reproduces_the_shipped_phoenix_numbers(data):
    if not (data.parent / "v0.json").exists():
        pytest.skip("the independent fit, v0.json, is not beside the folder of real files")
    reference, shipped = json.loads((data.parent / "v0.json").read_text()), load_scenario("phoenix_day")
    table = pd.read_csv(data / "weather/phoenix_skyharbor_722780_tmy3.csv", skiprows=1)
    days = table[["GHI (W/m^2)", "Dry-bulb (C)", "RHum (%)"]].to_numpy(float).reshape(365, 24, 3)[SUMMER].copy()
    days[..., 0] *= 5 * 0.85 / 1000
    load_kw = 2 * np.loadtxt(data / "load/phoenix_residential_sam.csv").reshape(365, 24)[SUMMER].mean(axis=0)
    mean_kw, std_kw, _ = normalise_by_time_of_day(days[..., 0])
    three, one = (fit_weather(days, reference["weather_variables"], 0.5), fit_weather(days[..., :1], ["solar"], 0.5))
    shipped_one = load_scenario("phoenix_day_solar_only").weather
    for fitted, stored, expected in (
        (three.A, shipped.weather.A, reference["A"]),
        (three.B, shipped.weather.B, reference["B"]),
        (one.A, shipped_one.A, reference["one_variable"]["A"]),
        (one.B, shipped_one.B, reference["one_variable"]["B"]),
        (resample_day(mean_kw, 48), shipped.solar.mean_kw, reference["solar_mean_kw"]),
        (resample_day(std_kw, 48), shipped.solar.std_kw, reference["solar_std_kw"]),
        (resample_day(load_kw, 48), shipped.load.mean_kw, reference["load_kw"]),
    ):
        np.testing.assert_allclose(fitted, expected, atol=1e-3)
        np.testing.assert_array_equal(stored, expected)


@pytest.mark.parametrize("stride", [1, 2])
def test_the_fit_recovers_the_matrices_behind_a_long_series(stride):
    model, rng = load_scenario("phoenix_day").weather, np.random.default_rng(0)
    weather, series = np.zeros((6000, 3)), []
    for _ in range(400):
        weather = weather @ np.array(model.A).T + rng.normal(size=weather.shape) @ np.array(model.B).T
        series.append(weather)
    days = np.stack(series[-48::stride], axis=1)
    readings = 50 + np.arange(48 // stride)[:, None] + days * rng.uniform(1, 3, days.shape[1:])
    fitted, deviations = fit_weather(readings, model.variables, 1 / stride), days.std(axis=(0, 1))
    np.testing.assert_allclose(fitted.A * deviations[:, None] / deviations, model.A, atol=0.006)
    np.testing.assert_allclose(fitted.B * deviations[:, None], model.B, atol=0.006)


def test_the_environment_moves_the_weather_by_a_and_b():
    envs = gym.make_vec(V0, 5000)
    columns = [k for k, name in enumerate(envs.observation_names) if name.startswith("weather")]
    weather = [envs.reset(seed=0)[0], *(envs.step(np.zeros(5000))[0] for _ in range(48))]
    weather = np.array(weather, dtype=float)[..., columns]
    before, after = weather[:-1].reshape(-1, 3), weather[1:].reshape(-1, 3)
    slopes = np.linalg.lstsq(before, after, rcond=None)[0]
    assert not weather[0].any()
    np.testing.assert_allclose(slopes.T, envs.scenario.weather.A, atol=0.005)
    np.testing.assert_allclose(
        np.linalg.cholesky(np.cov((after - before @ slopes).T)), envs.scenario.weather.B, atol=0.003
    )


@pytest.mark.parametrize(
    ("days", "cause"),
    [(np.ones((5, 24)), "shape"), (np.full((5, 24, 1), np.nan), "NaN"), (np.ones((5, 24, 1)), "too few")],
)
def test_unusable_readings_are_named(days, cause):
    with pytest.raises(ValueError, match=cause):
        fit_weather(days, ["solar"])
