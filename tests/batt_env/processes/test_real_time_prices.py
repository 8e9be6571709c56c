import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from market_site import BATTERY, TARIFF, invented_prices
from real_time_site import spiky_prices, spot_site
from sites import V0, assert_matches_single_envs, play, spiky_meter, wild_policy

from agents import MPC, PriceRule, aids
from batt_env import load_scenario
from batt_env.io import fit_site, read_tariff
from dp_baseline import solve
from dp_baseline.episodes import Episodes
from experiments.cli import main
from experiments.report.price_check import price_check
from experiments.study.shipped.markets import as_shipped, spot_fit


def test_the_environment_moves_by_the_chains_own_chances_and_apart_from_the_load():
    scenario = spot_site(1)
    chain = scenario.market.real_time
    rollout = Episodes(scenario, 40_000, 0, "tuning").play_idle()
    deviations = rollout.settled["export_price_per_kwh"] + 0.01 - np.array(scenario.market.path_per_kwh)[:, None]
    bands = np.abs(deviations[..., None] - chain.deviations_per_kwh).argmin(axis=-1)
    chances = np.eye(np.prod(chain.shape))[np.ravel_multi_index(chain.start, chain.shape)]
    for hour in range(24):
        by_band = chances.reshape(-1, chain.shape[2]).sum(axis=0)
        np.testing.assert_allclose(np.bincount(bands[hour], minlength=len(by_band)) / 40_000, by_band, atol=0.01)
        chances = chances @ chain.moves[hour // 2]
    assert abs(np.corrcoef(bands[18], rollout.states.load_kw[18])[0, 1]) < 0.02


def test_the_forecast_is_the_mean_of_the_prices_that_follow():
    envs = gym.make_vec(V0, 100_000, scenario=spot_site(1), forecast_steps=4)
    names = envs.observation_names
    envs.reset(seed=0)
    seen = [envs.step(np.zeros(100_000))[0] for _ in range(8)]
    is_high = seen[3][:, names.index("weather_price_band")] > 0
    forecast, price = seen[3][is_high, names.index("forecast_price_4")], seen[7][is_high, names.index("price")]
    assert forecast.mean() == pytest.approx(price.mean(), abs=4 * price.std() / np.sqrt(is_high.sum()))
    hidden = gym.make_vec(V0, 50, scenario=spot_site(1), forecast_steps=4, hide_weather=True)
    hidden.reset(seed=0)
    assert not np.ptp([hidden.step(np.zeros(50))[0] for _ in range(4)][-1][:, -4:], axis=0).any()


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_environment_is_its_single_ones(mode):
    scenario = spot_site(1, day_ahead=mode is AutoresetMode.SAME_STEP)
    assert_matches_single_envs(V0, mode, 60, scenario=scenario, random_start=True, forecast_steps=3, step_minutes=30)


def test_the_idle_cost_is_refunded_at_the_real_time_price():
    env = aids.refund_idle_cost(gym.make(V0, scenario=spot_site(day_ahead=True), tariff={"demand_price_per_kw": 0}))
    np.testing.assert_allclose(play(env, lambda observation: [0.0], 1)["rewards"], 0, atol=1e-12)


def held_out(real_time, day_ahead=None, load=None):
    prices = {"real_time_prices": real_time, "prices": day_ahead}
    return fit_site(
        load, read_tariff(TARIFF), BATTERY, days=7, hold_out_from="2021-02-22", step_minutes=60, **prices
    ).scenario


@pytest.mark.parametrize("day_ahead", [None, invented_prices(56)], ids=["usual day", "day-ahead"])
def test_replay_bills_the_real_price_and_reads_its_state_from_the_past_alone(day_ahead):
    prices = spiky_prices(56)
    changed = prices.where(prices.index < "2021-02-24 06:00", prices + 3)
    scenarios = [held_out(each, day_ahead) for each in (prices, changed)]
    assert scenarios[0].market == scenarios[1].market
    first, second = (
        play(gym.make(V0, scenario=each, replay=True, forecast_steps=5), wild_policy(0), 0) for each in scenarios
    )
    np.testing.assert_allclose(second["export_price_per_kwh"] + 0.01, changed["2021-02-22":], atol=1e-7)
    assert np.flatnonzero((first["observations"] != second["observations"]).any(axis=1))[0] == 54


def test_policies_act_on_a_replayed_spike_when_it_comes_and_not_before():
    prices = spiky_prices(56)
    spiked = prices.where(prices.index != "2021-02-24 16:00", 15.0)
    both = [Episodes(held_out(each, load=spiky_meter(56)), 1, 0, "scoring", replay=True) for each in (prices, spiked)]
    scenario = both[0].scenario
    for policy in (
        MPC(scenario),
        PriceRule(scenario, [3.0], spike_reserve=0.6, spike_per_kwh=2),
        solve(scenario, "coarse"),
    ):
        calm, wild = (each.play(policy).battery_kw[:, 0] for each in both)
        np.testing.assert_array_equal(calm[:64], wild[:64])
        assert wild[64] == pytest.approx(-3)


def test_a_short_gap_holds_the_last_price_and_a_long_one_is_played_as_published():
    prices, published = spiky_prices(56), invented_prices(56)
    scenario = held_out(prices.drop(prices["2021-02-23 05:00":"2021-02-23 10:00"].index), published)
    paid = play(gym.make(V0, scenario=scenario, replay=True), wild_policy(0), 0)["export_price_per_kwh"] + 0.01
    np.testing.assert_allclose(
        paid[29:35], [*[prices["2021-02-23 04:00"]] * 2, *published["2021-02-23 07:00":][:4]], atol=1e-7
    )
    assert "2.4% of the later days' real-time prices are missing" in scenario.notes[0]


def test_recorded_load_of_another_year_is_played_under_prices_from_the_chain():
    scenario = held_out(spiky_prices(56, start="2024-01-01"), load=spiky_meter(56))
    first, second = (play(gym.make(V0, scenario=scenario, replay=True), wild_policy(0), seed) for seed in (0, 1))
    assert first["bill"][-1] == second["bill"][-1]
    assert "generated prices" in scenario.notes[0]


def assert_spikes_alike(fit, tolerance):
    statistics = price_check(fit.scenario, fit.prices)
    for name in ("mean, a MWh", "negative, % of the time", *list(statistics)[-5:]):
        assert statistics[name][1] == pytest.approx(statistics[name][0], rel=tolerance), name


def test_the_shipped_chain_resembles_new_south_wales_and_can_be_fitted_again(data):
    fit = spot_fit(data)
    assert_spikes_alike(fit, 0.2)
    fitted, shipped = as_shipped(fit), load_scenario("home_spot")
    assert fitted.replace(chain=shipped.chain) == shipped
    # Many readings tie, and the rounding that orders them depends on the versions of numpy and pandas.
    np.testing.assert_allclose(fitted.chain.load_kw, shipped.chain.load_kw, atol=0.05)


def test_a_battery_alone_is_fitted_by_the_command(tmp_path, capsys):
    (1000 * spiky_prices(28, minutes=30)).rename("price (EUR/MWh)").to_csv(tmp_path / "spot.csv", index_label="start")
    flags = ["--tariff", TARIFF, "--battery-kwh", 6, "--battery-kw", 3, "--days", 2, "--out", tmp_path / "alone.json"]
    assert main(["fit", *map(str, flags)]) == 2
    assert "--real-time-prices" in capsys.readouterr().err
    assert main(["fit", *map(str, flags), "--real-time-prices", str(tmp_path / "spot.csv")]) == 0
    assert "% of days with one" in capsys.readouterr().out
    episode = play(gym.make(V0, scenario=tmp_path / "alone.json"), wild_policy(0), 0)
    assert len(episode["bill"]) == 96
    np.testing.assert_array_equal(episode["grid_kw"], episode["battery_kw"])
