"""What every registered id promises."""

import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from sites import V0, at_prices_paid, bill_from_grid_power, play, wild_policy

import batt_env

every_id = pytest.mark.parametrize("env_id", batt_env.ENV_IDS)


@every_id
def test_gymnasium_checker_is_silent(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id).unwrapped)


@every_id
def test_stable_baselines_checker_is_silent(env_id):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        checker.check_env(gym.make(env_id), skip_render_check=False)


@every_id
def test_return_is_minus_the_bill_of_the_grid_power(env_id):
    env = gym.make(env_id)
    episode = play(env, wild_policy(0), seed=2**64 - 1)
    assert len(episode["rewards"]) == env.unwrapped.scenario.steps
    assert all(observation in env.observation_space for observation in episode["observations"])
    fixed = at_prices_paid(env.unwrapped.scenario, episode)
    wear = -fixed.battery.wear_cost_per_kwh * fixed.step_hours * episode["battery_kw"].clip(max=0).sum()
    assert -episode["rewards"].sum() == pytest.approx(bill_from_grid_power(fixed, episode["grid_kw"]) + wear)


@every_id
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_lives_on_identically_and_apart(env_id, clone):
    env = gym.make(env_id)
    env.reset(seed=3)
    for _ in range(30):
        env.step([0.4])
    twin = clone(env)

    def future(each):
        return [each.step([-0.3])[1] for _ in range(10)], play(each, wild_policy(1))["bill"][-1]

    assert future(twin) == future(env)


@every_id
def test_the_spec_round_trips_through_json(env_id):
    env = gym.make(env_id, battery={"capacity_kwh": 5.0})
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.scenario == env.unwrapped.scenario


def test_the_id_needs_no_import_and_importing_loads_nothing_slow():
    script = (
        "import sys, batt_env; assert not {'numba', 'scipy', 'pandas', 'matplotlib'} & set(sys.modules);"
        "import dp_baseline, agents; assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
    subprocess.run([sys.executable, "-c", f"import gymnasium; gymnasium.make('batt_env:{V0}')"], check=True)


@pytest.mark.parametrize(
    ("action", "cause"),
    [([np.nan], "NaN"), ([0.1, 0.2], r"shape \(2,\)"), ([[0.1], [0.2]], "shape"), ([], "shape"), ("full", "number")],
)
def test_a_bad_action_is_named_and_changes_nothing(action, cause):
    env, untouched = gym.make(V0), gym.make(V0)
    env.reset(seed=0)
    untouched.reset(seed=0)
    with pytest.raises(ValueError, match=cause):
        env.step(action)
    np.testing.assert_equal(env.step([0.5]), untouched.step([0.5]))


def test_stepping_outside_an_episode_is_refused():
    env = gym.make(V0).unwrapped
    with pytest.raises(ResetNeeded, match="no episode has begun"):
        env.step([0.0])
    play(env, wild_policy(0))
    with pytest.raises(ResetNeeded, match="has ended"):
        env.step([0.0])


def test_rendering_shows_the_episode_so_far():
    text, picture = gym.make(V0, render_mode="ansi"), gym.make(V0, render_mode="rgb_array")
    episode = play(text, wild_policy(0), seed=0)
    rows = text.render().splitlines()[2:]
    assert ["on-peak" in row for row in rows] == [27 <= step < 41 for step in range(48)]
    names = ("load_kw", "solar_kw", "battery_kw", "grid_kw", "energy_kwh", "peak_kw")
    assert rows[30].split()[:7] == ["15:00", *(f"{episode[name][30]:.2f}" for name in names)]
    picture.reset(seed=0)
    empty = picture.render()
    play(picture, wild_policy(0), seed=0)
    assert picture.render().shape == empty.shape == (480, 720, 3)
    assert (picture.render() != empty).mean() > 0.02
    picture.reset()
    np.testing.assert_array_equal(picture.render(), empty)
