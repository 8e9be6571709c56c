"""Billing rules in the single, vector and functional environments."""

import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
from finite_site import (
    HOME,
    LATTICE_KW,
    RULES,
    STEPPED,
    TOP_THREE,
    finite,
    first_rung,
    nearest_move,
    small_site,
    step_cost,
)
from gymnasium.vector import AutoresetMode
from sites import V0, assert_matches_single_envs, play

from batt_env import Scenario, billing, functional, load_scenario
from batt_env.task import Task
from dp_baseline import separable as sep

CASES = [(name, seed) for number, name in enumerate(RULES) for seed in (number, number + 7)]


def restless(seed):
    rng = np.random.default_rng(seed)
    return lambda observation: rng.uniform(-1.2, 1.2, 1)


@pytest.mark.parametrize(("name", "seed"), CASES)
def test_the_rewards_add_up_to_the_bill_of_the_whole_history(name, seed):
    site = small_site(seed)
    envs = [gym.make(V0, scenario=site, billing=RULES[name][0], lattice_kw=0.5, demand_at_end=b) for b in (False, True)]
    for episode in range(10):
        usual, deferred = (play(env, restless(episode), seed=episode) for env in envs)
        rung, energy_bill, draws, act = first_rung(site), 0, [], restless(episode)
        for step, (load_kw, solar_kw) in enumerate(zip(usual["load_kw"], usual["solar_kw"], strict=True)):
            rung, power_kw = nearest_move(site, rung, load_kw - solar_kw, act(None)[0])
            assert usual["battery_kw"][step] == pytest.approx(power_kw, abs=1e-12)
            assert usual["energy_kwh"][step] == pytest.approx(rung * LATTICE_KW * 12)
            cost, draw_kw = step_cost(site, step, load_kw - solar_kw, solar_kw, power_kw)
            energy_bill += cost
            draws.append(draw_kw)
            if name.startswith("top") and step < 6:
                assert deferred["rewards"][step] == pytest.approx(-cost)
        totals = [usual["bill"][-1], deferred["bill"][-1], -usual["rewards"].sum(), -deferred["rewards"].sum()]
        assert totals == pytest.approx([energy_bill + RULES[name][1](draws)] * 4)


def test_the_observation_shows_the_memory_unless_it_is_hidden():
    env = gym.make(TOP_THREE)
    episode = play(env, restless(0), seed=0)
    assert env.unwrapped.observation_names[4:7] == ("memory_0", "memory_1", "memory_2")
    daily_kw = np.ceil(episode["grid_kw"].reshape(30, 24).max(axis=1) / 0.5) * 0.5
    assert 3 * episode["observations"][-1, 4:7] == pytest.approx(np.sort(daily_kw)[:-4:-1])
    assert episode["peak_kw"][-1] == episode["grid_kw"].max()
    assert all(each in env.observation_space for each in episode["observations"])
    blind = play(gym.make(TOP_THREE, hide_peak=True), restless(0), seed=0)
    np.testing.assert_array_equal(blind["observations"], np.delete(episode["observations"], [4, 5, 6], axis=1))


def test_a_lattice_alone_keeps_the_demand_charges():
    episode = play(gym.make(HOME, days=7, lattice_kw=0.25, start={"peak_kw": 1.1}), restless(1), seed=1)
    tariff = Task.of(HOME, days=7).scenario.tariff
    grid_kw = episode["grid_kw"]
    prices = np.where(grid_kw > 0, tariff.import_price_per_kwh, tariff.export_price_per_kwh)
    peak_kw = np.ceil(grid_kw[tariff.on_peak()[:, 0]].max() * 4) / 4
    assert episode["bill"][-1] == pytest.approx(0.5 * prices @ grid_kw + 12 * 7 / 30 * (peak_kw - 1.1))


@pytest.mark.parametrize(
    ("mode", "options"),
    list(zip(AutoresetMode, [{}, {"demand_at_end": True, "random_start": True}, {"forecast_steps": 2}], strict=True)),
)
def test_the_vector_environment_is_so_many_single_ones(mode, options):
    assert_matches_single_envs(V0, mode, 20, scenario=finite(5, "ratchet"), **options)


def test_each_of_several_sites_has_its_own_table():
    keywords = {"days": 3, "billing": billing.top_peaks(2, STEPPED), "lattice_kw": 1, "demand_at_end": True}
    envs = gym.make_vec(HOME, 3, site=[0, 3, 6], **keywords)
    envs.reset(seed=4)
    actions = np.random.default_rng(0).uniform(-1, 1, (144, 3, 1))
    rewards = np.array([envs.step(each)[1] for each in actions])
    params = functional.make_params(HOME, site=[0, 3, 6], **keywords)
    state, _ = functional.reset(params)
    for action, noise, expected in zip(actions, functional.seeded_noise(params, [4, 5, 6]), rewards, strict=True):
        state, _, reward, *_ = functional.step(params, state, action, noise)
        np.testing.assert_allclose(reward, expected, atol=1e-12)
    for env, site in enumerate([0, 3, 6]):
        own = iter(actions[:, env])
        single = play(gym.make(HOME, site=site, **keywords), lambda _, own=own: next(own), seed=4 + env)
        np.testing.assert_allclose(rewards[:, env], single["rewards"], atol=1e-12)


@pytest.mark.parametrize(
    ("name", "seed", "library"),
    [*((*case, "numpy") for case in CASES), ("ratchet", 5, "jax.numpy"), ("ratchet", 8, "torch")],
)
def test_the_pure_functions_live_the_same_episodes(name, seed, library):
    xp, scenario, options = pytest.importorskip(library), finite(seed, name), {"demand_at_end": seed > 6}
    params = functional.make_params(scenario, xp, **options)
    envs = gym.make_vec(V0, 8, scenario=scenario, **options)
    state, seen = functional.reset(params, (8,))
    np.testing.assert_allclose(seen, envs.reset(seed=0)[0], atol=1e-6)
    actions = np.random.default_rng(0).uniform(-1, 1, (scenario.steps, 8, 1))
    for action, noise in zip(actions, functional.seeded_noise(params, range(8)), strict=True):
        given = (xp.asarray(each, dtype=seen.dtype) for each in (action, noise))
        state, seen, rewards, _, _ = functional.step(params, state, *given)
        observations, expected, *_ = envs.step(action)
        np.testing.assert_allclose(seen, observations, atol=1e-5)
        np.testing.assert_allclose(rewards, expected, atol=1e-10 if xp is np else 1e-4)


def test_a_draw_beyond_the_pure_functions_table_costs_nan():
    params = functional.make_params(TOP_THREE)
    params = params._replace(battery=params.battery._replace(max_charge_kw=np.array(30.0), capacity_kwh=np.array(60.0)))
    assert np.isnan(functional.step(params, functional.reset(params)[0], np.ones(1), np.zeros(2))[2])


def test_an_episode_goes_on_from_an_observation_and_from_no_other():
    env = gym.make(TOP_THREE, days=4, noise_scale=0)
    episode = play(env, lambda observation: [np.sin(90 * observation[0])], seed=0)
    observation, _ = env.reset(options={"observation": episode["observations"][60]})
    for step in range(60, 96):
        observation, reward, *_ = env.step([np.sin(90 * observation[0])])
        assert reward == pytest.approx(episode["rewards"][step])
    for column, value, cause in [(1, 0.3, "whole rungs"), (6, 0.1, "no draws lead"), (4, 0.5, "by step 0")]:
        observation = episode["observations"][0].copy()
        observation[column] = value
        with pytest.raises(ValueError, match=cause):
            env.reset(options={"observation": observation})


@pytest.mark.parametrize("name", RULES)
def test_a_scenario_stores_its_rule_as_data(name):
    scenario = finite(1, name)
    text = scenario.to_json()
    assert json.loads(text)["format_version"] == 7
    assert Scenario.from_json(text) == scenario


def test_the_dials_and_a_dict_change_a_stored_rule():
    def fee_at_6_kw(**keywords):
        return Task.of(TOP_THREE, **keywords).scenario.billing.fee(6)

    assert (fee_at_6_kw(days=15), fee_at_6_kw(demand_scale=2), fee_at_6_kw(step_minutes=60)) == (126, 504, 252)
    assert Task.parse(TOP_THREE + '+billing={"count":1}+lattice_kw=1').scenario.rule_table.memories.shape == (10, 1)
    assert Task.of(TOP_THREE, days=2).scenario.rule_table.memories.shape[1] == 2
    assert Task.of(TOP_THREE, days=1, lattice_kw=0.25, start={"energy_kwh": 0.25}).scenario.lattice_kw == 0.25
    coded, doubled = (Task.of(finite(0, "a user's"), demand_scale=scale).scenario.rule_table for scale in (1, 2))
    levels = np.random.default_rng(0).integers(5, size=(7, 9))
    assert doubled.bills(levels) == pytest.approx(2 * coded.bills(levels))
    evenings = billing.daily_peaks(1.0, active=[step % 48 >= 36 for step in range(1440)])
    hourly = Task.of(Task.of(HOME, billing=evenings, lattice_kw=1).scenario, step_minutes=60, days=2).scenario
    assert hourly.on_peak()[:, 0].tolist() == [step % 24 >= 18 for step in range(48)]


def coded(update=max, cost=float, first=0):
    return {"billing": billing.from_functions(first, update, cost), "lattice_kw": 0.5}


@pytest.mark.parametrize(
    ("env", "keywords", "cause"),
    [
        (V0, coded(), "needs a chain"),
        (HOME, {"billing": billing.daily_peaks(1)}, "needs a number as lattice_kw"),
        (HOME, {"billing": max, "lattice_kw": 1}, "must be a rule"),
        (HOME, {"lattice_kw": 4}, "more than the battery can move"),
        (HOME, {"lattice_kw": 1e-4}, "limit of 2,000"),
        (HOME, {"lattice_kw": -1}, "greater than 0"),
        (HOME, {"lattice_kw": 1, "start": {"energy_kwh": 0.7}}, "no whole number"),
        (HOME, {**coded(), "start": {"peak_kw": 1}}, "own first memory"),
        (HOME, coded(lambda memory, kw: (memory, kw)), r"update returns must be one finite number, got \(0.0, 0.0\)"),
        (HOME, coded(cost=lambda memory: None), "cost returns must be one finite number, got None"),
        (HOME, {"billing": sep.total(lambda x, u, t: u + np.inf), "lattice_kw": 1}, "NaN or infinite"),
        (TOP_THREE, {"billing": {"count": 9}}, r"has [\d,]+ memories by step \d+ .* raise lattice_kw"),
        (TOP_THREE, {"billing": {"active": [True]}}, "active has 1 steps"),
        (TOP_THREE, {"step_minutes": 30}, "demand window of 60"),
        (finite(0, "a user's"), {"lattice_kw": 0.25}, "Give the rule again"),
        (finite(0, "a user's"), {"battery": {"max_charge_kw": 3}}, "Give the rule again"),
    ],
)
def test_what_cannot_be_a_finite_task_is_refused(env, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        Task.of(env, **keywords)


def test_a_rule_of_functions_that_remembers_too_much_is_refused():
    numbers = itertools.count()
    with pytest.raises(ValueError, match="limit of 100,000 memories"):
        gym.make(HOME, **coded(lambda memory, kw: next(numbers)))


@pytest.mark.parametrize(
    "damage", [{"kinds": [99] * 7}, {"following": [[[-1]]]}, {"owed": [0]}, {"memories": []}, {"settled": [[[0], []]]}]
)
def test_a_damaged_table_is_refused(damage):
    fields = finite(0, "a user's").model_dump()
    with pytest.raises(ValueError, match="table is damaged"):
        load_scenario(fields | {"billing": fields["billing"] | damage})


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({"up_to_kw": [2], "amounts": [1]}, "need 2 amounts"), ({"up_to_kw": [2, 2], "amounts": [1, 2, 3]}, "ascend")],
)
def test_a_fee_that_makes_no_steps_is_refused(fields, cause):
    with pytest.raises(ValueError, match=cause):
        billing.Fee(**fields)
