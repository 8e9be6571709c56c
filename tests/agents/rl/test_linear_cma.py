from dataclasses import replace

import numpy as np
import pytest
from sites import V0, random_scenario

from agents.recipes import DAY
from batt_env.vector_env import BatteryVectorEnv
from dp_baseline import score
from dp_baseline.seeds import first_seed

pytest.importorskip("stable_baselines3")
from agents.rl import train
from agents.rl.linear_cma import _policies

SITE = random_scenario(1, steps=8)
RECIPE = replace(DAY["linear_cma"], steps=2000, num_envs=2, keywords={"candidates": 6, "first_deviation": 0.2})


def test_it_learns_the_day(v0_optimum):
    agent = train("linear_cma", V0, track="plain")
    assert score(agent, V0, 200, optimum=v0_optimum).score > 0.7


def test_the_saved_network_acts_as_the_candidate_at_the_mean():
    agent = train("linear_cma", SITE, recipe=RECIPE)
    layer = agent.network.action_net
    mean = np.append(layer.weight.detach().numpy(), layer.bias.item())
    observations, _ = BatteryVectorEnv(20, scenario=SITE, random_start=True).reset(seed=0)
    shares = _policies(agent, mean[None])(observations)
    assert shares.std() > 0
    np.testing.assert_allclose(agent.predict(observations)[0][:, 0], shares, atol=1e-5)


def test_candidates_share_each_sites_episode_and_no_generation_repeats_one(monkeypatch):
    resets = []
    reset = BatteryVectorEnv.reset

    def noting(envs, *, seed):
        resets.append(
            np.reshape([(each.name, str(own)) for each, own in zip(envs.scenarios, seed, strict=True)], (6, -1, 2))
        )
        return reset(envs, seed=seed)

    monkeypatch.setattr(BatteryVectorEnv, "reset", noting)
    train("linear_cma", "sydney_homes", recipe=RECIPE, site=[0, 1], days=1, step_minutes=60)
    assert all((each == each[0]).all() and len(set(each[0, :, 0])) == 2 for each in resets)
    seeds = [int(seed) for each in resets for seed in each[0, :, 1]]
    assert seeds == list(range(first_seed("training", 0), first_seed("training", 0) + 2 * (2000 // (12 * 24))))


def test_the_seed_fixes_it_and_numpys_generator_is_left_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again, other = (train("linear_cma", SITE, seed=seed, recipe=RECIPE).curve for seed in (3, 3, 4))
    assert first == again != other
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"shaping": True}, "no aids"),
        ({"network": {"net_arch": [8]}}, "no hidden layer"),
        ({"keywords": {"candidates": 1, "first_deviation": 0.1}}, "4 or more candidates"),
    ],
)
def test_a_recipe_that_it_would_not_heed_is_refused(changes, cause):
    with pytest.raises(ValueError, match=cause):
        train("linear_cma", SITE, recipe=replace(RECIPE, **changes))
