import subprocess
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from sites import V0, play, random_scenario

from agents import aids
from agents.recipes import DAY, LONG
from batt_env import functional
from batt_env.simulation.options import Options
from batt_env.task import Task
from dp_baseline import score

pytest.importorskip("stable_baselines3")
pytest.importorskip("optax")

import jax

from agents.rl import train
from agents.rl.agent import new_network
from agents.rl.compiled.arena import Arena
from agents.rl.compiled.network import forward, new_layers
from agents.rl.compiled.ppo import PPO
from agents.rl.interface import Interface
from agents.rl.layers import copy_into

SITE = random_scenario(4, steps=10, charges=2)
RECIPE = replace(LONG["jax_ppo"], stagger=False)


def arena_for(recipe, options=None):
    options = options or Options()
    return Arena([SITE], options, recipe, Interface.fitted(Task.of(SITE, **dict(options)), recipe))


@pytest.mark.parametrize(("action", "hide_peak"), [("rule", False), ("rule", True), ("draw", False)])
def test_the_learners_meet_what_the_public_wrappers_give(action, hide_peak):
    recipe = replace(RECIPE, action=action)
    arena = arena_for(recipe, Options(hide_peak=hide_peak))
    env = gym.make(V0, scenario=SITE, hide_peak=hide_peak)
    for wrapper in aids.wrappers_of(recipe):
        env = wrapper(env)
    outputs = np.random.default_rng(0).uniform(-1, 1, (SITE.steps, *env.action_space.shape))
    coming = iter(outputs)
    episode = play(env, lambda observation: next(coming), 7)
    noise = functional.seeded_noise(functional.make_params(SITE), [7])
    state, step, inputs = arena.reset(jax.random.key(0), 1), jax.jit(arena.step), jax.jit(arena.inputs)
    for t in range(SITE.steps):
        np.testing.assert_allclose(inputs(state)[0, 0], arena.interface.scaled(episode["observations"][t]), atol=1e-3)
        state, reward, _ = step(state, outputs[t][None, None], noise[t][None])
        assert reward[0, 0] == pytest.approx(episode["rewards"][t], abs=1e-5)


def test_leaving_out_scale_reward_changes_the_rewards_alone():
    whole, without = arena_for(RECIPE), arena_for(replace(RECIPE, scaling="generic_rewards"))
    without.learn_scales(jax.random.key(0))
    assert without.interface == whole.interface
    step = (whole.reset(jax.random.key(0), 1), np.ones((1, 1, 4)), whole.noise(jax.random.key(0), 1, 1)[0])
    first, second = (jax.jit(each.step)(*step)[1].item() for each in (whole, without))
    assert first != pytest.approx(second, rel=0.1)


@pytest.mark.parametrize("activation", ["relu", "tanh", "normalised_relu"])
def test_the_saved_network_is_the_one_that_was_trained(activation):
    recipe = replace(RECIPE, network={"net_arch": [7, 5], "activation": activation})
    interface = Interface.fitted(Task.of(SITE), recipe)
    layers = new_layers(jax.random.key(0), recipe, len(interface.mean), np.zeros(4))
    layers = jax.tree.map(lambda each: each + 0.1, layers)
    network = new_network("jax_ppo", interface, recipe)
    copy_into(network, layers)
    inputs = np.random.default_rng(0).normal(size=(20, len(interface.mean))).astype(np.float32)
    expected = forward(layers, recipe, inputs).clip(-1, 1)
    np.testing.assert_allclose(network.predict(inputs, deterministic=True)[0], expected, atol=1e-5)


def test_advantages_are_those_of_stable_baselines3():
    import torch
    from stable_baselines3.common.buffers import RolloutBuffer

    recipe = replace(RECIPE, gamma=0.9)
    rng = np.random.default_rng(0)
    rewards, values, ended = rng.normal(size=(9, 4)), rng.normal(size=(10, 4)), rng.random((9, 4)) < 0.3
    space = gym.spaces.Box(-1, 1, (1,))
    buffer = RolloutBuffer(9, space, space, gae_lambda=recipe.keywords["gae_lambda"], gamma=0.9, n_envs=4)
    buffer.rewards[:], buffer.values[:], buffer.episode_starts[1:] = rewards, values[:-1], ended[:-1]
    buffer.compute_returns_and_advantage(torch.tensor(values[-1]), ended[-1])
    ours = PPO(arena_for(recipe), recipe)._advantages(*map(jax.numpy.asarray, (rewards, values, ended)))
    np.testing.assert_allclose(ours, buffer.advantages, atol=1e-5)


@pytest.mark.long
@pytest.mark.parametrize(
    ("algorithm", "track", "least"),
    [("jax_ppo", "aided", 0.7), ("jax_ppo", "plain", 0.2), ("jax_gradient", "aided", 0.9)],
)
def test_each_learns_and_is_then_scored_without_jax(algorithm, track, least, v0_optimum, tmp_path):
    agent = train(algorithm, V0, 2_000_000, track=track)
    result = score(agent, V0, 100, optimum=v0_optimum)
    assert result.score > least
    assert agent.curve[-1][1] < agent.curve[0][1] - 0.15
    assert result.track == track
    agent.save(tmp_path / "agent.npz")
    script = (
        "import sys; sys.modules['jax'] = sys.modules['optax'] = None\n"
        "from agents.rl import TrainedAgent\n"
        "from dp_baseline.episodes import Episodes\n"
        f"print(Episodes({V0!r}, 100, 0, 'scoring').play(TrainedAgent.load(sys.argv[1])).bills.mean())"
    )
    run = subprocess.run([sys.executable, "-c", script, tmp_path / "agent.npz"], capture_output=True, text=True)
    assert float(run.stdout) == pytest.approx(result.bill, abs=1e-6), run.stderr


@pytest.mark.long
def test_the_seed_fixes_the_agent():
    recipe = replace(DAY["jax_gradient"], steps=2000, num_envs=4)
    agents = [train("jax_gradient", SITE, seed=seed, recipe=recipe) for seed in (2**32 - 1, 2**32 - 1, 4)]
    first, again, other = (agent.network.action_net.weight.tolist() for agent in agents)
    assert first == again != other


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"forecast_steps": 2}, "has no forecast_steps"),
        ({"recipe": replace(RECIPE, daily_restarts=True)}, "no daily_restarts"),
        ({"recipe": replace(RECIPE, shared_weather=0)}, "shared_weather is a positive"),
    ],
)
def test_what_they_cannot_train_is_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        train("jax_ppo", SITE, **keywords)
