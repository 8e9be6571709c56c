"""Gymnasium's vector wrappers inside SB3VecEnv. The oracle is its single wrappers inside a DummyVecEnv."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sites import V0, bills_in_a_plain_loop, random_scenario

from dp_baseline import Benchmark, PolicyError, solve

pytest.importorskip("stable_baselines3")

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from agents.rl import SB3VecEnv

SITE = random_scenario(1)
BOUNDS = (np.float32(0), np.float32(2))


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("RescaleAction", BOUNDS),
        ("RescaleObservation", BOUNDS),
        ("ClipAction", ()),
        ("ClipReward", (-0.1, 0.1)),
        ("FlattenObservation", ()),
        ("DtypeObservation", (np.float64,)),
        ("RecordEpisodeStatistics", ()),
        ("DictInfoToList", ()),
    ],
)
def test_a_vector_wrapper_does_what_its_single_twin_does(name, arguments):
    ours = SB3VecEnv(SITE, 2, wrappers=[lambda envs: getattr(wrappers.vector, name)(envs, *arguments)])
    single = getattr(wrappers, name, gym.Wrapper)
    oracle = DummyVecEnv([lambda: single(gym.make(V0, scenario=SITE), *arguments)] * 2)
    oracle.seed(ours.seed(0)[0])
    np.testing.assert_allclose(ours.reset(), oracle.reset(), atol=1e-6)
    for step in range(30):
        actions = np.full((2, 1), step % 3 / 2, np.float32)
        (*arrays, infos), (*expected_arrays, expected) = ours.step(actions), oracle.step(actions)
        for pair in zip(arrays, expected_arrays, strict=True):
            np.testing.assert_allclose(*pair, atol=1e-6)
        for key in ("bill", "terminal_observation"):
            np.testing.assert_allclose(infos[1].get(key, 0), expected[1].get(key, 0), atol=1e-6)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("stagger", [False, True])
def test_a_model_trains_and_scores_under_the_vector_normalisers(stagger):
    normalisers = [wrappers.vector.NormalizeObservation, wrappers.vector.NormalizeReward]
    envs = SB3VecEnv(SITE, 3, stagger=stagger, wrappers=normalisers)
    model = PPO("MlpPolicy", envs, n_steps=32, batch_size=32, n_epochs=1, seed=0)
    model.policy.action_net.weight.data *= 60  # as made, it would hardly react to what it sees
    model.learn(192)
    statistics = envs.wrapped_native.env.obs_rms

    def policy(observation):
        return model.predict((observation - statistics.mean) / np.sqrt(statistics.var + 1e-8), deterministic=True)[0]

    benchmark = Benchmark(SITE, 6, optimum=solve(SITE, "coarse"))
    bills = bills_in_a_plain_loop(gym.make(V0, scenario=SITE), policy, benchmark.episodes.seeds)
    for given in (normalisers, [envs.wrapped_native.env]):
        np.testing.assert_allclose(benchmark.with_wrappers(given).score(model).episode_bills, bills, atol=1e-5)
    with pytest.raises(PolicyError, match="Normalize"):
        benchmark.score(model)


def test_one_episodes_end_leaves_the_others_returns_alone():
    scaled = SB3VecEnv(SITE, 3, stagger=True, wrappers=[partial(wrappers.vector.NormalizeReward, gamma=0.9)])
    bare = SB3VecEnv(SITE, 3, stagger=True)
    for envs in (scaled, bare):
        envs.seed(0)
        envs.reset()
    returns = np.zeros(3)
    for _ in range(20):
        scaled.step(np.zeros((3, 1)))
        _, rewards, over, _ = bare.step(np.zeros((3, 1)))
        returns = (0.9 * returns + rewards) * ~over
        np.testing.assert_allclose(scaled.wrapped_native.accumulated_reward, returns, atol=1e-5)


@pytest.mark.parametrize("wrapper", [wrappers.NormalizeObservation, VecNormalize, lambda envs: None])
def test_a_wrapper_of_another_kind_is_refused(wrapper):
    with pytest.raises(TypeError, match="wrappers of a vector environment"):
        SB3VecEnv(SITE, 2, wrappers=[wrapper])
