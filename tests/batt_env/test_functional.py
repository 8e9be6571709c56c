import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from sites import V0, play, random_chain_scenario, random_scenario, wild_policy, with_two_charges

import batt_env
from batt_env import functional


def library(name):
    return pytest.importorskip({"jax": "jax.numpy"}.get(name, name))


def worn(scenario):
    return scenario.changed(battery={"wear_cost_per_kwh": 0.03})


def random_task(seed):
    """Both kinds of process, with none to three demand charges."""
    if seed % 3:
        scenario = random_scenario(seed, steps=30, charges=seed % 4)
    else:
        scenario = random_chain_scenario(seed, steps=30, shape=(1 + seed % 4, 1 + seed % 2, 3))
        scenario = with_two_charges(scenario, seed, "overlapping") if seed % 2 else scenario
    return worn(scenario) if seed % 5 < 2 else scenario


def run(params, xp, actions, noise, episode=None):
    """Rows of (observation, reward, terminated, battery power, grid power), for every step."""
    state, first = functional.reset(params, tuple(actions.shape[1:-1]), episode)
    step = sys.modules["jax"].jit(functional.step) if "jax" in xp.__name__ else functional.step
    rows = []
    for action, draw in zip(actions, noise, strict=True):
        state, *outcome, info = step(params, state, action, draw)
        rows.append((*outcome, info["battery_kw"], info["grid_kw"]))
    return first, *(xp.stack(column) for column in zip(*rows, strict=True))


def assert_matches_compiled(env_id, xp, tolerance, **keywords):
    params = functional.make_params(env_id, xp, **keywords)
    seeds = [3, 2**63 + 5]
    policies = [wild_policy(k) for k in range(len(seeds))]
    actions = np.array([[policy(None) for policy in policies] for _ in range(params.steps)], float)
    inputs = (
        xp.asarray(each, dtype=params.step_hours.dtype) for each in (actions, functional.seeded_noise(params, seeds))
    )
    months = xp.asarray([seed % params.episode_count for seed in seeds]) if params.market else None
    first, observations, rewards, terminated, battery_kw, grid_kw = map(np.asarray, run(params, xp, *inputs, months))
    for k, seed in enumerate(seeds):
        episode = play(gym.make(env_id, **keywords), wild_policy(k), seed)
        np.testing.assert_allclose([first[k], *observations[:, k]], episode["observations"], atol=max(tolerance, 1e-6))
        for name, ours in (("rewards", rewards), ("battery_kw", battery_kw), ("grid_kw", grid_kw)):
            np.testing.assert_allclose(ours[:, k], episode[name], rtol=tolerance, atol=tolerance, err_msg=name)
        assert list(terminated[:, k]) == [False] * (params.steps - 1) + [True]


@pytest.mark.parametrize("seed", range(24))
def test_it_matches_the_compiled_environment_step_by_step(seed):
    hidden = {"hide_peak": seed % 7 == 1, "hide_weather": seed % 7 == 2}
    assert_matches_compiled(V0, np, 1e-10, scenario=random_task(seed), **hidden)


@pytest.mark.parametrize("env_id", batt_env.ENV_IDS)
def test_it_matches_on_every_id(env_id):
    assert_matches_compiled(env_id, np, 1e-8)


def test_it_matches_on_another_site_and_step_length():
    assert_matches_compiled("BatteryDemandChargeHome-v0", np, 1e-8, site=4, step_minutes=60)


@pytest.mark.parametrize("seed", [2, 3, 4])
@pytest.mark.parametrize("name", ["jax", "torch"])
def test_it_matches_in_single_precision(name, seed):
    assert_matches_compiled(V0, library(name), 1e-4, scenario=random_task(seed))


def bill_and_inputs(scenario, xp, dtype):
    """The bill as a function of the actions and the capacity."""
    params = functional.make_params(scenario, xp, dtype=dtype)
    noise = xp.asarray(functional.seeded_noise(params, [0])[:, 0])

    def bill(actions, capacity_kwh):
        sized = params._replace(battery=params.battery._replace(capacity_kwh=capacity_kwh))
        return -run(sized, xp, actions, noise)[2].sum()

    actions = np.random.default_rng(0).uniform(-0.6, 1.2, (scenario.steps, 1))
    return bill, xp.asarray(actions), params.battery.capacity_kwh


def slopes_of_the_compiled_bill(scenario, actions, nudge=1e-6):
    def bill(actions, extra_kwh=0.0):
        env = gym.make(V0, scenario=scenario, battery={"capacity_kwh": scenario.battery.capacity_kwh + extra_kwh})
        coming = iter(actions)
        return play(env, lambda observation: next(coming), 0)["bill"][-1]

    nudged = [bill(actions + nudge * row[:, None]) for row in np.eye(len(actions))]
    return (np.array([*nudged, bill(actions, nudge)]) - bill(actions)) / nudge


@pytest.mark.parametrize("seed", [6, 11])
@pytest.mark.parametrize("name", ["jax", "torch"])
def test_gradients_are_the_slopes_of_the_compiled_bill(name, seed):
    xp = library(name)
    scenario = random_task(seed)
    if name == "jax":
        import jax

        with jax.enable_x64(True):
            bill, actions, capacity_kwh = bill_and_inputs(scenario, xp, xp.float64)
            gradients = jax.grad(bill, argnums=(0, 1))(actions, capacity_kwh)
    else:
        bill, actions, capacity_kwh = bill_and_inputs(scenario, xp, xp.float64)
        inputs = (actions.clone().requires_grad_(), capacity_kwh.clone().requires_grad_())
        gradients = xp.autograd.grad(bill(*inputs), inputs)
    expected = slopes_of_the_compiled_bill(scenario, np.asarray(actions))
    assert expected[-1] != 0
    np.testing.assert_allclose(np.append(*map(np.asarray, gradients)), expected, atol=1e-5)


def test_jax_jits_and_vmaps_over_the_sites_of_a_family():
    jax, jnp = pytest.importorskip("jax"), library("jax")
    env_id, sites = "BatteryDemandChargeHome-v0", (0, 7)
    by_site = [functional.make_params(env_id, jnp, site=site) for site in sites]

    def bill(params, noise):
        def advance(state, draw):
            state, _, reward, *_ = functional.step(params, state, jnp.sin(state.step / 5), draw)
            return state, reward

        return -jax.lax.scan(advance, functional.reset(params)[0], noise)[1].sum()

    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *by_site)
    bills = jax.jit(jax.vmap(bill, (0, None)))(stacked, functional.seeded_noise(stacked, [1])[:, 0])
    for site, ours in zip(sites, bills, strict=True):
        episode = play(gym.make(env_id, site=site), lambda observation: np.sin(observation[0] * 1440 / 5), 1)
        assert ours == pytest.approx(episode["bill"][-1], rel=1e-4)


def test_an_ended_episode_stays_as_it_is():
    params = functional.make_params(random_scenario(0, steps=3))
    _, observations, rewards, terminated, *_ = run(params, np, np.full((5, 1), 0.3), np.ones((5, 1)))
    assert list(rewards != 0) == [True] * 3 + [False] * 2
    assert terminated[2:].all()
    assert (observations[2:] == observations[2]).all()


def test_wrong_shapes_and_options_are_refused():
    params = functional.make_params()
    state, _ = functional.reset(params, (4,))
    with pytest.raises(ValueError, match=r"action must have shape \(4, 1\), got \(1,\)"):
        functional.step(params, state, np.zeros(1), np.zeros((4, 3)))
    with pytest.raises(ValueError, match=r"noise must have shape \(4, 3\), got \(3,\)"):
        functional.step(params, state, np.zeros(4), np.zeros(3))
    with pytest.raises(ValueError, match="has no forecast_steps"):
        functional.make_params(forecast_steps=2)
    with pytest.raises(TypeError, match="Did you mean 'hide_peak'"):
        functional.make_params(hide_peaks=True)


def test_gymnasiums_own_adapters_run_the_func_env():
    jax = pytest.importorskip("jax")
    from gymnasium.envs.functional_jax_env import FunctionalJaxEnv, FunctionalJaxVectorEnv

    from batt_env.functional.func_env import BatteryFuncEnv

    scenario = random_scenario(2, steps=6, charges=2, stochastic=False)
    compiled = gym.make(V0, scenario=scenario)
    expected = play(compiled, lambda observation: [0.4])
    func_env = BatteryFuncEnv(scenario)
    func_env.transform(jax.jit)
    assert (func_env.observation_space, func_env.action_space) == (compiled.observation_space, compiled.action_space)
    for name, ours in play(FunctionalJaxEnv(func_env), lambda observation: np.array([0.4]), 0).items():
        np.testing.assert_allclose(ours, expected[name], atol=1e-5)
    envs = FunctionalJaxVectorEnv(BatteryFuncEnv(scenario), 3)
    envs.reset(seed=0)
    rewards = [envs.step(np.full((3, 1), 0.4))[1][2] for _ in range(13)]
    np.testing.assert_allclose(rewards, [*expected["rewards"], 0, *expected["rewards"]], atol=1e-5)


def test_the_func_envs_key_moves_the_weather():
    jax = pytest.importorskip("jax")
    from batt_env.functional.func_env import BatteryFuncEnv

    env = BatteryFuncEnv()
    keys = jax.random.split(jax.random.key(0), 4000)
    weather = jax.vmap(lambda key: env.transition(env.initial(key), np.zeros(1), key))(keys)[:, -3:]
    spread = np.array(batt_env.load_scenario("phoenix_day").weather.B)
    np.testing.assert_allclose(np.cov(weather.T), spread @ spread.T, atol=0.02)


def test_it_imports_neither_jax_nor_torch():
    script = (
        "import sys, batt_env; f = batt_env.functional; f.reset(f.make_params());"
        "assert not {'jax', 'torch'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("keywords", [{}, {"hide_peak": True, "battery": {"capacity_kwh": 3.0}}])
@pytest.mark.parametrize("env_id", [V0, "BatteryDemandChargeHome-v0"])
def test_the_names_and_spaces_are_those_of_gym_make(env_id, keywords):
    env = gym.make(env_id, **keywords).unwrapped
    spaces = functional.make_spaces(env_id, **keywords)
    assert spaces == (env.observation_names, env.observation_space, env.action_space)
    assert functional.reset(functional.make_params(env_id, **keywords))[1].shape == spaces.observation_space.shape


@pytest.mark.parametrize("library", ["numpy", "jax.numpy", "torch"])
def test_the_step_that_resets_itself_lives_one_episode_after_another(library):
    """The two episodes of the batch are out of step, so each ends while the other goes on."""
    xp, scenario = pytest.importorskip(library), random_scenario(1)
    params = functional.make_params(scenario, xp)
    step = pytest.importorskip("jax").jit(functional.step_autoreset) if "jax" in library else functional.step_autoreset
    noise = np.concatenate(functional.seeded_noise(params, range(4)).transpose(1, 0, 2))
    state, _ = functional.reset(params, (2,))
    state = state._replace(step=state.step + xp.asarray([0, 5]))
    env = gym.make(V0, scenario=scenario)
    env.reset(seed=0)
    for index, draws in enumerate(noise[: 3 * scenario.steps]):
        share = np.sin(index)
        inputs = (xp.asarray(np.array([each] * 2), dtype=state.energy_kwh.dtype) for each in (share, draws))
        state, observations, rewards, terminated, info = step(params, state, *inputs)
        final, reward, ended, _, _ = env.step([share])
        observation = env.reset(seed=(index + 1) // scenario.steps)[0] if ended else final
        np.testing.assert_allclose(observations[0], observation, atol=1e-4)
        np.testing.assert_allclose(info["final_obs"][0], final, atol=1e-4)
        assert float(rewards[0]) == pytest.approx(reward, abs=1e-4)
        assert terminated.tolist() == [ended, (index + 6) % scenario.steps == 0]


@pytest.mark.parametrize("name", ["numpy", "jax", "torch"])
@pytest.mark.parametrize("seed", range(6))
def test_discrete_actions_and_a_late_demand_charge_match_the_compiled_environment(name, seed):
    xp, keywords = library(name), {"scenario": random_task(seed), "discrete_actions": 7, "demand_at_end": seed % 3 < 2}
    params = functional.make_params(V0, xp, **keywords)
    indices = np.random.default_rng(seed).integers(7, size=params.steps)
    noise = xp.asarray(functional.seeded_noise(params, [seed]), dtype=params.step_hours.dtype)
    rewards = run(params, xp, xp.asarray(indices[:, None, None]), noise)[2]
    env, actions = gym.make(V0, **keywords), iter(indices)
    np.testing.assert_allclose(rewards[:, 0], play(env, lambda _: next(actions), seed)["rewards"], atol=1e-4)
    assert functional.make_spaces(V0, **keywords).action_space == env.action_space


def test_what_is_no_index_of_a_discrete_action_gives_a_nan_reward():
    params = functional.make_params(discrete_actions=5, demand_at_end=True)
    state, _ = functional.reset(params, (5,))
    rewards = functional.step(params, state, np.array([-1, 0, 0.5, 4, 5]), np.zeros((5, 3)))[2]
    assert np.isnan(rewards).tolist() == [True, False, True, False, True]
