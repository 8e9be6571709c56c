from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sites import V0, random_scenario

from agents.recipes import DAY
from batt_env.simulation.options import Options
from batt_env.task import Task
from dp_baseline import score
from dp_baseline.episodes import Episodes

pytest.importorskip("stable_baselines3")
pytest.importorskip("optax")

import jax

from agents.rl import TrainedAgent, train
from agents.rl.agent import new_network
from agents.rl.compiled.arena import Arena
from agents.rl.compiled.evolution import Evolution, _centred_ranks
from agents.rl.fitness import pooled
from agents.rl.interface import Interface
from agents.rl.layers import copy_into

RECIPE = DAY["jax_es"]


def test_the_return_that_is_ranked_is_the_saved_agents_bill():
    site = random_scenario(4, steps=10, charges=2, stochastic=False)
    interface = Interface.fitted(Task.of(site), RECIPE)
    learner = Evolution(Arena([site], Options(), RECIPE, interface), RECIPE)
    generator = np.random.default_rng(0)
    first = learner.begin(jax.random.key(0)).weights
    weights = jax.tree.map(lambda each: each + 0.1 * generator.normal(size=each.shape), first)
    agent = TrainedAgent("jax_es", RECIPE, interface, new_network("jax_es", interface, RECIPE))
    copy_into(agent.network, weights.as_layers())
    rollout = Episodes(site, 1, 0, "tuning").play(agent)
    assert len(np.unique(rollout.battery_kw.round(3))) > 3
    assert learner._returns(weights, jax.random.key(1))[0] == pytest.approx(-rollout.bills[0], abs=1e-4)


def test_ranks_are_scipys():
    returns = np.random.default_rng(0).integers(6, size=10) * 1.0
    np.testing.assert_allclose(_centred_ranks(returns), (stats.rankdata(returns) - 5.5) / 10, atol=1e-6)


@pytest.mark.parametrize("sizes", [(1, 1, 1), (1, 1000, 1000)])
def test_one_large_loss_outweighs_small_gains_at_more_sites_whatever_their_size(sizes):
    risky, steady = pooled(np.array([[-15.0, -9.9, -9.9], [-10.0, -10.0, -10.0]]) * sizes)
    assert risky < steady


@pytest.mark.long
def test_it_learns_the_day_on_the_plain_track(v0_optimum, tmp_path):
    train("jax_es", V0, 10_000_000, track="plain").save(tmp_path / "agent.npz")
    result = score(TrainedAgent.load(tmp_path / "agent.npz"), V0, 100, optimum=v0_optimum)
    assert (result.score > 0.9, result.track) == (True, "plain")


@pytest.mark.parametrize("network", [{"net_arch": [8, 8]}, {"net_arch": [1]}, {"net_arch": [8], "activation": "relu"}])
def test_a_network_that_cannot_carry_the_linear_path_is_refused(network):
    with pytest.raises(ValueError, match="one tanh layer"):
        train("jax_es", random_scenario(1), recipe=replace(RECIPE, network=network, scaling="model"))
