import gymnasium as gym
import numpy as np
import pytest
from market_site import market_site
from real_time_site import spot_site
from sites import V0, play

from agents import aids
from dp_baseline import Benchmark

pytest.importorskip("stable_baselines3")
from agents.rl import SB3VecEnv, train


def test_the_idle_cost_is_refunded_at_each_episodes_own_prices():
    scenario = market_site(1).changed(tariff={"demand_price_per_kw": 0})
    envs = SB3VecEnv(scenario, 5, wrappers=[aids.refund_idle_cost])
    envs.reset()
    for _ in range(60):
        _, rewards, _, infos = envs.step(np.zeros((5, 1)))
        np.testing.assert_allclose(rewards, 0, atol=1e-12)
    assert len({info["import_price_per_kwh"] for info in infos}) == 5
    scoring_seed = Benchmark(scenario, 1).episodes.seeds[0]
    episode = play(aids.refund_idle_cost(gym.make(V0, scenario=scenario)), lambda _: [0.0], scoring_seed)
    np.testing.assert_allclose(episode["rewards"], 0, atol=1e-12)


@pytest.mark.long
@pytest.mark.parametrize(
    ("algorithm", "steps", "site"),
    [("jax_gradient", 1_000_000, spot_site), ("jax_ppo", 1_000_000, market_site), ("ppo", 60_000, market_site)],
)
def test_a_learner_gains_from_its_training(algorithm, steps, site):
    if algorithm.startswith("jax"):
        pytest.importorskip("optax")
    agent = train(algorithm, site(2), steps)
    assert agent.curve[-1][1] < agent.curve[0][1]
    assert Benchmark(site(2), 4).score(agent, diagnose=False).score > 0.2
