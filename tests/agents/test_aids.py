from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from sites import V0, bills_in_a_plain_loop, play, random_chain_scenario, random_scenario, wild_policy

from agents import ThresholdRule, aids
from agents.aids.actions import Steering
from agents.aids.alone import AidAlone
from agents.rule import reference_peaks_kw
from batt_env.simulation.observation import Observer
from dp_baseline import Benchmark

HOME = "BatteryDemandChargeHome-v0"
THREE_DAYS = random_scenario(1, steps=72).replace(step_hours=1.0)
PLANT = "BatteryDemandChargePlant-v0"
REWARD_AIDS = [aids.refund_idle_cost, aids.shape_reward, partial(aids.scale_reward, scale=0.5)]


def wrapped(env, wrappers):
    for wrapper in wrappers:
        env = wrapper(env)
    return env


@pytest.mark.parametrize("keywords", [{"peaks": False}, {"caution": 2.0}, {"tuned_floor": True}])
@pytest.mark.parametrize("scenario", [THREE_DAYS, random_scenario(4, charges=2), random_chain_scenario(0, steps=8)])
def test_shaping_shifts_every_policys_return_by_the_same_amount(scenario, keywords):
    bare = gym.make(V0, scenario=scenario)
    shaped = aids.shape_reward(gym.make(V0, scenario=scenario), **keywords)
    shifts = [play(shaped, wild_policy(k), 0)["rewards"] - play(bare, wild_policy(k), 0)["rewards"] for k in range(3)]
    assert np.ptp(np.sum(shifts, axis=1)) < 1e-9
    assert np.ptp(shifts, axis=0).max() > 0.01


def test_with_its_cost_refunded_an_idle_battery_pays_only_the_demand_charge():
    scenario = random_scenario(3).changed(battery={"self_discharge_per_hour": 0})
    episode = play(aids.refund_idle_cost(gym.make(V0, scenario=scenario)), lambda observation: 0.0, 0)
    assert -episode["rewards"].sum() == pytest.approx(scenario.demand_bill(episode["peak_kw"][-1:, None])[0])


def test_scaled_rewards_do_not_depend_on_the_currency():
    dollars = random_scenario(2, charges=0)
    prices = {
        name: 100 * np.array(getattr(dollars.tariff, name)) for name in ("import_price_per_kwh", "export_price_per_kwh")
    }
    first, second = (
        play(aids.scale_reward(gym.make(V0, scenario=each)), wild_policy(0), 0)["rewards"]
        for each in (dollars, dollars.changed(tariff=prices))
    )
    np.testing.assert_allclose(first, second)


@pytest.mark.parametrize("seed", range(6))
def test_steady_settings_are_the_threshold_rule(seed):
    scenario = random_scenario(seed, steps=30, charges=1 + seed % 3)
    scenario = scenario.changed(tariff={"import_price_per_kwh": 0.1, "export_price_per_kwh": 0.02})
    steering = Steering.of(scenario)
    outputs = np.random.default_rng(seed).uniform(-1, 1, len(steering.first_outputs))
    outputs[-2] = -1  # no ration
    thresholds_kw = np.array(steering.thresholds_kw) + 0.6 * scenario.battery.max_discharge_kw * outputs[:-2]
    rule = ThresholdRule(scenario, thresholds_kw, fill=(outputs[-1] + 1) / 2)
    ours = play(aids.steer_rule(gym.make(V0, scenario=scenario)), lambda observation: outputs, 0)
    theirs = play(gym.make(V0, scenario=scenario), lambda observation: rule.predict(observation)[0], 0)
    np.testing.assert_allclose(ours["battery_kw"], theirs["battery_kw"], atol=1e-4)


def test_a_ration_of_eight_hours_spends_an_eighth_of_the_energy_in_an_hour():
    battery = {"capacity_kwh": 8, "max_discharge_kw": 50, "discharge_efficiency": 1, "self_discharge_per_hour": 0}
    all_hours = THREE_DAYS.tariff.demand_charges[0].replace(active=[True] * 72)
    scenario = THREE_DAYS.changed(battery=battery, start={"energy_kwh": 8, "peak_kw": 0})
    scenario = scenario.changed(tariff={"demand_charges": [all_hours]}, load={"mean_kw": [30] * 72})
    episode = play(aids.steer_rule(gym.make(V0, scenario=scenario)), lambda observation: [-1, 1, 1], 0)
    assert episode["battery_kw"][0] == pytest.approx(-1)


def test_an_aim_of_zero_draws_the_reference_or_the_running_peak():
    battery = {"capacity_kwh": 1000, "max_charge_kw": 20, "max_discharge_kw": 20}
    for peak_kw in (0.0, 5.0):
        scenario = random_scenario(0).changed(battery=battery, start={"energy_kwh": 500, "peak_kw": peak_kw})
        episode = play(aids.aim_at_draw(gym.make(V0, scenario=scenario)), lambda observation: [0.0], 0)
        np.testing.assert_allclose(episode["grid_kw"], max(peak_kw, *reference_peaks_kw(scenario)), atol=1e-4)


def test_the_finer_clock_goes_round_in_six_hours():
    env = aids.finer_clock(gym.make(V0, hide_weather=True))
    observations = play(env, lambda observation: 0.0, 0)["observations"]
    angles = 2 * np.pi * np.arange(49) / 12
    np.testing.assert_allclose(observations[:, -2:], np.c_[np.sin(angles), np.cos(angles)], atol=1e-5)
    assert all(each in env.observation_space for each in observations)


@pytest.mark.parametrize("action_aid", [aids.steer_rule, aids.aim_at_draw])
def test_a_mix_of_sites_in_one_vector_is_the_single_environments(action_aid):
    wrappers = [*REWARD_AIDS, action_aid, aids.finer_clock]
    sites = [0, 3, 0, 3, 0]
    native = wrapped(gym.make_vec(HOME, 5, site=[0, 3], max_episode_steps=40), wrappers)
    makers = [lambda site=site: wrapped(gym.make(HOME, site=site, max_episode_steps=40), wrappers) for site in sites]
    oracle = gym.vector.SyncVectorEnv(makers)
    assert (native.observation_space, native.action_space) == (oracle.observation_space, oracle.action_space)
    np.testing.assert_array_equal(native.reset(seed=5)[0], oracle.reset(seed=5)[0])
    native.action_space.seed(0)
    for _ in range(90):
        actions = native.action_space.sample()
        for ours, theirs in zip(native.step(actions)[:4], oracle.step(actions)[:4], strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.parametrize("vectorised", ["natively", "by Gymnasium"])
def test_daily_restarts_go_on_from_midnight_with_another_peak(vectorised):
    wrappers = [aids.stagger, aids.daily_restarts, aids.shape_reward]
    if vectorised == "natively":
        envs = wrapped(gym.make_vec(V0, 8, scenario=THREE_DAYS), wrappers)
    else:
        envs = gym.make_vec(V0, 8, "sync", scenario=THREE_DAYS, wrappers=wrappers)
    decode = Observer(THREE_DAYS).decode
    before = decode(envs.reset(seed=0)[0])
    assert len(set(before.step)) >= 7
    was_cut = np.zeros(8, bool)
    for _ in range(80):
        observations, rewards, terminated, truncated, _ = envs.step(np.full((8, 1), 0.05))
        after = decode(observations)
        np.testing.assert_array_equal(truncated, np.isin(after.step, (24, 48)) & ~was_cut)
        np.testing.assert_array_equal(terminated, after.step == 72)
        for field in ("step", "energy_kwh", "weather"):
            np.testing.assert_array_equal(getattr(after, field)[was_cut], getattr(before, field)[was_cut])
        assert not rewards[was_cut].any()
        assert (np.abs(after.peaks_kw[was_cut] / reference_peaks_kw(THREE_DAYS) - 1.05) <= 0.2501).all()
        before, was_cut = after, truncated


def test_scoring_passes_through_the_aids_and_turns_off_those_for_training():
    def policy(observation):
        return np.array([observation[-1], 0.0, observation[-2]])

    acting = [aids.steer_rule, aids.finer_clock]
    benchmark = Benchmark(THREE_DAYS, 3, wrappers=[aids.stagger, aids.daily_restarts, *REWARD_AIDS, *acting])
    result = benchmark.score(policy)
    expected = bills_in_a_plain_loop(
        wrapped(gym.make(V0, scenario=THREE_DAYS), acting), policy, benchmark.episodes.seeds
    )
    np.testing.assert_allclose(result.episode_bills, expected)
    assert (result.track, benchmark.with_wrappers([]).score(lambda observation: 0.0).track) == ("aided", None)


def test_a_vector_of_single_environments_leaves_no_autoreset_mode_on_later_ones():
    gym.make_vec(V0, 2, "sync", vector_kwargs={"autoreset_mode": "SameStep"})
    assert "autoreset_mode" not in aids.steer_rule(gym.make(V0)).metadata


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda: aids.steer_rule(gym.make("Pendulum-v1")), "wraps a battery environment"),
        (lambda: aids.shape_reward(gym.make_vec(V0, 2, "sync")), "wrap each sub-environment"),
        (lambda: aids.shape_reward(gym.make_vec(V0, 2, autoreset_mode="SameStep")), "SameStep"),
        (lambda: aids.aim_at_draw(gym.make(V0, discrete_actions=5)), "own continuous action"),
        (lambda: aids.aim_at_draw(aids.aim_at_draw(gym.make(V0))), "one action aid"),
        (lambda: aids.daily_restarts(aids.finer_clock(gym.make(V0))), "must stand inside"),
        (lambda: aids.refund_idle_cost(aids.scale_reward(gym.make(V0))), "must stand inside ScaleReward"),
        (lambda: aids.shape_reward(gym.make(V0), caution=np.nan), "caution must be"),
        (lambda: aids.scale_reward(gym.make(V0), scale=-1), "scale must be"),
        (lambda: play(aids.steer_rule(gym.make(V0)), lambda observation: [0.0]), "must have 3 numbers"),
        (lambda: play(aids.steer_rule(gym.make(V0)), lambda observation: [np.nan, 0.0, 0.0]), "NaN"),
    ],
)
def test_misuse_is_refused(misuse, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        misuse()


@pytest.mark.parametrize(("aid", "action"), [("aim_at_draw", [0.0]), ("steer_rule", [0.0, -0.2, 0.8])])
def test_an_aid_alone_is_a_constant_action_under_its_wrapper(aid, action):
    benchmark = Benchmark(random_scenario(1), 4)
    env = getattr(aids, aid)(gym.make(V0, scenario=benchmark.scenario))
    result = benchmark.score(AidAlone({"aim_at_draw": "draw", "steer_rule": "rule"}[aid], benchmark.scenario))
    expected = bills_in_a_plain_loop(env, lambda _: action, benchmark.episodes.seeds)
    np.testing.assert_allclose(result.episode_bills, expected, atol=1e-5)
    assert result.track == "aided"


def rewards_by_day(env, count=None):
    """Of sixty steps that press the peak upward, summed at each end of a day."""
    env.reset(seed=1)
    totals, so_far = [], 0
    for step in range(60):
        action = np.full((count, 1) if count else 1, np.sin(step / 2), np.float32)
        _, reward, terminated, truncated, _ = env.step(action)
        over = terminated | truncated
        so_far += reward
        totals.append(so_far * over)
        so_far *= np.logical_not(over)
        if not count and over:
            env.reset()
    return np.array(totals)


@pytest.mark.parametrize("wrappers", [[aids.daily_restarts], [aids.stagger, aids.daily_restarts]], ids=len)
@pytest.mark.parametrize("count", [None, 3])
@pytest.mark.parametrize("site", [0, [0, 1]], ids=["one site", "a mix"])
def test_a_restarted_day_pays_the_same_whether_or_not_its_demand_charge_is_put_off(wrappers, count, site):
    def made(**options):
        keywords = {"step_minutes": 60, "site": site if count else 0, **options}
        env = gym.make_vec(PLANT, count, **keywords) if count else gym.make(PLANT, **keywords)
        for wrapper in wrappers:
            env = wrapper(env)
        return env

    at_once, put_off = (rewards_by_day(made(demand_at_end=each), count) for each in (False, True))
    free = rewards_by_day(made(tariff={"demand_price_per_kw": 0}), count)
    np.testing.assert_allclose(put_off, at_once, rtol=1e-12)
    assert np.abs(at_once - free).max() > 100


def test_a_demand_charge_that_is_put_off_is_not_added_to_scaled_rewards():
    with pytest.raises(ValueError, match="must stand inside ScaleReward"):
        aids.daily_restarts(aids.scale_reward(gym.make(V0, demand_at_end=True)))


def test_aiming_at_one_draw_warns_of_two_peaks():
    with pytest.warns(UserWarning, match="heeds no running peak"):
        aids.aim_at_draw(gym.make(V0, scenario=random_scenario(1, charges=2)))
