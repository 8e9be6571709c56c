"""The step, against the rules written out by hand, and faults reported in other battery environments."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from sites import V0, bill_from_grid_power, play, random_scenario, wild_policy

from batt_env import WeatherModel
from batt_env.simulation.observation import Observer


def test_v0_follows_the_papers_rules():
    env = gym.make(V0)
    scenario, names = env.unwrapped.scenario, env.unwrapped.observation_names
    episode, policy = play(env, wild_policy(4), seed=1), wild_policy(4)
    alpha, eta, energy, peak = 0.999791667, 0.92, 0.0, 0.0
    for t in range(48):
        w = float(episode["observations"][t, names.index("weather_solar")])
        solar = np.clip(scenario.solar.mean_kw[t] + scenario.solar.std_kw[t] * w, 0, 5)
        u = np.clip(4 * np.clip(policy(None)[0], -1, 1), -energy / (eta / 2), (8 / alpha - energy) / (eta / 2))
        q, on_peak = scenario.load.mean_kw[t] - solar + u, 27 <= t < 41
        rise = max(q - peak, 0) * on_peak
        energy, peak = alpha * (energy + eta * u / 2), peak + rise
        reward = -((0.0633 if on_peak else 0.0423) * q / 2 + 0.2973 * rise)
        actual = [episode[name][t] for name in ("rewards", "energy_kwh", "peak_kw", "solar_kw")]
        assert actual == pytest.approx([reward, energy, peak, solar], abs=1e-5)
    assert episode["energy_kwh"].max() == pytest.approx(8)


def test_the_idle_deterministic_day_costs_the_reference_value():
    episode = play(gym.make("BatteryDemandChargeDeterministic-v0"), lambda observation: [0.0], seed=0)
    assert episode["bill"][-1] == pytest.approx(2.0328290, abs=1e-7)


@pytest.mark.parametrize("seed", range(25))
def test_energy_and_money_balance_on_random_sites(seed):
    scenario = random_scenario(seed, steps=200, charges=seed % 4)
    battery, hours = scenario.battery, scenario.step_hours
    env = gym.make(V0, scenario=scenario)
    wild, forced = wild_policy(seed), iter([1.0] * 70 + [-1.0] * 40)
    episode = play(env, lambda observation: next(forced, wild(observation)), seed)
    power_kw, energy_kwh = episode["battery_kw"], episode["energy_kwh"]
    stored = np.where(power_kw > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency) * power_kw * hours
    before = np.append(scenario.start.energy_kwh, energy_kwh[:-1])
    kept = (1 - battery.self_discharge_per_hour) ** hours
    np.testing.assert_allclose(energy_kwh, kept * (before + stored), atol=1e-12)
    assert (energy_kwh.min(), energy_kwh.max()) == pytest.approx((0, battery.capacity_kwh), abs=1e-12)
    assert -battery.max_discharge_kw <= power_kw.min() <= power_kw.max() <= battery.max_charge_kw
    np.testing.assert_allclose(episode["grid_kw"], episode["load_kw"] - episode["solar_kw"] + power_kw, atol=1e-12)
    bill = bill_from_grid_power(scenario, episode["grid_kw"])
    assert (-episode["rewards"].sum(), episode["bill"][-1]) == pytest.approx((bill, bill))
    assert len(episode["rewards"]) == 200
    assert all(observation in env.observation_space for observation in episode["observations"])
    states = Observer(scenario).decode(episode["observations"])
    np.testing.assert_allclose(states.energy_kwh[1:], energy_kwh, atol=1e-5)
    np.testing.assert_allclose(states.net_load_kw[:-1], episode["load_kw"] - episode["solar_kw"], atol=1e-5)


def test_losses_count_once_on_a_round_trip():
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, "self_discharge_per_hour": 0}
    actions = iter([1.0] * 24 + [-1.0] * 24)
    power_kw = play(gym.make(V0, battery=losses), lambda observation: [next(actions)], 0)["battery_kw"]
    assert (power_kw[:24].sum() / 2, power_kw[24:].sum() / 2) == pytest.approx((8 / 0.9, -8 * 0.8))


def test_only_the_clipped_action_is_billed():
    def rewards(action):
        return play(gym.make(V0), lambda observation: [action], 0)["rewards"].tolist()

    assert rewards(-1.0) == rewards(0.0)
    assert rewards(np.inf) == rewards(7.0) == rewards(1.0) != rewards(0.0)


def test_reset_leaves_nothing_behind():
    used = gym.make(V0)
    used.reset(seed=9)
    for _ in range(35):
        used.step([1.0])
    np.testing.assert_equal(play(used, wild_policy(0), 5), play(gym.make(V0), wild_policy(0), 5))


def test_weather_follows_the_seed_and_the_episode_but_never_the_actions():
    first, second = gym.make(V0), gym.make(V0)
    day = play(first, wild_policy(0), 5)["solar_kw"]
    second.reset(seed=5)
    second.step([1.0])  # an abandoned episode still counts as one
    next_day = play(first, wild_policy(1))["solar_kw"]
    np.testing.assert_array_equal(play(second, wild_policy(2))["solar_kw"], next_day)
    np.testing.assert_array_equal(play(second, wild_policy(3), 5)["solar_kw"], day)
    assert not np.allclose(day, next_day)
    assert not np.allclose(play(first, wild_policy(0), 6)["solar_kw"], next_day)
    assert not np.allclose(*(play(gym.make(V0), wild_policy(0))["solar_kw"] for _ in range(2)))


def test_innovations_are_independent_standard_normals():
    white = WeatherModel(variables=["solar", "other"], A=np.zeros((2, 2)), B=np.eye(2))
    envs = gym.make_vec(V0, 20_000, scenario=gym.make(V0).unwrapped.scenario.replace(weather=white))
    envs.reset(seed=0)
    columns = [envs.observation_names.index(f"weather_{name}") for name in white.variables]
    draws = np.array([envs.step(np.zeros(20_000))[0][:, columns] for _ in range(48)], dtype=float)
    edges = np.concatenate([[-np.inf], np.linspace(-4, 4, 81), [np.inf]])
    counts = np.histogram(draws, edges)[0]
    assert stats.chisquare(counts, draws.size * np.diff(stats.norm.cdf(edges))).pvalue > 0.001
    for axis in range(3):  # from step to step, env to env, and variable to variable
        along = np.moveaxis(draws, axis, 0)
        assert abs((along[1:] * along[:-1]).mean()) < 4 / np.sqrt(along[1:].size)
