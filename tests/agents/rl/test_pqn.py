from dataclasses import replace

import numpy as np
import pytest
from sites import random_scenario

from agents.recipes import DAY
from batt_env.simulation.options import Options
from batt_env.task import Task
from dp_baseline import Benchmark

pytest.importorskip("stable_baselines3")
pytest.importorskip("optax")

from agents.rl import TrainedAgent, critic_in_dollars, train
from agents.rl.compiled.arena import Arena
from agents.rl.compiled.pqn import PQN, lambda_returns
from agents.rl.interface import Interface


def test_a_lambda_return_is_the_weighted_mean_of_the_n_step_returns():
    rewards, next_values = np.random.default_rng(0).normal(size=(2, 6)).astype(np.float32)
    discounts = np.array([0.9, 0.9, 0.0, 0.9, 0.9, 0.9], np.float32)
    for start, found in enumerate(lambda_returns(rewards, discounts, next_values, 0.7)):
        reach = np.cumprod([1, *discounts[start:]])
        n_step = np.cumsum(reach[:-1] * rewards[start:]) + reach[1:] * next_values[start:]
        weights = 0.3 * 0.7 ** np.arange(len(n_step))
        weights[-1] /= 0.3
        assert found == pytest.approx(weights @ n_step, abs=1e-5)


def test_each_environment_restarts_once_at_times_spread_over_an_episode():
    site = random_scenario(1, steps=12)
    recipe = replace(DAY["pqn"], num_envs=8, keywords=DAY["pqn"].keywords | {"n_steps": 3})
    learner = PQN(Arena([site], Options(), recipe, Interface.fitted(Task.of(site), recipe)), recipe)
    restarts = np.array([learner._restarts(update)[0] for update in range(9)])
    assert restarts.sum(axis=0).tolist() == [1] * 8
    assert restarts.sum(axis=1).tolist() == [2] * 4 + [0] * 5


@pytest.mark.long
def test_on_a_short_task_its_saved_values_are_the_answer_keys(tmp_path):
    site = random_scenario(1, steps=6)
    keywords = {"n_steps": 6, "batch_size": 128, "n_epochs": 2, "q_lambda": 0.3, "last_epsilon": 0.2}
    recipe = replace(DAY["pqn"], steps=200_000, num_envs=64, learning_rate=3e-3, gamma=0.9)
    recipe = replace(recipe, keywords=recipe.keywords | keywords)
    train("pqn", site, recipe=recipe, discrete_actions=5).save(tmp_path / "pqn.npz")
    agent = TrainedAgent.load(tmp_path / "pqn.npz")
    benchmark = Benchmark(site, 200, discrete_actions=5, gamma=0.9)
    found = benchmark.critic_error(critic_in_dollars(agent, site), agent)
    of_zero = benchmark.critic_error(lambda observations, actions: np.zeros(len(observations)), agent)
    assert found.error < 0.15 * of_zero.error
    assert found.action_regret < 0.1 * of_zero.action_regret
