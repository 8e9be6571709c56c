import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from sites import V0, bills_in_a_plain_loop, play, random_scenario

from agents import aids
from agents.recipes import ALGORITHMS, DAY, PLAIN_DAY, recipe_for
from agents.roster import JAX, LEARNERS, SBX
from agents.rule import reference_peaks_kw
from batt_env import load_scenario
from batt_env.simulation.observation import Observer
from dp_baseline import PolicyError, score
from dp_baseline.episodes import Episodes
from dp_baseline.scoring.player import player_for

pytest.importorskip("stable_baselines3")

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecNormalize

from agents.rl import RegretCallback, SB3VecEnv, TrainedAgent, critic_in_dollars, train
from agents.rl.agent import CLASSES, policy_keywords

SITE = random_scenario(1, steps=8).changed(start={"energy_kwh": 1.0})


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


@pytest.mark.long
def test_ppo_learns(v0_optimum):
    agent = train("ppo", V0, 120_000)
    result = score(agent, V0, 200, optimum=v0_optimum)
    assert result.score > 0.6
    assert agent.curve[-1][1] < agent.curve[0][1] - 0.1


def test_the_critic_in_dollars_undoes_the_shaping(monkeypatch):
    scenario = random_scenario(2, stochastic=False)
    agent, envs = (
        train("ppo", scenario, recipe=brief("ppo")),
        SB3VecEnv(scenario, wrappers=aids.wrappers_of(DAY["ppo"])),
    )
    envs.reset()
    shaped = np.array([envs.step(np.array([[0.2]]))[1][0] for _ in range(scenario.steps)])
    monkeypatch.setattr(agent.network, "predict_values", lambda seen: torch.tensor(shaped[::-1].cumsum()[::-1].copy()))
    episode = play(gym.make(V0, scenario=scenario), lambda observation: 0.2)
    values = critic_in_dollars(agent, scenario)(episode["observations"][:-1])
    np.testing.assert_allclose(values, episode["rewards"][::-1].cumsum()[::-1], atol=1e-5)


def test_daily_restarts_truncate_at_midnight_in_staggered_envs():
    scenario = random_scenario(1, steps=72).replace(step_hours=1.0)
    envs = SB3VecEnv(scenario, 8, stagger=True, wrappers=[aids.daily_restarts])
    assert len(set(envs.reset()[:, 0])) == 8
    for _ in range(72):
        observations, _, ended, infos = envs.step(np.ones((8, 1)))
        steps = np.rint(observations[:, 0] * 72)
        np.testing.assert_array_equal(ended, steps % 24 == 0)
        assert [info.get("TimeLimit.truncated", False) for info in infos] == list(ended & (steps > 0))
        peaks_kw = Observer(scenario).decode(observations).peaks_kw[ended & (steps > 0)]
        assert (np.abs(peaks_kw / reference_peaks_kw(scenario) - 1.05) <= 0.25).all()


def brief(algorithm, recipes=DAY):
    recipe = recipes[algorithm]
    shorter = {"learning_starts": 256, "updates": 200, "n_steps": 8 if "ppo" in algorithm else 2}
    return replace(
        recipe, steps=1024, keywords={name: shorter.get(name, value) for name, value in recipe.keywords.items()}
    )


@pytest.mark.parametrize("options", [{}, {"discrete_actions": 9, "hide_peak": True}], ids=["plain", "options"])
@pytest.mark.parametrize("algorithm", [name for name in ALGORITHMS if LEARNERS[name].library not in (JAX, SBX)])
def test_each_agent_reloads_to_the_same_bills_without_unpickling(algorithm, options, tmp_path, monkeypatch):
    agent, episodes = (
        train(algorithm, SITE, recipe=brief(algorithm), **options),
        Episodes(SITE, 20, 0, "scoring", **options),
    )
    for weights in agent.network.parameters():  # so briefly trained, it might do nothing
        weights.data += 0.3 * torch.randn_like(weights)
    agent.save(tmp_path / "agent.npz")
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.delattr(pickle, name)
    loaded = TrainedAgent.load(tmp_path / "agent.npz")
    np.testing.assert_array_equal(episodes.play(loaded).bills, episodes.play(agent).bills)
    assert (loaded.curve, loaded.recipe) == (agent.curve, agent.recipe)
    assert not np.allclose(episodes.play(agent).bills, episodes.play_idle().bills)


def test_the_seed_fixes_the_agent():
    first, again, other = (train("sac", SITE, seed=seed, recipe=brief("sac")).curve for seed in (3, 3, 4))
    assert first == again != other


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a model file was unpickled",)


def test_files_that_are_not_saved_agents_are_refused(tmp_path):
    agent = train("ppo", SITE, recipe=brief("ppo"))
    np.savez(tmp_path / "pickled.npz", description=np.array(Trap()))
    np.savez(tmp_path / "future.npz", description='{"format_version": 4}')
    (tmp_path / "cut.npz").write_bytes(agent.to_bytes()[:500])
    replace(agent, recipe=replace(agent.recipe, network={"net_arch": [10**6] * 2})).save(tmp_path / "vast.npz")
    for name, cause in (("pickled", "allow_pickle"), ("future", "upgrade"), ("cut", "zip"), ("vast", "4096 units")):
        with pytest.raises(ValueError, match=f"not a saved agent.*{cause}"):
            TrainedAgent.load(tmp_path / f"{name}.npz")


def test_the_callback_logs_the_regret_of_a_users_own_model(tmp_path):
    envs, callback = VecNormalize(SB3VecEnv(SITE, 8)), RegretCallback(SITE, every_steps=256, episodes=30)
    model = PPO("MlpPolicy", envs, n_steps=32, seed=0)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(768, callback)
    result = score(
        lambda observation: model.predict(envs.normalize_obs(observation), deterministic=True)[0],
        SITE,
        30,
        purpose="tuning",
    )
    assert [steps for steps, *_ in callback.history] == [256, 512, 768, 768]
    assert callback.history[-1][1:] == pytest.approx((result.regret, result.score), abs=1e-5)
    assert pd.read_csv(tmp_path / "progress.csv")["battbench/regret"].iloc[-1] == pytest.approx(result.regret, abs=1e-5)


def test_a_saved_agent_needs_the_options_that_it_was_trained_with(tmp_path):
    train("dqn", SITE, recipe=brief("dqn"), discrete_actions=9, hide_peak=True).save(tmp_path / "dqn.npz")
    agent = TrainedAgent.load(tmp_path / "dqn.npz")
    for options, remedy in (
        ({"hide_peak": True}, "discrete_actions=9"),
        ({"hide_peak": True, "discrete_actions": 21}, "discrete_actions=9"),
        (
            {"hide_weather": True, "discrete_actions": 9},
            "trained on observations of time, energy, load, solar, weather",
        ),
    ):
        with pytest.raises(PolicyError, match=remedy):
            score(agent, SITE, 5, **options)
    options = {"hide_peak": True, "discrete_actions": 9}
    env, seeds = gym.make(V0, scenario=SITE, **options), Episodes(SITE, 5, 0, "scoring").seeds
    bills = bills_in_a_plain_loop(env, lambda observation: agent.predict(observation)[0], seeds)
    np.testing.assert_allclose(score(agent, SITE, 5, **options).episode_bills, bills)


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_the_plain_track_is_a_users_own_training_under_vec_normalize(algorithm):
    recipe = brief(algorithm, PLAIN_DAY)
    agent = train(algorithm, SITE, recipe=recipe, seed=2)
    model = CLASSES[algorithm](
        "MlpPolicy",
        VecNormalize(SB3VecEnv(SITE, recipe.num_envs), gamma=recipe.gamma),
        learning_rate=lambda left: recipe.learning_rate * max(left, 0),
        gamma=recipe.gamma,
        policy_kwargs=policy_keywords(recipe),
        seed=2,
        **recipe.keywords,
    ).learn(recipe.steps)
    ours, theirs = (score(each, SITE, 10) for each in (agent, model))
    np.testing.assert_allclose(ours.episode_bills, theirs.episode_bills, rtol=1e-4)
    assert (ours.track, theirs.track) == ("plain", None)


@pytest.mark.parametrize("env_id", ["phoenix_day", "phoenix_month"])
def test_each_recipe_is_on_its_track(env_id):
    scenario = load_scenario(env_id)
    only_plain = {"jax_es", "linear_cma", "pqn", "tqc", "crossq"}
    assert {recipe_for(algorithm, scenario).track for algorithm in only_plain} == {"plain"}
    for algorithm in PLAIN_DAY.keys() - only_plain:
        plain, aided = (recipe_for(algorithm, scenario, track) for track in ("plain", "aided"))
        assert (plain.track, aided.track, aids.wrappers_of(plain)) == ("plain", "aided", [])
    with pytest.raises(ValueError, match="bc has no recipe on the plain track"):
        train("bc", scenario, track="plain")
    with pytest.raises(ValueError, match="on the aided track, not 'plain'"):
        train("ppo", scenario, track="plain", recipe=replace(PLAIN_DAY["ppo"], finer_clock=True))


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_with_two_demand_charges_the_aided_action_has_a_threshold_for_each(algorithm):
    scenario = random_scenario(1, steps=72, charges=2).replace(step_hours=1.0)
    envs = SB3VecEnv(scenario, wrappers=aids.wrappers_of(recipe_for(algorithm, scenario)))
    assert envs.action_space.shape == (4,)


def test_a_model_trained_under_aids_scores_only_with_them():
    wrappers = [aids.shape_reward, aids.aim_at_draw]
    model = PPO("MlpPolicy", SB3VecEnv(SITE, 4, wrappers=wrappers), n_steps=16, seed=0).learn(64)
    with pytest.raises(PolicyError, match="trained under aim_at_draw, which would be left out"):
        score(model, SITE, 5)
    result = score(model, SITE, 5, wrappers=wrappers)
    env, seeds = aids.aim_at_draw(gym.make(V0, scenario=SITE)), Episodes(SITE, 5, 0, "scoring").seeds
    bills = bills_in_a_plain_loop(env, lambda observation: model.predict(observation, deterministic=True)[0], seeds)
    np.testing.assert_allclose(result.episode_bills, bills, rtol=1e-5)
    assert (result.track, result.notes) == ("aided", ())


@pytest.mark.long
@pytest.mark.parametrize("action", ["rule", "draw"])
def test_an_agent_of_several_sites_acts_at_another_as_its_network_does_inside_the_aids(action, tmp_path):
    plant = "BatteryDemandChargePlant-v0"
    recipe = replace(brief("ppo"), action=action, finer_clock=True, steps=1)
    train("ppo", plant, recipe=recipe, site=[0, 1], step_minutes=60).save(tmp_path / "agent.npz")
    agent = TrainedAgent.load(tmp_path / "agent.npz")
    episodes = Episodes(plant, 1, 0, "scoring", site=3, step_minutes=60)
    with pytest.raises(ValueError, match="for_scenario"):
        episodes.play(agent)

    def network(seen):
        return agent.network.predict(agent.interface.scaled(seen), deterministic=True)[0]

    alone = player_for(agent, episodes).play()
    inside = player_for(network, episodes, aids.wrappers_of(recipe)).play()
    np.testing.assert_allclose(alone.battery_kw, inside.battery_kw, atol=1e-3)


@pytest.mark.parametrize("changes", [{"action": "draw"}, {"action": "rule", "finer_clock": True}])
def test_our_agent_does_not_get_its_aids_twice(changes):
    agent = train("ppo", SITE, recipe=replace(brief("ppo"), steps=1, **changes))
    wrappers = aids.wrappers_of(agent.recipe)
    result = score(agent, SITE, 5, wrappers=wrappers)
    seeds = Episodes(SITE, 5, 0, "scoring").seeds
    bills = bills_in_a_plain_loop(gym.make(V0, scenario=SITE), lambda seen: agent.predict(seen)[0], seeds)
    np.testing.assert_allclose(result.episode_bills, bills, atol=1e-5)
    with pytest.raises(ValueError, match="would get them twice"):
        score(agent, SITE, 5, wrappers=[lambda env: gym.Wrapper(wrappers[-1](env))])
