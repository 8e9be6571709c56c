"""A user's own Stable-Baselines3 models, each against a plain loop with the wrappers that it was trained under."""

import copy
import functools

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.wrappers import NormalizeObservation, RescaleAction, TransformAction, TransformReward
from sites import V0, bills_in_a_plain_loop, random_scenario

from dp_baseline import Benchmark, PolicyError, plots, score, solve

pytest.importorskip("stable_baselines3")

from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize

from agents.rl import RegretCallback, SB3VecEnv

SITE = random_scenario(1)


@pytest.fixture(scope="module")
def benchmark():
    return Benchmark(SITE, 6, optimum=solve(SITE, "coarse"))


def make(**options):
    return gym.make(f"batt_env:{V0}", scenario=SITE, **options)


def trained(env, algorithm=PPO, callback=None):
    settings = {"n_steps": 32, "batch_size": 32, "n_epochs": 1} if "PPO" in algorithm.__name__ else {"buffer_size": 99}
    model = algorithm("MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy", env, seed=0, **settings)
    if hasattr(model.policy, "action_net"):
        model.policy.action_net.weight.data *= 60  # as made, it would hardly react to what it sees
    return model.learn(64, callback)


def frozen(normaliser, envs):
    twin = copy.deepcopy(normaliser)
    twin.set_venv(envs)
    twin.training = False
    return twin


def assert_matches(result, env, model, benchmark):
    bills = bills_in_a_plain_loop(
        env, lambda seen: model.predict(seen, deterministic=True)[0], benchmark.episodes.seeds
    )
    np.testing.assert_allclose(result.episode_bills, bills, atol=1e-5)


def stack_frames(envs):
    return VecFrameStack(envs, 3)


def rescale(env):
    return RescaleAction(env, np.float32(0), np.float32(1))


def negate(env):
    return TransformAction(env, np.negative, env.action_space)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_an_attached_vec_normalize_is_applied_once_and_left_alone(benchmark, algorithm):
    normaliser = VecNormalize(SB3VecEnv(SITE, 2))
    model, plain = trained(normaliser, algorithm), frozen(normaliser, DummyVecEnv([make]))
    inner = normaliser.venv
    for policy in (model, model.predict, functools.partial(model.predict, deterministic=True)):
        assert_matches(benchmark.score(policy), plain, model, benchmark)
    for wrappers in ([normaliser], [VecNormalize], [VecMonitor], [lambda envs: frozen(normaliser, envs)]):
        assert_matches(benchmark.with_wrappers(wrappers).score(model), plain, model, benchmark)
    assert (normaliser.training, normaliser.venv) == (True, inner)
    np.testing.assert_equal(vars(normaliser.obs_rms), vars(plain.obs_rms))
    np.testing.assert_equal(vars(normaliser.ret_rms), vars(plain.ret_rms))
    assert abs(benchmark.score(model.policy).bill - benchmark.score(model).bill) > 0.01
    by_hand = benchmark.with_wrappers([normaliser])
    maps = [plots.action_map(model, each, 1).axes[0].collections[0].get_array() for each in (benchmark, by_hand)]
    np.testing.assert_allclose(*maps, atol=1e-4)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_loaded_model_needs_its_statistics(benchmark, algorithm, tmp_path):
    normaliser = VecNormalize(DummyVecEnv([make]))
    trained(normaliser, algorithm).save(tmp_path / "model")
    normaliser.save(tmp_path / "statistics.pkl")
    model = algorithm.load(tmp_path / "model")
    for wrappers in ([], [VecMonitor]):
        with pytest.raises(PolicyError, match=r"VecNormalize\.load"):
            benchmark.with_wrappers(wrappers).score(model)
    with pytest.raises(PolicyError, match="no statistics"):
        benchmark.with_wrappers([VecNormalize]).score(model)
    with pytest.raises(PolicyError, match="no statistics"):
        benchmark.score(algorithm.load(tmp_path / "model", VecNormalize(DummyVecEnv([make]))))
    load = functools.partial(VecNormalize.load, tmp_path / "statistics.pkl")
    for wrap in (load, lambda env: load(DummyVecEnv([lambda: env]))):
        result = benchmark.with_wrappers([wrap]).score(model)
        assert_matches(result, frozen(normaliser, DummyVecEnv([make])), model, benchmark)
    if algorithm is PPO:
        with pytest.warns(UserWarning, match="trained under a VecNormalize"):
            benchmark.score(PPO.load(tmp_path / "model", make()))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_model_that_needs_no_wrappers_is_scored_without_a_word(benchmark, algorithm, tmp_path):
    rewards_only = VecNormalize(DummyVecEnv([lambda: TransformReward(make(), np.tanh)]), norm_obs=False)
    model = trained(rewards_only, algorithm)
    model.save(tmp_path / "model")
    for policy in (model, algorithm.load(tmp_path / "model")):
        assert_matches(benchmark.score(policy), make(), model, benchmark)


@pytest.mark.parametrize("normalised_first", [False, True])
def test_an_attached_vec_normalize_keeps_its_place_beside_a_frame_stack(benchmark, normalised_first):
    if normalised_first:
        model = trained(stack_frames(VecNormalize(SB3VecEnv(SITE, 2))))
        plain = stack_frames(frozen(model.get_vec_normalize_env(), DummyVecEnv([make])))
    else:
        model = trained(VecNormalize(stack_frames(SB3VecEnv(SITE, 2))))
        plain = frozen(model.get_vec_normalize_env(), stack_frames(DummyVecEnv([make])))
    with pytest.raises(PolicyError, match=r"VecFrameStack.*wrappers=\["):
        benchmark.score(model)
    assert_matches(benchmark.with_wrappers([stack_frames]).score(model), plain, model, benchmark)


def test_gymnasiums_wrappers_take_the_statistics_of_the_attached_environment(benchmark):
    env = rescale(NormalizeObservation(make()))
    model = trained(env)
    with pytest.raises(PolicyError, match=r"wrappers=\["):
        benchmark.score(model)
    count = env.env.obs_rms.count
    result = benchmark.with_wrappers([NormalizeObservation, rescale]).score(model)
    assert (env.env.obs_rms.count, env.env.update_running_mean) == (count, True)
    env.env.update_running_mean = False
    assert_matches(result, env, model, benchmark)
    with pytest.raises(PolicyError, match="come first"):
        benchmark.with_wrappers([VecMonitor, rescale]).score(model)


@pytest.mark.parametrize("vectorise", [DummyVecEnv, functools.partial(SubprocVecEnv, start_method="fork")])
def test_a_wrapper_that_the_spaces_do_not_show_is_found_in_the_attached_environment(benchmark, vectorise):
    envs, callback = vectorise([lambda: negate(make())]), RegretCallback(episodes=6, wrappers=[negate])
    model = trained(envs, callback=callback)
    with pytest.raises(PolicyError, match="TransformAction, which would be left out"):
        benchmark.score(model)
    assert callback.history[-1][2] == score(model, SITE, 6, purpose="tuning", wrappers=[negate]).score
    envs.close()
    assert_matches(benchmark.with_wrappers([negate]).score(model), negate(make()), model, benchmark)


def test_a_wrapper_of_unknown_effect_is_named(benchmark):
    class Mine(gym.Wrapper):
        pass

    with pytest.warns(UserWarning, match="Mine, which was left out"):
        assert "Mine" in str(benchmark.score(trained(Mine(make()))))
    with pytest.warns(UserWarning, match="as well as Mine"):
        benchmark.with_wrappers([Mine]).score(trained(VecNormalize(SB3VecEnv(SITE))))


def test_a_discrete_model_needs_its_own_number_of_actions(benchmark):
    model = trained(make(discrete_actions=9), DQN)
    for options in ({}, {"discrete_actions": 21}):
        with pytest.raises(PolicyError, match="discrete_actions=9"):
            score(model, SITE, 6, **options)
    assert_matches(score(model, SITE, 6, discrete_actions=9), make(discrete_actions=9), model, benchmark)


def test_a_recurrent_model_keeps_its_memory_under_wrappers(benchmark):
    model, memory = trained(rescale(make()), RecurrentPPO), {}

    def policy(observation):
        state = memory["state"] if observation[0] else None
        action, memory["state"] = model.predict(observation, state, deterministic=True)
        return action

    bills = bills_in_a_plain_loop(rescale(make()), policy, benchmark.episodes.seeds)
    np.testing.assert_allclose(benchmark.with_wrappers([rescale]).score(model.predict).episode_bills, bills, atol=1e-5)


@pytest.mark.parametrize("native", [False, True])
def test_the_callback_scores_the_task_that_is_trained_on(native):
    options = {"discrete_actions": 5, "hide_peak": True, "battery": {"max_charge_kw": 1.0}}
    callback = RegretCallback(episodes=6)
    model = trained(SB3VecEnv(SITE, 2, **options) if native else make(**options), callback=callback)
    tuning = Benchmark(SITE, 6, purpose="tuning", **options)
    bills = bills_in_a_plain_loop(
        make(**options), lambda seen: model.predict(seen, deterministic=True)[0], tuning.episodes.seeds
    )
    assert callback.history[-1][1] == pytest.approx((bills - tuning.reference_bills).mean())


def test_the_callback_follows_statistics_that_are_still_moving():
    env, callback = (
        NormalizeObservation(make()),
        RegretCallback(every_steps=16, episodes=6, wrappers=[NormalizeObservation]),
    )
    model = trained(env, callback=callback)
    env.update_running_mean = False
    tuning = Benchmark(SITE, 6, purpose="tuning")
    bills = bills_in_a_plain_loop(env, lambda seen: model.predict(seen, deterministic=True)[0], tuning.episodes.seeds)
    assert callback.history[-1][1] == pytest.approx((bills - tuning.reference_bills).mean(), abs=1e-5)


def test_the_callback_refuses_before_any_training():
    model = PPO("MlpPolicy", rescale(make()))
    with pytest.raises(PolicyError, match=r"wrappers=\["):
        model.learn(64, RegretCallback(episodes=6))
    assert model.num_timesteps == 0
    with pytest.raises(ValueError, match="cannot find a battery"):
        PPO("MlpPolicy", "Pendulum-v1").learn(64, RegretCallback())
    with pytest.raises(ValueError, match="environments differ"):
        trained(DummyVecEnv([make, lambda: make(start={"energy_kwh": 0.5})]), callback=RegretCallback())


def test_a_reused_callback_logs_every_point(tmp_path):
    callback = RegretCallback(every_steps=16, episodes=6)
    model = trained(make(), callback=callback)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(32, callback)
    model.learn(32, callback, reset_num_timesteps=False)
    assert [steps for steps, *_ in callback.history] == [16, 32, 48, 64, 64, 16, 32, 32, 48, 64, 64]
    logged = pd.read_csv(tmp_path / "progress.csv")["battbench/regret"].dropna()
    assert logged.tolist() == pytest.approx([regret for _, regret, _ in callback.history[5:]])


@pytest.mark.parametrize("limit", [None, 5])
def test_the_adapter_gives_vec_monitor_what_a_dummy_vec_env_does(limit):
    keys = ("bill", "peak_kw")
    ours = VecMonitor(SB3VecEnv(SITE, 2, max_episode_steps=limit), info_keywords=keys)
    oracle = VecMonitor(DummyVecEnv([lambda: make(max_episode_steps=limit)] * 2), info_keywords=keys)
    oracle.seed(ours.seed(0)[0])
    np.testing.assert_array_equal(ours.reset(), oracle.reset())
    episodes = 0
    for _ in range(25):
        (*arrays, infos), (*expected_arrays, expected) = (envs.step(np.full((2, 1), 0.3)) for envs in (ours, oracle))
        for pair in zip(arrays, expected_arrays, strict=True):
            np.testing.assert_allclose(*pair, rtol=1e-6)
        if ended := expected[1].pop("episode", None):
            episodes += 1
            assert infos[1].pop("episode") | {"t": 0} == pytest.approx(ended | {"t": 0}, rel=1e-5)
        np.testing.assert_equal({"TimeLimit.truncated": False, **infos[1]}, expected[1])
    assert episodes == 25 // (limit or SITE.steps)


@pytest.mark.parametrize("mode", ["rgb_array", "ansi"])
def test_the_adapter_renders(mode):
    envs, single = SB3VecEnv(SITE, 2, render_mode=mode), make(render_mode=mode)
    single.reset(seed=envs.seed(0)[0])
    envs.reset()
    envs.step(np.array([[0.5], [-0.5]]))
    single.step([0.5])
    both, first = VecMonitor(envs).render(), single.render()
    np.testing.assert_equal(both[: len(first)], first)
    assert len(both) >= 2 * len(first)
