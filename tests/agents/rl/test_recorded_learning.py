"""Learning from recorded days."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from recorded_site import FIRST_LATER_DAY, METER, fitted
from sites import V0, bills_in_a_plain_loop

from agents.aids.alone import AidAlone
from agents.recipes import DAY, LONG
from batt_env import functional
from batt_env.simulation.options import Options
from dp_baseline import Benchmark, PolicyError
from dp_baseline.episodes import Episodes
from experiments.cli import main
from experiments.report.entry_file import EntryFile

pytest.importorskip("stable_baselines3")
pytest.importorskip("optax")

import jax
import jax.numpy as jnp

from agents.rl import TrainedAgent, train
from agents.rl.compiled.recorded import RecordedGradient
from agents.rl.compiled.varied_days import Variety, varied_days

EARLIER = {"recorded": "earlier", "history": True}
STEPS = 200_000


@pytest.fixture(scope="module")
def site():
    return fitted()


@pytest.fixture(scope="module")
def agent(site):
    return train("jax_recorded", site, STEPS, **EARLIER)


def test_it_learns_and_is_scored_as_a_plain_loop_plays_it(site, agent, tmp_path):
    assert agent.curve[-1][1] < agent.curve[0][1]
    agent.save(tmp_path / "agent.npz")
    benchmark = Benchmark(site, recorded="later", history=True)
    result = benchmark.score(TrainedAgent.load(tmp_path / "agent.npz"))
    assert (result.track, result.flagged) == ("aided", False)
    assert 0.7 < result.score < 1
    env = gym.make(V0, scenario=site, recorded="later", history=True)
    bills = bills_in_a_plain_loop(env, lambda seen: agent.predict(seen)[0], benchmark.episodes.seeds)
    np.testing.assert_allclose(result.episode_bills, bills, atol=1e-4)
    with pytest.raises(PolicyError, match="history"):
        Benchmark(site, recorded="later").score(agent)


def test_its_aid_alone_plays_as_the_learner_would_with_its_first_outputs(site, agent):
    def untrained(seen):
        return agent.interface.actions(np.array([[-0.2, -0.2, 0.8]]), seen[None])[0]

    benchmark = Benchmark(site, recorded="later", history=True)
    env = gym.make(V0, scenario=site, recorded="later", history=True)
    bills = bills_in_a_plain_loop(env, untrained, benchmark.episodes.seeds)
    np.testing.assert_allclose(benchmark.score(AidAlone("history", site)).episode_bills, bills, atol=1e-4)


def test_training_bills_what_the_environment_does(site, agent):
    learner = RecordedGradient([site], Options(**EARLIER), agent.recipe, agent.interface, 0)
    modules = [*agent.network.mlp_extractor.policy_net[::2], agent.network.action_net]
    actor = [(jnp.array(each.weight.detach().numpy().T), jnp.array(each.bias.detach().numpy())) for each in modules]
    episodes = Episodes(site, 7, 0, "tuning", **EARLIER)
    chosen = jnp.array([seed % 7 for seed in episodes.seeds])
    rewards = jax.jit(learner.play)(actor, functional.make_params(site, jnp, **EARLIER), chosen)[0]
    np.testing.assert_allclose(-rewards.sum(axis=0), episodes.play(agent).bills, rtol=1e-3)


def test_changing_the_later_days_changes_no_weight(agent):
    altered = METER.copy()
    altered[FIRST_LATER_DAY:] *= 3
    again = train("jax_recorded", fitted(altered), STEPS, **EARLIER)
    for name, weights in agent.network.state_dict().items():
        np.testing.assert_array_equal(again.network.state_dict()[name], weights)


def test_it_acts_alike_whichever_model_was_fitted(site, agent):
    chain = fitted(model="chain")
    names = gym.make(V0, scenario=chain, **EARLIER).unwrapped.observation_names
    moved = replace(agent, interface=agent.interface.at_site(chain).replace(observation_names=names))
    bills = [Episodes(each, 3, 0, "tuning", **EARLIER).play(who).bills for each, who in ((site, agent), (chain, moved))]
    np.testing.assert_allclose(*bills, rtol=1e-4)


def test_with_no_variety_made_up_weeks_are_the_sites_own(site):
    same = Variety(size_spread=0, week_spread=0, shift_hours=0, blend_chance=0)
    days = varied_days([site], same, 10_000, np.random.default_rng(0))
    weeks_kw = METER.load_kw[:FIRST_LATER_DAY][: 7 * site.steps].to_numpy(np.float32).reshape(7, -1)
    made_kw = days.readings[days.first_rows[:, None] + np.arange(site.steps), 0]
    assert {each.tobytes() for each in made_kw} == {each.tobytes() for each in weeks_kw}


@pytest.mark.parametrize("algorithm", ["ppo", "bc"])
def test_other_learners_train_on_recorded_days_with_their_history(site, algorithm):
    keywords = {"ppo": {"n_steps": 16, "batch_size": 32}, "bc": {"batch_size": 8, "rounds": 2, "updates": 2}}[algorithm]
    recipe = replace(LONG[algorithm], steps=64, num_envs=2, keywords=keywords)
    agent = train(algorithm, site, recipe=recipe, **EARLIER)
    usual_now = agent.interface.mean[agent.observation_names.index("history_usual_now")]
    unit_kw = gym.make(V0, scenario=site).unwrapped.simulator.observer.power_unit_kw
    assert usual_now * unit_kw == pytest.approx((METER.load_kw - METER.solar_kw).mean(), rel=0.1)


@pytest.mark.parametrize(
    ("algorithm", "keywords", "cause"),
    [
        ("jax_recorded", {}, "history=True"),
        ("jax_recorded", EARLIER | {"hide_peak": True}, "running peak"),
        ("jax_recorded", {"recorded": "later", "history": True}, "held out for scoring"),
        ("jax_ppo", {"recorded": "earlier"}, "use jax_recorded"),
        ("ppo", EARLIER | {"recipe": DAY["jax_recorded"]}, "goes with jax_recorded"),
    ],
)
def test_what_cannot_train_is_refused(site, algorithm, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        train(algorithm, site, **keywords)


@pytest.mark.long
def test_compare_trains_on_the_earlier_days_and_scores_on_the_later(site, tmp_path):
    site.save(tmp_path / "site.json")
    flags = ["--agents", "jax_recorded", "--quick", "--workers", "1", "--out", str(tmp_path)]
    assert main(["compare", "--env", f"{tmp_path / 'site.json'}+replay+history", *flags]) == 0
    assert "jax_recorded" in (tmp_path / "report.html").read_text()


def test_an_entry_with_history_has_only_the_replayed_column(site_files, tmp_path, monkeypatch):
    monkeypatch.setattr("batt_env.families.Family.test_sites", (2, 5))
    (tmp_path / "holds_the_cap.py").write_text(
        "def make(env):\n"
        "    assert env.unwrapped.scenario.recording is None\n"
        "    load, cap = map(env.unwrapped.observation_names.index, ('load', 'history_cap_high'))\n"
        "    return lambda seen: (seen[cap] - seen[load]) * 10 / 3\n"
    )
    flags = [
        "--track",
        "plain",
        "--steps",
        "0",
        "--policy",
        f"{tmp_path / 'holds_the_cap.py'}:make",
        "--out",
        str(tmp_path),
    ]
    assert main(["entry", "--task", "homes+history", *flags]) == 0
    entry = EntryFile.load(tmp_path / "homes-my_agent-plain.json")
    assert ([each.name for each in entry.columns], entry.options) == (["homes, replayed"], {"history": True})
