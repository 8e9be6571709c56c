"""Files written in each format version must keep opening. Never regenerate those in stored/."""

import json
from pathlib import Path

import pytest

from batt_env import load_scenario
from dp_baseline.episodes import Episodes

STORED = Path(__file__).parent / "stored"


def test_a_version_1_scenario_opens_whole():
    stored = json.loads((STORED / "scenario_v1.json").read_text())
    assert stored.items() <= load_scenario(STORED / "scenario_v1.json").model_dump(mode="json").items()


@pytest.mark.parametrize(("replay", "bill"), [(False, 0.1846799), (True, 0.2195361)])
def test_a_version_1_agent_still_runs_up_the_same_bill(replay, bill):
    pytest.importorskip("stable_baselines3")
    from agents.rl import TrainedAgent

    episodes = Episodes(STORED / "scenario_v1.json", 5, 0, "scoring", replay=replay)
    assert episodes.play(TrainedAgent.load(STORED / "agent_v1.npz")).bills.mean() == pytest.approx(bill, abs=1e-5)
