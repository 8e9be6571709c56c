"""What a saved Stable-Baselines3 model gives away of its training. The oracle is a plain loop."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import RescaleAction, TimeLimit, TransformObservation
from sites import V0, bills_in_a_plain_loop, random_scenario

from agents import aids
from dp_baseline import Benchmark, PolicyError, solve

pytest.importorskip("stable_baselines3")

from sb3_contrib.common.wrappers import TimeFeatureWrapper
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecMonitor, VecNormalize

from agents.rl import SB3VecEnv

SITE = random_scenario(1)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def benchmark():
    return Benchmark(SITE, 10, optimum=solve(SITE, "coarse"))


def make(*functions):
    return functools.reduce(lambda env, wrap: wrap(env), functions, gym.make(V0, scenario=SITE))


@pytest.fixture
def saved_and_loaded(tmp_path):
    def train(env, algorithm=PPO):
        settings = {"n_steps": 32, "batch_size": 32, "n_epochs": 1} if algorithm is PPO else {"buffer_size": 99}
        model = algorithm("MlpPolicy", env, seed=0, **settings)
        if algorithm is PPO:
            model.policy.action_net.weight.data *= 60  # as made, it would hardly react to what it sees
        model.learn(64).save(tmp_path / "model")
        return algorithm.load(tmp_path / "model")

    return train


def assert_matches(benchmark, model, wrappers, env):
    result = benchmark.with_wrappers(wrappers).score(model)
    seeds = benchmark.episodes.seeds
    bills = bills_in_a_plain_loop(env, lambda seen: model.predict(seen, deterministic=True)[0], seeds)
    np.testing.assert_allclose(result.episode_bills, bills, atol=1e-5)
    return result


def stack_frames(envs):
    return VecFrameStack(envs, 3)


@pytest.mark.parametrize(("algorithm", "normalised_first"), [(PPO, False), (PPO, True), (SAC, False)])
def test_a_frame_stack_does_not_hide_missing_statistics(benchmark, saved_and_loaded, algorithm, normalised_first):
    bare = DummyVecEnv([make])
    normaliser = VecNormalize(bare if normalised_first else stack_frames(bare))
    envs = stack_frames(normaliser) if normalised_first else normaliser
    model = saved_and_loaded(envs, algorithm)
    for wrappers in ([stack_frames], [stack_frames, VecMonitor]):
        with pytest.raises(PolicyError, match=r"VecNormalize\.load"):
            benchmark.with_wrappers(wrappers).score(model)
    normaliser.training = False
    assert_matches(benchmark, model, [normaliser, stack_frames][:: 1 if normalised_first else -1], envs)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_frame_stack_alone_needs_no_statistics(benchmark, saved_and_loaded, algorithm):
    envs = stack_frames(DummyVecEnv([make]))
    assert_matches(benchmark, saved_and_loaded(envs, algorithm), [stack_frames], envs)


def test_a_wrapper_that_leaves_its_space_does_not_hide_missing_statistics(benchmark, saved_and_loaded):
    def centre(env):
        return TransformObservation(env, lambda seen: seen - 0.5, env.observation_space)

    model = saved_and_loaded(VecNormalize(DummyVecEnv([lambda: make(centre)])))
    with pytest.warns(UserWarning, match="cannot occur here"):
        benchmark.with_wrappers([centre]).score(model)
    assert_matches(benchmark, saved_and_loaded(make(centre)), [centre], make(centre))


def test_the_time_feature_reads_the_step_limit(benchmark, saved_and_loaded):
    wrappers = [functools.partial(TimeLimit, max_episode_steps=SITE.steps), TimeFeatureWrapper]
    model = saved_and_loaded(make(*wrappers))
    assert_matches(benchmark, model, wrappers, make(*wrappers))
    with pytest.warns(UserWarning, match="cannot occur here"):
        benchmark.with_wrappers([TimeFeatureWrapper]).score(model)


def rescale(env):
    return RescaleAction(env, np.float32(0), np.float32(1))


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("kind", ["single", "native", "rescaled"])
def test_a_loaded_model_needs_the_aid_that_it_acted_through(benchmark, saved_and_loaded, algorithm, kind):
    others = [rescale] * (kind == "rescaled")
    wrappers = [aids.aim_at_draw, *others]
    model = saved_and_loaded(SB3VecEnv(SITE, 2, wrappers=wrappers) if kind == "native" else make(*wrappers), algorithm)
    for policy in (model, model.policy):
        with pytest.raises(PolicyError, match="trained under aim_at_draw"):
            benchmark.with_wrappers(others).score(policy)
    assert_matches(benchmark, model, wrappers, make(*wrappers))


def test_a_loaded_model_remembers_an_aid_that_only_changed_its_rewards(benchmark, saved_and_loaded):
    assert assert_matches(benchmark, saved_and_loaded(make(aids.shape_reward)), [], make()).track == "aided"


def test_an_aid_that_the_model_never_had_is_named(benchmark, saved_and_loaded):
    with pytest.warns(UserWarning, match="no record of training under aim_at_draw"):
        benchmark.with_wrappers([aids.aim_at_draw]).score(saved_and_loaded(make()))
