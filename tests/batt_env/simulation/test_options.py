"""Options change what an agent sees and does, never the bill."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from scipy import stats
from sites import (
    V0,
    assert_matches_single_envs,
    at_prices_paid,
    bill_from_grid_power,
    play,
    random_chain_scenario,
    random_scenario,
)

import batt_env
from dp_baseline import Benchmark

OPTIONS = [
    {"discrete_actions": 5},
    {"hide_peak": True},
    {"hide_weather": True},
    {"demand_at_end": True},
    {"forecast_steps": 3},
    {"random_start": True},
]
ALL = {name: value for option in OPTIONS for name, value in option.items()}


def by_the_clock(options):
    """Half power in, then out, twice a day."""

    def policy(observation):
        charging = round(float(observation[0]) * 1440) % 720 < 400
        return (3 if charging else 1) if "discrete_actions" in options else [0.5 if charging else -0.5]

    return policy


@pytest.mark.parametrize("env_id", batt_env.ENV_IDS)
@pytest.mark.parametrize("options", [*OPTIONS, ALL], ids=lambda options: "+".join(options))
def test_every_option_on_every_id_keeps_the_bill(env_id, options):
    env = gym.make(env_id, **options)
    episode = play(env, by_the_clock(options), seed=1)
    plain = play(gym.make(env_id, random_start="random_start" in options), by_the_clock({}), seed=1)
    np.testing.assert_array_equal(episode["bill"], plain["bill"])
    fixed = at_prices_paid(env.unwrapped.scenario, episode)
    wear = -fixed.battery.wear_cost_per_kwh * fixed.step_hours * episode["battery_kw"].clip(max=0).sum()
    assert -episode["rewards"].sum() == pytest.approx(bill_from_grid_power(fixed, episode["grid_kw"]) + wear)
    assert all(observation in env.observation_space for observation in episode["observations"][::7])
    assert episode["observations"].shape[1] == len(env.unwrapped.observation_names)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_env_and_the_checker_take_all_options(mode):
    assert_matches_single_envs(V0, mode, 30, scenario=random_scenario(1, charges=2), **ALL)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(V0, **ALL).unwrapped, skip_render_check=True)


def test_hiding_removes_just_those_entries():
    full, hidden = gym.make(V0), gym.make(V0, hide_peak=True, hide_weather=True)
    names, kept = full.unwrapped.observation_names, hidden.unwrapped.observation_names
    assert set(names) - set(kept) == {"peak", "weather_solar", "weather_temperature", "weather_humidity"}
    seen, expected = (play(env, by_the_clock({}), 0)["observations"] for env in (hidden, full))
    np.testing.assert_array_equal(seen, expected[:, [names.index(name) for name in kept]])


def test_the_demand_charge_can_wait_for_the_last_step():
    episode = play(gym.make(V0, demand_at_end=True), lambda observation: 0.0, 0)
    expected = -np.array(batt_env.load_scenario("phoenix_day").tariff.import_price_per_kwh) * episode["grid_kw"] / 2
    expected[-1] -= 0.2973 * episode["peak_kw"][-1]
    np.testing.assert_allclose(episode["rewards"], expected)


@pytest.mark.parametrize("hide_weather", [False, True])
def test_forecasts_are_conditional_means_and_know_no_more(hide_weather):
    envs = gym.make_vec(V0, 20_000, forecast_steps=3, hide_weather=hide_weather)
    envs.reset(seed=0)
    seen = [envs.step(np.zeros(20_000))[0] for _ in range(34)]
    forecast = seen[30][:, envs.observation_names.index("forecast_solar_3")]
    errors = seen[33][:, envs.observation_names.index("solar")] - forecast
    assert abs(errors.mean()) < 0.002 < 0.05 < errors.std()
    assert np.ptp(forecast) == 0 if hide_weather else abs(np.corrcoef(errors, forecast)[0, 1]) < 0.03


def test_random_starts_are_uniform_in_energy_and_stationary_in_weather():
    envs = gym.make_vec(V0, 20_000, random_start=True)
    first, names = envs.reset(seed=0)[0], envs.observation_names
    assert stats.kstest(first[:, names.index("energy")], "uniform").pvalue > 0.001
    weather = first[:, [name.startswith("weather") for name in names]]
    np.testing.assert_allclose(np.cov(weather.T), envs.scenario.weather.stationary_covariance(), atol=0.04)


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "+".join(options))
def test_scores_are_against_the_same_informed_optimum(options, v0_optimum):
    benchmark = Benchmark(V0, 30, optimum=v0_optimum, **options)
    plain = Benchmark(V0, 30, optimum=v0_optimum, random_start="random_start" in options)
    result, expected = benchmark.score(by_the_clock(options)), plain.score(by_the_clock({}))
    assert result.score == expected.score
    np.testing.assert_array_equal(result.regret_by_step, expected.regret_by_step)
    assert abs(result.regret_by_step.sum() - result.regret) <= result.regret_error
    assert ("no such limit" in str(result)) == bool({"discrete_actions", "hide_peak", "hide_weather"} & set(options))
    assert benchmark.hindsight().score > benchmark.score(v0_optimum).score == 1


def test_bad_options_and_actions_are_named():
    for options, cause in (({"discrete_actions": 4}, "odd"), ({"hide_peek": True}, "no field 'hide_peek'")):
        with pytest.raises(ValueError, match=cause):
            gym.make(V0, **options)
    env = gym.make(V0, discrete_actions=True)
    env.reset()
    for action in (21, -1, 0.5, np.nan):
        with pytest.raises(ValueError, match="whole number from 0 to 20"):
            env.step(action)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("make", [random_scenario, random_chain_scenario])
def test_forecasts_are_the_processs_own_at_any_mix_of_steps_and_between_nodes(make, seed):
    scenario = make(seed, steps=9)
    simulator = gym.make(V0, scenario=scenario, forecast_steps=11, hide_peak=True).unwrapped.simulator
    observer, names = simulator.observer, simulator.view.names
    observer.space.seed(seed)
    states = observer.decode([observer.space.sample() for _ in range(300)])
    states.step[100:] = seed
    states.weather[::2] = states.weather[::2].round()
    full = observer.encode(states)
    seen, states = simulator.view.observe(full), observer.decode(full)
    expected = scenario.process.forecast(states.step, states.weather, 12)
    prices = np.array(scenario.tariff.import_price_per_kwh)[(states.step[:, None] + np.arange(12)) % 9]
    scaled = [*(power_kw / observer.power_unit_kw for power_kw in expected), prices / observer.price_unit]
    np.testing.assert_allclose(seen[:, -33:], np.hstack([each[:, 1:] for each in scaled]), atol=2e-4)
    np.testing.assert_array_equal(seen[:, :-33], full[:, [observer.names.index(name) for name in names[:-33]]])
