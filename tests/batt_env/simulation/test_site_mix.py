"""A different site in each copy. The oracle is each site's own single environment."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from market_site import market_site, with_hard_prices
from real_time_site import spot_site
from recorded_site import METER, fitted
from sites import V0, assert_same, play, random_chain_scenario, random_scenario

from batt_env import Connection, functional, load_scenario
from batt_env.task import Task
from dp_baseline import solve

GENERATED = "BatteryDemandChargeGenerated-v0"


def alike(scenario, **changes):
    """With an export price of its own, as all of a batch must have or lack."""
    prices = np.array(scenario.tariff.import_price_per_kwh)
    return scenario.changed(tariff={"export_price_per_kwh": prices / 2}).replace(**changes)


def gaussian(charges=1):
    sites = [alike(random_scenario(seed, charges=charges), step_hours=0.5) for seed in range(3)]
    return [sites[0].changed(battery={"wear_cost_per_kwh": 0.02}), *sites[1:]]


def resized(scenario):
    return [scenario.changed(battery={"capacity_kwh": kwh, "max_charge_kw": kwh}) for kwh in (2, 5, 3)]


def chains(*shapes):
    return [alike(random_chain_scenario(seed, 6, shape=shape)) for seed, shape in enumerate(shapes)]


LISTS = {
    "gaussian": gaussian,
    "no charge": lambda: gaussian(0),
    "two charges": lambda: gaussian(2),
    "connected": lambda: [
        alike(with_hard_prices(each, seed), connection=Connection(max_import_kw=2.0 + seed, max_export_kw=seed))
        for seed, each in enumerate(gaussian())
    ],
    "chains": lambda: chains(*[(2, 2, 2)] * 3),
    "chains of other shapes": lambda: chains((2, 2, 2), (4, 1, 5), (1, 3, 4)),
    "day-ahead": lambda: resized(market_site(days=1)),
    "real-time": lambda: resized(spot_site(days=1)),
    "generated": lambda: [load_scenario("generated_sites", site) for site in (0, 4321, 9999)],
}
OPTIONS = {
    "plain": {},
    "hidden": {"hide_peak": True, "hide_weather": True, "discrete_actions": 5, "demand_at_end": True},
    "told more": {"forecast_steps": 3, "random_start": True},
}


def assert_plays_each_as_alone(sites, count, steps, mode=AutoresetMode.NEXT_STEP, **options):
    mix = gym.make_vec(V0, count, scenario=sites, autoreset_mode=mode, **options)
    makers = [lambda env=env: gym.make(V0, scenario=sites[env % len(sites)], **options) for env in range(count)]
    oracle = SyncVectorEnv(makers, autoreset_mode=mode, observation_mode="different")
    assert_same(mix.reset(seed=3), oracle.reset(seed=3))
    mix.action_space.seed(0)
    for step in range(steps):
        actions = mix.action_space.sample()
        result = mix.step(actions)
        assert_same(result, oracle.step(actions))
        assert result[0] in mix.observation_space
        if step == 2:  # from here on, neighbours are at other steps
            mask = np.arange(count) % 4 == 1
            assert_same(*(envs.reset(options={"reset_mask": mask.copy()}) for envs in (mix, oracle)))
    return mix, oracle


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("kind", LISTS)
def test_each_copy_lives_its_own_sites_episodes(kind, options):
    sites = LISTS[kind]()
    mode = AutoresetMode.SAME_STEP if options == "hidden" else AutoresetMode.NEXT_STEP
    assert_plays_each_as_alone(sites, 7, sites[0].steps + 6, mode, **OPTIONS[options])


@pytest.mark.parametrize("site_count", [3, 270])
def test_so_it_does_in_batches_longer_than_a_block(site_count):
    sites = [each.scenario for each in Task.of(GENERATED, site=range(site_count)).sites]
    assert_plays_each_as_alone(sites, 300, 4, hide_site=True)


@pytest.mark.parametrize("recorded", ["earlier", "later"])
def test_each_copy_replays_its_own_sites_days_with_their_history(recorded):
    sites = [fitted(meter, days=2, keep_days=True) for meter in (METER, 2 * METER[24 * 14 : -24 * 7])]
    assert_plays_each_as_alone(sites, 5, 110, recorded=recorded, history=True)
    trained_on = Task.of(sites, recorded="earlier").for_purpose("training")
    assert [each.scenario for each in trained_on.sites] == [each.without_held_out() for each in sites]


def test_each_copy_goes_on_from_its_own_observation_and_draws_its_own_site():
    mix, oracle = assert_plays_each_as_alone(gaussian(), 4, 5, render_mode="ansi")
    assert mix.render() == oracle.render()
    observations = mix.step(np.zeros(4))[0]
    np.testing.assert_allclose(mix.reset(options={"observation": observations})[0], observations, rtol=1e-6)


@pytest.mark.parametrize("options", ["plain", "hidden"])
@pytest.mark.parametrize("kind", [kind for kind in LISTS if kind != "chains of other shapes"])
def test_the_pure_functions_run_each_site_too(kind, options):
    sites, options = LISTS[kind](), OPTIONS[options]
    envs = gym.make_vec(V0, 6, scenario=sites, **options)
    params = functional.make_params(sites, **options)
    assert functional.make_spaces(sites, **options).observation_space == envs.single_observation_space
    seeds = np.arange(6).reshape(2, 3)
    state, observations = functional.reset(params, (2, 3), seeds if params.episode_count else None)
    np.testing.assert_allclose(observations.reshape(6, -1), envs.reset(seed=0)[0], atol=1e-5)
    envs.action_space.seed(0)
    for noise in functional.seeded_noise(params, range(6)):
        actions = envs.action_space.sample()
        state, *results, _, _ = functional.step(params, state, actions.reshape(2, 3), noise.reshape(2, 3, -1))
        for result, expected in zip(results, envs.step(actions), strict=False):
            np.testing.assert_allclose(result.reshape(expected.shape), expected, rtol=1e-5, atol=1e-5)


def test_the_pure_functions_replay_each_sites_days():
    sites = [fitted(meter, days=2, keep_days=True) for meter in (METER, 2 * METER)]
    params = functional.make_params(sites, recorded="earlier", history=True)
    state, _ = functional.reset(params)
    for _ in range(5):
        state, observations, *_ = functional.step(params, state, np.full(2, 0.2), np.zeros((2, 0)))
    for seed, site in enumerate(sites):
        episode = play(gym.make(V0, scenario=site, recorded="earlier", history=True), lambda _: [0.2], seed)
        np.testing.assert_allclose(observations[seed], episode["observations"][5], atol=1e-5)


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_they_do_so_in_each_library_and_under_vmap(library):
    module = pytest.importorskip(library)
    xp = module.numpy if library == "jax" else module
    noise, actions = np.random.default_rng(0).normal(size=(3, 2)), np.array([0.5, 1.0, -1.0])
    params = functional.make_params(GENERATED, site=[4, 5, 6])
    expected = functional.step(params, functional.reset(params)[0], actions, noise)[1]
    params = functional.make_params(GENERATED, xp, site=[4, 5, 6])
    arguments = (
        params,
        functional.reset(params)[0],
        *(xp.asarray(each, dtype=xp.float32) for each in (actions, noise)),
    )
    for step in [module.jit(functional.step), module.vmap(functional.step)] if library == "jax" else [functional.step]:
        np.testing.assert_allclose(step(*arguments)[1], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (
            lambda: gym.make_vec(V0, 2, scenario=[V0, "phoenix_month"]),
            "same number of steps.* 48.*'phoenix_month'.* 1440",
        ),
        (lambda: gym.make_vec(V0, 2, scenario=[V0, "phoenix_day_solar_only"]), "same observation"),
        (
            lambda: gym.make_vec(V0, 2, scenario=[market_site(), market_site().changed(market={"import_factor": 2})]),
            "same market",
        ),
        (lambda: gym.make_vec(V0, 2, scenario=gaussian()), "to mix 3 sites"),
        (lambda: gym.make_vec(V0, 2, scenario=[]), "names no site"),
        (lambda: gym.make_vec(V0, 2, scenario=gaussian(), site=3), "from 0 to 2"),
        (lambda: gym.make(V0, scenario=gaussian()), "a list of scenarios names several sites"),
        (lambda: solve(gaussian()), "a list of scenarios names several sites"),
        (lambda: functional.make_params(LISTS["chains of other shapes"]()), "process.pair_thresholds has"),
        (lambda: functional.reset(functional.make_params(gaussian()), (6,)), "last axis must have 3 copies"),
    ],
)
def test_sites_that_cannot_share_a_batch_are_refused_with_the_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
