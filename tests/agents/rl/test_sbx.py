import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from sites import V0, play, random_scenario

from agents.recipes import DAY

pytest.importorskip("stable_baselines3")
from agents.rl import TrainedAgent, critic_in_dollars, train

SITE = random_scenario(1, steps=8)


def own_values(policy, inputs, actions):
    """The mean of SBX's two critics, by its own code."""
    if hasattr(policy, "qf1_state"):
        both = [each.apply_fn(each.params, inputs, actions) for each in (policy.qf1_state, policy.qf2_state)]
        return np.mean(both, axis=(0, 2))
    state = policy.qf_state
    return np.mean(state.apply_fn({"params": state.params, "batch_stats": state.batch_stats}, inputs, actions), (0, 2))


@pytest.mark.long
@pytest.mark.parametrize("algorithm", ["tqc", "crossq"])
def test_a_saved_agent_acts_and_values_as_sbxs_own_model(algorithm, tmp_path, monkeypatch):
    pytest.importorskip("sbx")
    from agents.rl import sbx

    models = []
    make = sbx.model_for
    monkeypatch.setattr(sbx, "model_for", lambda *arguments: models.append(make(*arguments)) or models[0])
    recipe = replace(DAY[algorithm], steps=2000, keywords=DAY[algorithm].keywords | {"learning_starts": 200})
    train(algorithm, SITE, recipe=recipe, track="plain").save(tmp_path / "agent.npz")
    agent = TrainedAgent.load(tmp_path / "agent.npz")
    (model,) = models
    normaliser = model.get_vec_normalize_env()
    observations = play(gym.make(V0, scenario=SITE), lambda _: [0.3])["observations"]
    inputs = normaliser.normalize_obs(observations)
    actions, _ = model.predict(inputs, deterministic=True)
    assert actions.std() > 0.01
    np.testing.assert_allclose(agent.predict(observations)[0], actions, atol=1e-4)
    expected = normaliser.unnormalize_reward(own_values(model.policy, inputs, actions))
    np.testing.assert_allclose(critic_in_dollars(agent, SITE)(observations, actions), expected, rtol=1e-3, atol=1e-4)


def test_without_sbx_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sbx", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[sbx\]"'):
        train("tqc", SITE)
