import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from market_site import DAY_AHEAD, invented_prices
from recorded_site import fitted
from sites import (
    V0,
    assert_is_the_mean_of,
    assert_matches_single_envs,
    path_optimum,
    play,
    random_scenario,
    wild_policy,
)

import batt_env
from batt_env import Scenario, functional
from batt_env.task import Task
from dp_baseline import Benchmark, solve
from dp_baseline.episodes import Episodes

MONTH, HOME, SPOT = (f"BatteryDemandCharge{name}-v0" for name in ("Month", "Home", "Spot"))
TURNED = {"days": 2, "noise_scale": 1.5, "demand_scale": 0.5}
every_id = pytest.mark.parametrize("env_id", batt_env.ENV_IDS)


def idle(env_id, count=400, **keywords):
    return Episodes(env_id, count, 0, "tuning", **keywords).play_idle()


@every_id
def test_neutral_dials_change_nothing(env_id):
    usual = Task.of(env_id).scenario
    assert Task.of(env_id, days=usual.days, noise_scale=1.0, demand_scale=1).scenario == usual


@every_id
def test_the_three_environments_agree_under_the_dials_and_the_scenario_can_be_stored(env_id):
    assert_matches_single_envs(env_id, AutoresetMode.NEXT_STEP, 6, count=2, **TURNED)
    env = gym.make(env_id, **TURNED)
    scenario = env.unwrapped.scenario
    assert Scenario.from_json(scenario.to_json()) == scenario
    episode = play(env, lambda _: [0.3], seed=5)
    assert len(episode["rewards"]) * scenario.step_hours == 48
    params = functional.make_params(env_id, **TURNED)
    state, _ = functional.reset(params, (1,), np.array([5]) if params.episode_count else None)
    for noise, expected in zip(functional.seeded_noise(params, [5]), episode["rewards"], strict=True):
        state, _, reward, _, _ = functional.step(params, state, np.array([0.3]), noise)
        assert reward[0] == pytest.approx(expected, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("env_id", [MONTH, HOME, DAY_AHEAD, SPOT, "BatteryDemandChargeTwoPeaks-v0"])
def test_fewer_days_are_the_first_ones_with_their_share_of_the_demand_prices(env_id):
    whole, short = (idle(env_id, 3, days=days) for days in (None, 3))
    steps = len(short.battery_kw)
    np.testing.assert_array_equal(short.states.net_load_kw[:steps], whole.states.net_load_kw[:steps])
    charges = whole.scenario.demand_bill(whole.states.peaks_kw[steps])
    expected = whole.bill_so_far[steps - 1] - charges + charges * 3 / whole.scenario.days
    np.testing.assert_allclose(short.bills, expected, rtol=1e-12)


def test_more_days_keep_the_weekdays_and_a_single_day_repeats():
    on_peak = Task.of(HOME, days=45).scenario.tariff.on_peak().reshape(45, -1).any(axis=1)
    assert on_peak.tolist() == [day % 7 < 5 for day in range(45)]
    day, week = (Task.of(V0, days=days).scenario for days in (1, 7))
    assert week.solar.std_kw == day.solar.std_kw * 7
    assert week.demand_bill(np.ones((1, 1))) == pytest.approx(7 * day.demand_bill(np.ones((1, 1))))


def test_demand_scale_multiplies_the_charge_in_every_tier():
    usual, scaled = (Task.of(MONTH, demand_scale=scale).scenario for scale in (1, 0.3))
    peaks_kw = np.array([[1.0], [5.0], [20.0]])
    assert len(usual.tariff.demand_charges[0].tiers) == 3
    np.testing.assert_allclose(scaled.demand_bill(peaks_kw), 0.3 * usual.demand_bill(peaks_kw))
    assert scaled.changed(tariff={"demand_charges": usual.tariff.demand_charges}) == usual


@pytest.mark.parametrize("env_id", [MONTH, HOME, "BatteryDemandChargePlant-v0"])
def test_noise_scale_widens_the_load_and_keeps_its_mean(env_id):
    half, usual, double = (idle(env_id, days=14, noise_scale=scale).states.load_kw for scale in (0.5, 1, 2))
    assert half.std(axis=1).mean() / usual.std(axis=1).mean() == pytest.approx(0.5, abs=0.01)
    assert 1.4 < double.std(axis=1).mean() / usual.std(axis=1).mean() < 2.05  # no load is below zero
    assert [half.mean(), double.mean()] == pytest.approx([usual.mean()] * 2, rel=0.02)


@pytest.mark.parametrize("env_id", [DAY_AHEAD, SPOT])
def test_noise_scale_multiplies_the_spread_of_a_markets_prices(env_id):
    usual, double = (idle(env_id, 24, days=2, noise_scale=scale).settled["import_price_per_kwh"] for scale in (1, 2))
    np.testing.assert_allclose(double.std(axis=1), 2 * usual.std(axis=1), atol=1e-4)


@every_id
def test_without_noise_every_episode_is_the_same(env_id):
    assert np.ptp(idle(env_id, 8, days=2, noise_scale=0).bills) == 0


@pytest.mark.parametrize("env_id", [V0, HOME, SPOT])
def test_without_noise_the_optimum_is_a_linear_programs(env_id):
    keywords = {"days": 1, "noise_scale": 0, "demand_scale": 2, "step_minutes": 60}
    keywords |= {"tariff": {"demand_window_minutes": None}}
    rollout = idle(env_id, 1, **keywords)
    known = rollout.scenario.at_usual_prices().replace(connection=None)
    expected = path_optimum(known, rollout.states.net_load_kw[:-1, 0])
    lower, upper = solve(env_id, **keywords).bill_bounds
    assert lower - 1e-4 <= expected <= upper + 1e-4
    assert upper - lower < 0.03 * (rollout.bills[0] - expected)


@pytest.mark.parametrize("keywords", [{"days": 2, "noise_scale": 2}, {"days": 2, "demand_scale": 0}])
def test_the_optimums_bills_lie_within_its_bounds_under_the_dials(keywords):
    benchmark = Benchmark(HOME, 1000, **keywords)
    lower, upper = benchmark.optimum.bill_bounds
    assert_is_the_mean_of(benchmark.reference_bills, (lower + upper) / 2, slack=(upper - lower) / 2)


@pytest.mark.parametrize("recorded", ["earlier", "later"])
def test_fewer_recorded_days_are_the_first_ones_with_the_same_history(recorded):
    site = fitted(keep_days=True)
    envs = [gym.make(V0, scenario=site, recorded=recorded, history=True, days=days) for days in (None, 6)]
    last = envs[0].unwrapped.simulator.episode_limit - 1
    whole, short = (play(env, wild_policy(0), seed=last) for env in envs)
    np.testing.assert_array_equal(short["grid_kw"], whole["grid_kw"][:144])
    history = [name.startswith("history_") for name in envs[0].unwrapped.observation_names]
    np.testing.assert_array_equal(short["observations"][:144, history], whole["observations"][:144, history])


def test_a_familys_real_days_take_the_dials_that_have_a_meaning(site_files):
    whole, short = (Episodes(HOME, 2, 0, "scoring", replay=True, days=days).play_idle() for days in (None, 7))
    np.testing.assert_array_equal(short.states.load_kw[:336], whole.states.load_kw[:336])
    assert gym.make(HOME, recorded="earlier", days=35, demand_scale=2).unwrapped.scenario.steps == 35 * 48


def test_real_prices_are_cut_into_episodes_of_the_days_asked_for():
    prices = invented_prices(14)
    with_prices = Task.of(DAY_AHEAD, prices=prices, days=7).scenario
    assert np.ravel(with_prices.market.replayed.price_per_kwh).tolist() == prices.tolist()
    shorter = Task.of(with_prices, days=2).scenario.market.replayed.price_per_kwh
    assert list(shorter[1]) == prices.tolist()[168:216]
    with pytest.raises(ValueError, match="runs of 7 days, so days= can only shorten"):
        Task.of(with_prices, days=8)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gym.make(V0, days=0), "days: .* greater than or equal to 1"),
        (lambda: gym.make(V0, days=1.5), "days: .* integer"),
        (lambda: Task.parse(V0 + "+days"), "days: needs a number"),
        (lambda: gym.make(V0, days=10**12), "takes up to 2291"),
        (lambda: gym.make(SPOT, days=40), "1 to 31 whole days"),
        (lambda: gym.make(V0, scenario=random_scenario(0), days=2), "whole days"),
        (lambda: gym.make(V0, noise_scale=-1), "noise_scale: "),
        (lambda: gym.make(V0, noise_scale=11), "noise_scale: .* 10"),
        (lambda: gym.make(V0, demand_scale=float("nan")), "demand_scale: .* finite"),
        (lambda: gym.make(HOME, recorded="earlier", noise_scale=2), "no meaning on recorded days"),
        (lambda: gym.make(DAY_AHEAD, prices=invented_prices(35), noise_scale=2), "no meaning on real prices"),
        (lambda: gym.make(V0, scenario=fitted(), replay=True, days=8), "episodes of 7 days"),
    ],
)
def test_a_dial_without_a_meaning_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
