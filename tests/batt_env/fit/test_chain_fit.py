from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from sites import V0, bill_from_grid_power, play, spiky_meter, wild_policy

from batt_env import Battery
from batt_env.io import fit_site, read_tariff
from dp_baseline import Benchmark, solve
from dp_baseline.episodes import Episodes
from experiments.cli import main

TARIFF = Path(__file__).parents[3] / "docs/home_tariff.toml"
RATES, BATTERY = read_tariff(TARIFF), Battery(capacity_kwh=5, max_charge_kw=3, max_discharge_kw=3)
METER = spiky_meter(100)
LATER = "2021-03-20"  # a Saturday


def fit(meter=METER, **arguments):
    return fit_site(meter, RATES, BATTERY, **{"model": "chain", "days": 7, **arguments})


@pytest.fixture(scope="module")
def site():
    return fit(hold_out_from=LATER).scenario


def daily_peaks_kw(scenario):
    return Episodes(scenario, 400, 0, "pilot").play_idle().states.net_load_kw[:-1].T.reshape(-1, 48).max(axis=1)


def test_the_chain_keeps_the_mean_and_the_spikes_that_the_gaussian_loses():
    meter = spiky_meter(1500)
    recorded_kw = (meter["load_kw"] - meter["solar_kw"]).resample("D").max()
    chain, gaussian = (fit(meter, **each).scenario for each in ({"level_spread": 0}, {"model": "gaussian"}))
    assert daily_peaks_kw(chain).mean() == pytest.approx(recorded_kw.mean(), rel=0.2)
    chain_share, gaussian_share = ((daily_peaks_kw(each) > 4).mean() for each in (chain, gaussian))
    assert gaussian_share < 0.2 * chain_share
    assert (daily_peaks_kw(chain) > 3).mean() == pytest.approx((recorded_kw > 3).mean(), abs=0.1)
    np.testing.assert_allclose(np.mean(chain.process.mean_power, axis=1), meter.mean(), rtol=0.03)


def test_no_later_day_touches_the_fit(site):
    altered = METER.copy()
    altered.loc[LATER:] *= 3
    assert fit(altered, hold_out_from=LATER).scenario.fingerprint() == site.fingerprint()
    assert fit(METER[:"2021-03-19"]).scenario.fingerprint() == site.fingerprint()
    assert site.recording.first_days == ("2021-03-22", "2021-03-29", "2021-04-05")
    assert fit(model="gaussian", hold_out_from=pd.Timestamp(LATER)).scenario.recording == site.recording


def replayed(site, load_kw):
    env = gym.make(V0, scenario=site.changed(recording={"load_kw": load_kw.tolist()}), replay=True)
    episode = play(env, wild_policy(0), 0)
    assert all(observation in env.observation_space for observation in episode["observations"])
    assert episode["bill"][-1] == pytest.approx(
        bill_from_grid_power(site, load_kw[0] - site.recording.solar_kw[0] + episode["battery_kw"])
    )
    return pd.DataFrame(episode["observations"], columns=env.unwrapped.observation_names).filter(like="weather")


@pytest.mark.parametrize("step", [1, 47, 48, 130])
def test_the_state_is_read_from_past_and_present_readings_only(site, step):
    load_kw = np.array(site.recording.load_kw)
    usual, changed = replayed(site, load_kw), replayed(site, load_kw * np.where(np.arange(336) < step, 1, 1.5))
    pd.testing.assert_frame_equal(usual[:step], changed[:step])
    assert changed["weather_band"][step] > usual["weather_band"][step]
    assert changed["weather_level"][250] > usual["weather_level"][250]


@pytest.mark.long
def test_the_policy_copes_with_a_level_that_it_was_not_fitted_to():
    """Days above all of the record: a chain that is sure of its level then sees no use for a reserve."""
    times, rng = pd.date_range("2021-01-04", periods=48 * 84, freq="30min"), np.random.default_rng(0)
    load_kw = (20 + 60 * ((times.hour >= 8) & (times.hour < 16))) * rng.lognormal(0, 0.08, len(times))
    meter = pd.DataFrame({"load_kw": load_kw * np.repeat([1] * 56 + [1, 1.4, 1, 1.6, 1, 1, 1] * 4, 48)}, times)
    rates, battery = (
        read_tariff(TARIFF.with_name("plant_tariff.toml")),
        Battery(capacity_kwh=40, max_charge_kw=20, max_discharge_kw=20, charge_efficiency=0.9),
    )
    scores = []
    for spread in (0, None):
        scenario = fit_site(
            meter, rates, battery, model="chain", days=7, hold_out_from="2021-03-01", level_spread=spread
        ).scenario
        benchmark = Benchmark(scenario, replay=True, optimum=solve(scenario, "coarse"))
        scores.append(benchmark.score(benchmark.optimum).score)
    assert scores[1] > scores[0] + 0.1


@pytest.mark.parametrize("spread", [0, None])
@pytest.mark.parametrize(
    "meter",
    [
        METER[: 48 * 7],
        METER[: 48 * 30],
        0 * METER[["load_kw"]] + 2,
        METER.resample("h").mean(),
        METER[METER.index.day_of_week < 5],
    ],
    ids=["a week", "a month", "constant", "hourly", "weekdays only"],
)
def test_thin_records_give_a_chain_near_their_mean(meter, spread):
    scenario = fit(meter, level_spread=spread, step_minutes=30).scenario
    simulated_kw = Episodes(scenario, 200, 0, "pilot").play_idle().states.load_kw.mean()
    assert simulated_kw == pytest.approx(meter["load_kw"].mean(), rel=0.12)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"hold_out_from": "01/03/2021"}, "a date such as"),
        ({"hold_out_from": "2021-04-12"}, "on or after --hold-out-from"),
        ({"hold_out_from": "2021-01-06"}, "only 2 whole days"),
        ({"hold_out_from": LATER, "hold_out": 0.2}, "either --hold-out or"),
        ({"model": "markov"}, "gaussian or chain"),
        ({"model": "gaussian", "level_spread": 0.1}, "goes with --model chain"),
        ({"level_spread": float("nan")}, "from 0 to 0.5"),
    ],
)
def test_what_cannot_be_fitted_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        fit(**arguments)


@pytest.mark.long
def test_the_command_says_when_the_peaks_miss_and_what_to_try(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    spiky_meter(400).to_csv("meter.csv.gz")
    command = ["fit", "--load", "meter.csv.gz", "--tariff", str(TARIFF), "--battery-kwh", "5", "--battery-kw", "3"]
    for flags, advice in (
        ([], "Try --model chain"),
        (["--model", "chain", "--level-spread", "0.5"], "try --level-spread 0"),
        (["--model", "chain", "--level-spread", "0", "--hold-out-from", "2021-12-01"], None),
    ):
        assert main([*command, *flags]) == 0
        printed = capsys.readouterr().out
        assert advice in printed if advice else "WARNING" not in printed
