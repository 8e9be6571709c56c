import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from market_site import with_hard_prices
from sites import V0, assert_matches_single_envs, bill_from_grid_power, play, random_scenario, wild_policy

import dp_baseline
from agents import MPC, SelfConsumption, ThresholdRule, aids
from batt_env import Connection, functional, load_scenario

LIMITS = {"max_import_kw": 1.5, "max_export_kw": 0.5, "curtails_solar": True}


def one_step(action, load_kw, solar_kw, export_price, **connection):
    scenario = random_scenario(0, steps=1, charges=0, stochastic=False).changed(
        step_hours=1.0,
        battery={"capacity_kwh": 20, "max_charge_kw": 4, "max_discharge_kw": 4, "wear_cost_per_kwh": 0},
        tariff={"import_price_per_kwh": 0.3, "export_price_per_kwh": export_price},
        load={"mean_kw": [load_kw]},
        solar={"mean_kw": [solar_kw], "std_kw": [0]},
        start={"energy_kwh": 10},
    )
    env = gym.make(V0, scenario=scenario, connection=connection)
    env.reset(seed=0)
    _, reward, _, _, info = env.step([action])
    return [info[name] for name in ("battery_kw", "grid_kw", "curtailed_kw", "over_limit_kw")], -reward


@pytest.mark.parametrize(
    ("step", "connection", "powers_kw", "cost"),
    [
        ((1, 1, 0, 0.1), {"max_import_kw": 3}, (2, 3, 0, 0), 0.9),
        ((1, 5, 0, 0.1), {"max_import_kw": 3}, (0, 5, 0, 2), 1.5),  # the load is served, and nothing is forced
        ((-1, 1, 0, 0.1), {"max_export_kw": 2}, (-3, -2, 0, 0), -0.2),
        ((-1, 1, 4, 0.1), {"max_export_kw": 2}, (0, -3, 0, 1), -0.3),
        ((-1, 1, 4, 0.1), {"max_export_kw": 2, "curtails_solar": True}, (0, -2, 1, 0), -0.2),
        ((0.25, 1, 4, -0.1), {"curtails_solar": True}, (1, 0, 2, 0), 0),
        ((-1, 1, 2, -0.1), {"curtails_solar": True}, (-4, -3, 2, 0), 0.3),  # only the sun can be turned down
    ],
)
def test_steps_worked_by_hand(step, connection, powers_kw, cost):
    found_kw, paid = one_step(*step, **connection)
    assert (*found_kw, paid) == pytest.approx((*powers_kw, cost))


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6])
def test_the_bill_is_that_of_the_draws_and_the_pure_functions_agree(seed):
    scenario = with_hard_prices(random_scenario(seed, steps=40, charges=2), seed).changed(
        battery={"wear_cost_per_kwh": 0}
    )
    episode = play(gym.make(V0, scenario=scenario), wild_policy(seed), seed)
    assert -episode["rewards"].sum() == pytest.approx(bill_from_grid_power(scenario, episode["grid_kw"]))
    assert episode["bill"][-1] == pytest.approx(-episode["rewards"].sum())
    params, policy = functional.make_params(scenario), wild_policy(seed)
    state, _ = functional.reset(params)
    for noise, reward, grid_kw in zip(
        functional.seeded_noise(params, [seed])[:, 0], episode["rewards"], episode["grid_kw"], strict=True
    ):
        state, _, own_reward, _, info = functional.step(params, state, policy(None).astype(float).clip(-1, 1), noise)
        assert (own_reward, info["grid_kw"]) == pytest.approx((reward, grid_kw), abs=1e-9)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_environment_is_its_single_ones(mode):
    assert_matches_single_envs(V0, mode, 60, connection=LIMITS, demand_at_end=True)


def test_a_mix_of_sites_reports_the_limits_too():
    envs = gym.make_vec("BatteryDemandChargeHome-v0", 4, site=[0, 1], connection={"max_import_kw": 1})
    envs.reset(seed=0)
    info = envs.step(np.ones(4))[4]
    np.testing.assert_allclose(info["grid_kw"], 1 + info["over_limit_kw"])


def test_a_nan_action_is_still_refused():
    env = gym.make(V0, connection=LIMITS)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="NaN"):
        env.step([np.nan])


def test_an_idle_battery_earns_nothing_once_its_cost_is_refunded():
    env = aids.refund_idle_cost(gym.make(V0, connection=LIMITS, tariff={"demand_price_per_kw": 0}))
    episode = play(env, lambda observation: [0.0], 0)
    assert episode["curtailed_kw"].any()
    np.testing.assert_allclose(episode["rewards"], 0, atol=1e-12)


def test_the_optimum_and_its_opponents_keep_their_order_and_scores_report_the_limits():
    benchmark = dp_baseline.Benchmark("BatteryDemandChargeSolarOnly-v0", 60, connection=LIMITS)
    scenario = benchmark.scenario
    own, rule, mpc = (benchmark.score(make(scenario)) for make in (SelfConsumption, ThresholdRule.tuned, MPC))
    assert own.score < rule.score < 1 < benchmark.hindsight().score
    assert 0.85 < mpc.score < 1
    assert abs(rule.regret_by_step.sum() - rule.regret) < rule.regret_error
    idle = benchmark.score(lambda observation: 0.0)
    net_kw = benchmark.episodes.play_idle().states.net_load_kw[:-1]
    assert idle.over_limit_kwh == pytest.approx(0.5 * np.maximum(net_kw - 1.5, 0).sum() / 60)
    assert idle.curtailed_kwh == pytest.approx(0.5 * np.maximum(-net_kw - 0.5, 0).sum() / 60)
    assert "passed the connection's limits" in idle.notes[-1]


def test_a_connection_is_stored_and_a_bad_one_refused(tmp_path):
    scenario = load_scenario("phoenix_day").changed(connection=Connection(**LIMITS))
    scenario.save(tmp_path / "site.json")
    assert (load_scenario(tmp_path / "site.json"), scenario.format_version) == (scenario, 5)
    with pytest.raises(ValueError, match="max_import_kw"):
        gym.make(V0, connection={"max_import_kw": -1})
