import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from sites import V0, bill_from_grid_power, play, wild_policy

from agents import ThresholdRule
from batt_env import Battery, load_scenario
from batt_env.fit.days import whole_days
from batt_env.io import fit_site, read_tariff
from dp_baseline import Benchmark
from experiments.cli import main

SRP = Path(__file__).parents[3] / "docs/srp_e27.toml"
RATES, BATTERY = read_tariff(SRP), Battery(capacity_kwh=5, max_charge_kw=2, max_discharge_kw=2)
A, B = np.array([[0.8, 0.0], [-0.1, 0.7]]), np.array([[0.6, 0.0], [0.0, 0.68]])


def synthetic_meter(days):
    times, rng = pd.date_range("2021-01-04", periods=48 * days, freq="30min"), np.random.default_rng(0)
    weather = np.zeros((len(times), 2))
    for step in range(1, len(times)):
        weather[step] = A @ weather[step - 1] + B @ rng.normal(size=2)
    sun = np.maximum(np.cos((times.hour + times.minute / 60 - 12) * np.pi / 12).to_numpy().round(9), 0)
    load_kw = 3 + (times.day_of_week >= 5) + 0.4 * weather[:, 1]
    return pd.DataFrame({"load_kw": load_kw, "solar_kw": sun * (2 + 0.3 * weather[:, 0])}, times)


METER = synthetic_meter(70)


@pytest.fixture(scope="module")
def site():
    return fit_site(METER, RATES, BATTERY, days=7, hold_out=0.3).scenario


def test_the_fit_recovers_the_process_behind_the_readings():
    scenario = fit_site(synthetic_meter(1500), RATES, BATTERY, days=7).scenario
    np.testing.assert_allclose(scenario.weather.A, A, atol=0.02)
    np.testing.assert_allclose(scenario.weather.B, B, atol=0.02)
    np.testing.assert_allclose(np.reshape(scenario.load.mean_kw, (7, 48)).mean(axis=1), [3] * 5 + [4] * 2, atol=0.02)
    assert np.mean(scenario.load.std_kw) == pytest.approx(0.4, abs=0.02)
    assert scenario.tariff.demand_charges[0].tiers[0].price_per_kw == pytest.approx(9.43 * 7 / 30)


def test_held_out_days_do_not_touch_the_fit(site):
    altered = METER.copy()
    for first in pd.to_datetime(site.recording.first_days):
        altered.loc[first : first + pd.Timedelta("6D23h30min")] *= 3
    refitted = fit_site(altered, RATES, BATTERY, days=7, hold_out=0.3).scenario
    assert refitted.fingerprint() == site.fingerprint()
    np.testing.assert_allclose(refitted.recording.load_kw, 3 * np.array(site.recording.load_kw), atol=1e-5)


def test_replay_bills_the_recorded_days(site):
    env, envs = gym.make(V0, scenario=site, replay=True), gym.make_vec(V0, 3, scenario=site, replay=True)
    first_observations, _ = envs.reset(seed=0)
    for index, first in enumerate(site.recording.first_days):
        episode, recorded = play(env, wild_policy(0), None if index else 0), METER.loc[first:].iloc[:336]
        np.testing.assert_allclose(np.c_[episode["load_kw"], episode["solar_kw"]], recorded, atol=1e-6)
        grid_kw = recorded["load_kw"] - recorded["solar_kw"] + episode["battery_kw"]
        assert episode["bill"][-1] == pytest.approx(bill_from_grid_power(site, grid_kw), abs=1e-4)
        assert all(observation in env.observation_space for observation in episode["observations"])
        np.testing.assert_array_equal(episode["observations"][0], first_observations[index])


def test_replayed_observations_never_depend_on_later_readings(site):
    load_kw = np.array(site.recording.load_kw)
    load_kw[:, 100:] *= 0.5
    usual, changed = (
        play(gym.make(V0, scenario=each, replay=True), wild_policy(0), 0)["observations"]
        for each in (site, site.changed(recording={"load_kw": load_kw.tolist()}))
    )
    np.testing.assert_array_equal(usual[:100], changed[:100])
    column = gym.make(V0, scenario=site).unwrapped.observation_names.index("weather_load")
    scores = (np.array(site.recording.load_kw[0]) - site.load.mean_kw) / site.load.std_kw
    np.testing.assert_allclose(usual[:-1, column], scores, atol=0.02)
    assert changed[100, column] < usual[100, column] - 1


@pytest.mark.long
def test_replay_scores_against_hindsight_and_plays_each_recording_once(site):
    benchmark = Benchmark(site, 500, replay=True)
    result = benchmark.score(benchmark.optimum)
    assert (result.reference, len(result.episode_bills), result.regret_by_step) == ("hindsight", 3, None)
    assert benchmark.score(ThresholdRule.tuned(site)).score < result.score < benchmark.hindsight().score == 1
    assert "real days have no known optimum" in str(result)
    with pytest.raises(ValueError, match="--hold-out"):
        gym.make(V0, replay=True)


def test_days_of_23_and_25_hours_keep_their_energy_and_their_evening():
    times = pd.date_range("2023-03-11", "2023-11-07", freq="h", tz="America/Denver", inclusive="left").tz_localize(None)
    power_kw = pd.Series(1.0 + 5 * (times.hour == 18), times)
    days = whole_days(power_kw, 60, False).power_kw
    assert days.to_numpy().sum() == pytest.approx(power_kw.sum())
    assert (days.idxmax(axis=1) == 18).all()


def test_weather_in_standard_time_moves_to_the_loads_clock():
    load = synthetic_meter(210)[["load_kw"]]
    load.attrs["clock_changes"] = 1
    weather = (300 * synthetic_meter(210)[["solar_kw"]]).set_axis(["ghi"], axis=1).tz_localize("Etc/GMT+7")
    arguments = {"weather": weather, "solar_kw": 4, "months": [6, 7], "days": 1}
    with pytest.raises(ValueError, match="--timezone"):
        fit_site(load, RATES, BATTERY, **arguments)
    solar_kw = fit_site(load, RATES, BATTERY, timezone="America/Denver", **arguments).scenario.solar.mean_kw
    assert np.average(np.arange(48) / 2, weights=solar_kw) == pytest.approx(13, abs=0.1)


def test_load_is_rebuilt_from_import_export_and_solar():
    net_kw = METER["load_kw"] - 3 * METER["solar_kw"]
    meter, solar = (
        pd.DataFrame({"import_kw": net_kw.clip(lower=0), "export_kw": -net_kw.clip(upper=0)}),
        3 * METER[["solar_kw"]],
    )
    np.testing.assert_allclose(fit_site(meter, RATES, BATTERY, solar=solar).load_kw.ravel(), METER["load_kw"])


@pytest.mark.parametrize(
    ("meter", "arguments", "cause"),
    [
        (METER, {"months": [8]}, "only 0 whole days"),
        (METER, {"step_minutes": 15}, "window of 30 minutes, longer than the step"),
        (METER.iloc[::2], {}, "too coarse.*--step-minutes"),
        (METER, {"solar_kw": 3}, "--weather together with --solar-kw"),
        (METER.iloc[:900], {"hold_out": 0.2}, "lower --days"),
    ],
)
def test_what_cannot_be_fitted_is_named(meter, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        fit_site(meter, RATES, BATTERY, **arguments)


def test_months_of_different_seasons_are_refused(tmp_path):
    (tmp_path / "t.toml").write_text(SRP.read_text() + "[[energy]]\nmonths = [2]\nprice_per_kwh = 1\n")
    with pytest.raises(ValueError, match="differs between months 1 and 2"):
        fit_site(METER, read_tariff(tmp_path / "t.toml"), BATTERY)


@pytest.mark.long
def test_from_files_to_a_table_with_two_demand_charges(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    METER.to_csv("meter.csv")
    Path("two.toml").write_text(SRP.read_text() + "[[demand]]\nprice_per_kw = 5\n")
    files = "--load meter.csv --tariff two.toml --battery-kwh 5 --battery-kw 2 --days 1 --hold-out 0.2 --out site.json"
    assert main(["fit", *files.split()]) == 0
    assert f"load_kw {METER['load_kw'].sum() / 2:.2f} kWh" in capsys.readouterr().out
    assert Path("site.png").stat().st_size > 10_000
    assert {"peak_0", "peak_1"} < set(gym.make(V0, scenario="site.json").unwrapped.observation_names)
    assert main(["compare", "--scenario", "site.json", "--replay", "--train-steps", "1000"]) == 0
    assert "against hindsight" in capsys.readouterr().out
    found = json.loads(Path("results/results.json").read_text())
    assert 0 < found["policies"]["model optimum"]["score"] < 1
    assert 0 < found["policies"]["mpc"]["score"] < found["policies"]["hindsight"]["score"] == 1
    assert load_scenario(found["scenario"]) == load_scenario("site.json")
