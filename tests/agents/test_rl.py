import gymnasium as gym
import numpy as np
import pytest
from sites import V0, bill_from_grid_power, play, random_scenario

from dp_baseline import score

pytest.importorskip("stable_baselines3")

from agents.rl import SB3VecEnv, train
from agents.rl.shaping import ShapedRewards


def test_the_adapter_lives_the_episodes_of_a_single_env():
    envs, env = SB3VecEnv(V0, 3), gym.make(V0)
    seeds = envs.seed(4)
    envs.reset()
    for seed in (seeds[2], None):
        episode = play(env, lambda observation: [0.25], seed)
        steps = [envs.step(np.full((3, 1), 0.25)) for _ in range(48)]
        np.testing.assert_array_equal([step[1][2] for step in steps], episode["rewards"])
        assert [step[2][2] for step in steps] == [False] * 47 + [True]
        np.testing.assert_array_equal(steps[-1][3][2]["terminal_observation"], episode["observations"][-1])
    assert not set(seeds) & set(envs.seed(5))


def test_shaping_shifts_every_policys_return_by_the_same_amount():
    scenario, shifts = random_scenario(1), []
    for action in (-0.5, 0.1, 1.0):
        envs = ShapedRewards(SB3VecEnv(scenario), gamma=1.0)
        seed = envs.seed(0)[0]
        envs.reset()
        shaped = sum(envs.step(np.array([[action]]))[1][0] for _ in range(scenario.steps))
        grid_kw = play(gym.make(V0, scenario=scenario), lambda observation, action=action: action, seed)["grid_kw"]
        shifts.append(shaped / envs.scale + bill_from_grid_power(scenario, grid_kw))
    assert np.ptp(shifts) < 1e-9


def test_ppo_learns(v0_optimum):
    assert score(train("ppo", V0, 120_000), V0, 200, optimum=v0_optimum).score > 0.6
