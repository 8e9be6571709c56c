import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from market_site import DAY_AHEAD, invented_prices, market_site
from sites import V0, assert_matches_single_envs, at_prices_paid, bill_from_grid_power, play, wild_policy

from batt_env import functional, load_scenario
from batt_env.simulation.simulator import Simulator
from dp_baseline.episodes import Episodes
from dp_baseline.seeds import first_seed


def replay(prices, **keywords):
    env = gym.make(V0, scenario=market_site(), prices=prices, **keywords)
    return env.unwrapped, play(env, wild_policy(0), 0)


@pytest.mark.parametrize("step_minutes", [15, 40, 60])
def test_the_site_pays_the_factor_times_the_markets_price_plus_its_own(step_minutes):
    prices = invented_prices(3, seed=5)
    env, episode = replay(prices, step_minutes=step_minutes)
    by_step = prices.to_numpy().repeat(60).reshape(-1, step_minutes).mean(axis=1)
    np.testing.assert_allclose(episode["import_price_per_kwh"], 1.21 * by_step + 0.08)
    np.testing.assert_allclose(episode["export_price_per_kwh"], by_step - 0.01, atol=1e-12)
    fixed = at_prices_paid(env.scenario, episode)
    assert episode["bill"][-1] == pytest.approx(bill_from_grid_power(fixed, episode["grid_kw"]))
    seen = episode["observations"][:-1, env.observation_names.index("price")] * env.simulator.observer.price_unit
    np.testing.assert_allclose(seen, episode["import_price_per_kwh"], atol=1e-6)


@pytest.mark.parametrize("step_minutes", [15, 40, 60])
@pytest.mark.parametrize("options", [{}, {"forecast_steps": 200}, {"forecast_steps": 5, "hide_weather": True}])
def test_tomorrows_prices_appear_at_one_oclock_and_never_sooner(step_minutes, options):
    prices = invented_prices(3)
    changed = prices.where(prices.index < "2021-01-06", prices + 0.05)
    first, second = (
        replay(each, step_minutes=step_minutes, **options)[1]["observations"] for each in (prices, changed)
    )
    assert np.flatnonzero((first != second).any(axis=1))[0] == -(-37 * 60 // step_minutes)


def test_published_prices_are_shown_in_order_and_the_rest_repeat_the_last_day():
    prices = invented_prices(3).to_numpy()
    env, episode = replay(invented_prices(3), forecast_steps=48)
    seen = dict(zip(env.observation_names, episode["observations"].T * env.simulator.observer.price_unit, strict=True))
    for hour, known in ((10, np.tile(prices[:24], 3)), (13, np.append(prices[:48], prices[24:48]))):
        np.testing.assert_allclose([seen[f"market_price_{k}"][hour] for k in range(35)], known[hour:][:35], atol=1e-6)
        forecast = [seen[f"forecast_price_{k}"][hour] for k in range(1, 49)]
        np.testing.assert_allclose(forecast, 1.21 * known[hour + 1 :][:48] + 0.08, atol=1e-6)
    assert np.flatnonzero(seen["tomorrow_published"][:24]).tolist() == list(range(13, 24))


def test_no_month_that_scores_or_tunes_is_met_in_training():
    def months(seeds, resets=1):
        simulator, envs = Simulator(len(seeds), load_scenario("plant_day_ahead")), np.arange(len(seeds))
        seen = []
        for turn in range(resets):
            seen += map(bytes, simulator.reset(envs, [] if turn else seeds)[:, -36:])
        return set(seen)

    scoring, tuning = (
        months([first_seed(use, run) + k for run in range(12) for k in range(50)]) for use in ("scoring", "tuning")
    )
    training = months(
        [*range(500), *range(first_seed("training", 3), first_seed("training", 3) + 500), *[None] * 500], 40
    )
    assert (len(scoring), len(tuning), len(training)) == (240, 240, 4093)
    assert len(scoring | tuning | training) == 240 + 240 + 4093
    assert len(functional.make_params(DAY_AHEAD).market.price_per_kwh) == len(training)
    assert len(Episodes(DAY_AHEAD, 200, 0, "scoring").by_month()) == 24


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_environment_is_its_single_ones_through_several_episodes(mode):
    assert_matches_single_envs(V0, mode, 60, scenario=market_site(1), random_start=True, forecast_steps=3)


def test_the_pure_functions_go_through_the_same_months():
    scenario = market_site(1)
    envs, params = gym.make_vec(V0, 3, scenario=scenario, autoreset_mode="SameStep"), functional.make_params(scenario)
    envs.reset(seed=7)
    state, _ = functional.reset(params, (3,), np.arange(7, 10))
    for _ in range(60):
        state, seen, *_ = functional.step_autoreset(params, state, np.zeros(3), np.zeros((3, 2)))
        np.testing.assert_allclose(seen[:, -36:], envs.step(np.zeros(3))[0][:, -36:], atol=1e-6)


def test_real_prices_are_replayed_in_order_from_a_file(tmp_path):
    prices = invented_prices(21)
    (1000 * prices).round(2).rename("price (EUR/MWh)").to_csv(tmp_path / "prices.csv", index_label="start")
    env = gym.make(V0, scenario=market_site(), prices=tmp_path / "prices.csv")
    assert env.unwrapped.scenario.market.replayed.first_days == ("2021-01-04", "2021-01-11", "2021-01-18")
    for seed, week in ((1, 1), (None, 2), (None, 0)):
        paid = play(env, lambda observation: [0.0], seed)["export_price_per_kwh"] + 0.01
        np.testing.assert_allclose(paid, prices[168 * week :][:72], atol=1e-9)
    assert env.unwrapped.scenario.without_held_out() == market_site()


def test_prices_that_cannot_be_replayed_are_refused_with_the_cause():
    prices = invented_prices(7)
    danish = prices.copy()
    danish.attrs["currency"] = "DKK"
    for wrong, cause in (
        (1000 * prices, "not a MWh"),
        (danish, "in DKK"),
        (prices[:48], "from a Monday"),
        (3, "Series"),
    ):
        with pytest.raises(ValueError, match=cause):
            gym.make(V0, scenario=market_site(), prices=wrong)
    with pytest.raises(ValueError, match="follows no market"):
        gym.make(V0, prices=prices)
    with pytest.raises(ValueError, match="other days than the recorded"):
        gym.make(V0, scenario=market_site(hold_out=0.2), prices=prices, replay=True)
