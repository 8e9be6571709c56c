import gymnasium as gym
import numpy as np
import pytest
from sites import V0, idle_net_load_kw, path_optimum, play, random_scenario

from dp_baseline import Benchmark, Resolution, solve
from dp_baseline.episodes import Episodes


def test_the_deterministic_day_reaches_the_lp_optimum():
    benchmark = Benchmark("BatteryDemandChargeDeterministic-v0", episodes=2)
    assert benchmark.hindsight().bill == pytest.approx(1.0952194, abs=1e-7)
    assert 0 <= benchmark.reference_bills[0] - 1.0952194 < 0.001
    assert np.abs(benchmark.score(benchmark.optimum).first_episode["battery_kw"][:20]).max() < 1e-5  # no chatter


@pytest.mark.long
def test_v0_stays_close_to_hindsight_over_20000_episodes(v0_optimum):
    benchmark = Benchmark(V0, episodes=20_000, optimum=v0_optimum)
    gaps = benchmark.reference_bills - benchmark.hindsight().episode_bills
    assert gaps.min() > -1e-7
    assert gaps.mean() <= 0.0180
    assert benchmark.idle_bills.mean() == pytest.approx(2.0373, abs=0.005)
    assert benchmark.score(v0_optimum).peak_kw == pytest.approx(0.68, abs=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_hindsight_matches_an_independent_lp(seed):
    scenario = random_scenario(seed, charges=seed % 4)
    episodes = Episodes(scenario, 3, 0, "scoring")
    expected = [path_optimum(scenario, idle_net_load_kw(scenario, each)) for each in episodes.seeds]
    np.testing.assert_allclose(episodes.play_hindsight().bills, expected, atol=1e-6)


def test_single_observations_and_batches_agree(v0_optimum):
    env = gym.make(V0)
    observations = play(env, lambda observation: v0_optimum.predict(observation)[0], seed=0)["observations"]
    actions, state = v0_optimum.predict(observations)
    values = v0_optimum.value(observations)
    assert state is None
    assert all(action in env.action_space for action in actions)
    assert values[-1] == 0
    for step in (0, 17, 33):
        np.testing.assert_array_equal(v0_optimum.predict(observations[step])[0], actions[step])
        assert v0_optimum.value(observations[step]) == pytest.approx(values[step], abs=1e-12)
        assert v0_optimum.q_value(observations[step], actions[step]) == pytest.approx(values[step], abs=1e-6)
    for action in np.linspace(-1.5, 1.5, 31):
        assert (v0_optimum.q_value(observations, action) <= values + 3e-4).all()


def test_q_is_the_reward_plus_the_mean_next_value(v0_optimum):
    env = gym.make(V0)
    observation, _ = env.reset(seed=0)
    for _ in range(30):
        observation = env.step([0.1])[0]
    model, rng = env.unwrapped.scenario.weather, np.random.default_rng(0)
    columns = [k for k, name in enumerate(env.unwrapped.observation_names) if name.startswith("weather")]
    following, reward, *_ = env.step([0.7])
    noise = rng.normal(size=(4000, 3))
    weather = observation[columns] @ np.array(model.A).T + np.vstack([noise, -noise]) @ np.array(model.B).T
    followers, names = np.tile(following, (8000, 1)), env.unwrapped.observation_names
    followers[:, columns] = weather
    solar = env.unwrapped.scenario.solar
    followers[:, names.index("solar")] = np.clip(solar.mean_kw[31] + solar.std_kw[31] * weather[:, 0], 0, 5) / 4.0293
    assert v0_optimum.q_value(observation, [0.7]) == pytest.approx(
        reward + v0_optimum.value(followers).mean(), abs=1e-3
    )


def test_threads_and_checkpoints_leave_the_answer_alone():
    scenario, resolution = (
        random_scenario(2, steps=60),
        Resolution(energy_nodes=129, peak_nodes=33, weather_nodes=(11,)),
    )
    roomy, tight = (
        solve(scenario, resolution, threads=1, cache=False),
        solve(scenario, resolution, threads=2, memory_gb=0.007),
    )
    observations = play(gym.make(V0, scenario=scenario), lambda observation: [0.2], seed=0)["observations"]
    shuffled = np.random.default_rng(0).permutation(observations)
    np.testing.assert_array_equal([tight.value(each) for each in shuffled], roomy.value(shuffled))


def test_a_forked_child_works_after_a_solve(v0_optimum):
    envs = gym.make_vec(V0, 2, "async")
    observations, _ = envs.reset(seed=0)
    assert envs.step(v0_optimum.predict(observations)[0])[1].max() < 0
    envs.close()


def test_bad_requests_are_named(v0_optimum):
    with pytest.raises(ValueError, match="observations of 12 numbers"):
        v0_optimum.value(np.zeros(5))
    with pytest.raises(ValueError, match="NaN"):
        v0_optimum.predict(np.full(12, np.nan))
    with pytest.raises(ValueError, match="shape"):
        v0_optimum.q_value(np.zeros((3, 12)), np.zeros(2))
    with pytest.raises(ValueError, match="above memory_gb"):
        solve("phoenix_day", Resolution(energy_nodes=60_001, peak_nodes=4001, weather_nodes=(21, 5, 5)))
    with pytest.raises(ValueError, match="up to two demand charges.*has 3"):
        solve(random_scenario(0, charges=3))
