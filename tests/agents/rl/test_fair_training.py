"""What training refuses, or says, so that a score means what it seems to."""

from dataclasses import replace

import pytest
from market_site import invented_prices, market_site
from sites import random_scenario

from agents.recipes import ALGORITHMS, DAY, PLAIN_DAY, recipe_for
from agents.roster import LEARNERS
from batt_env import load_scenario
from dp_baseline import score

pytest.importorskip("stable_baselines3")
from agents.rl import SB3VecEnv, TrainedAgent, train

SITE = random_scenario(1, steps=6)
BRIEF = replace(PLAIN_DAY["ppo"], steps=16, num_envs=2, keywords={"n_steps": 8, "batch_size": 8})


def test_each_learner_has_a_recipe():
    assert set(LEARNERS) == set(ALGORITHMS)


def test_replayed_prices_are_refused_for_training_and_named_by_its_environment():
    with pytest.raises(ValueError, match="replayed prices are held out for scoring, not for training"):
        train("ppo", market_site(1), recipe=BRIEF, prices=invented_prices(14))
    with pytest.warns(UserWarning, match="replayed prices are held out"):
        SB3VecEnv(market_site(1), prices=invented_prices(14))


def test_a_mix_with_a_test_site_is_warned_of():
    with pytest.warns(UserWarning, match=r"test sites \[2\]"):
        train("ppo", "sydney_homes", recipe=BRIEF, site=[1, 2], step_minutes=60)


def test_forecasts_make_a_plain_recipes_agent_aided(tmp_path):
    with pytest.warns(UserWarning, match="this agent is aided"):
        train("ppo", SITE, track="plain", recipe=BRIEF, forecast_steps=2).save(tmp_path / "agent.npz")
    assert TrainedAgent.load(tmp_path / "agent.npz").track == "aided"
    with pytest.warns(UserWarning, match="declared plain, but is on the aided track: forecast_steps"):
        assert score(lambda observation: 0.0, SITE, 2, track="plain", forecast_steps=2).track == "aided"


def test_on_two_peaks_no_recipe_aims_at_one_draw():
    two_peaks = load_scenario("plant_two_peaks")
    actions = {name: recipe_for(name, two_peaks).action for name in ("sac", "td3", "recurrent_ppo", "dqn", "bc")}
    assert actions == {"sac": "rule", "td3": "rule", "recurrent_ppo": "rule", "dqn": "power", "bc": "power"}
    with pytest.raises(ValueError, match="heeds no running peak"):
        train("ppo", two_peaks, recipe=replace(DAY["ppo"], action="draw"))
