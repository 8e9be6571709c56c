import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from sites import V0, assert_matches_single_envs, assert_same, random_scenario

import batt_env


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("charges", [0, 1, 3])
def test_every_autoreset_mode_matches_single_envs(mode, charges):
    assert_matches_single_envs(V0, mode, 40, scenario=random_scenario(charges, charges=charges))


@pytest.mark.parametrize("env_id", batt_env.ENV_IDS)
def test_every_id_matches_single_envs(env_id):
    assert_matches_single_envs(env_id, AutoresetMode.NEXT_STEP, 110)


def test_a_batch_of_several_blocks_matches_single_envs():
    assert_matches_single_envs(V0, AutoresetMode.NEXT_STEP, 6, count=300, scenario=random_scenario(1, steps=4))


def test_returned_arrays_are_the_callers_and_pickle_keeps_the_episode():
    envs = gym.make_vec(V0, 3)
    envs.reset(seed=0)
    first = envs.step(np.ones((3, 1)))
    kept, twin = pickle.loads(pickle.dumps((first, envs)))
    assert_same(envs.step(np.ones((3, 1))), twin.step(np.ones((3, 1))))
    assert_same(first, kept)


def test_misuse_is_named():
    envs = gym.make_vec(V0, 3, autoreset_mode="Disabled")
    with pytest.raises(ResetNeeded):
        envs.step(np.zeros((3, 1)))
    with pytest.raises(ValueError, match="one for each"):
        envs.reset(seed=[1, 2])
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="NaN in sub-environment 1"):
        envs.step([[0], [np.nan], [0]])
    with pytest.raises(ValueError, match=r"shape \(3, 1\)"):
        envs.step(np.zeros((2, 1)))
    for _ in range(48):
        envs.step(np.zeros((3, 1)))
    with pytest.raises(ResetNeeded, match="has ended"):
        envs.step(np.zeros((3, 1)))
    with pytest.raises(ValueError, match="num_envs"):
        gym.make_vec(V0, 10**9)


def test_each_sub_env_renders_its_own_episode():
    envs, single = gym.make_vec(V0, 2, render_mode="ansi"), gym.make(V0, render_mode="ansi")
    envs.reset(seed=0)
    single.reset(seed=1)
    for _ in range(20):
        envs.step([[0.0], [0.5]])
        single.step([0.5])
    assert envs.render()[1] == single.render() != envs.render()[0]
