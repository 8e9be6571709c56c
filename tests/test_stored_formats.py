"""Files written in each format version must keep opening. Never regenerate those in stored/."""

import json
from pathlib import Path

import pytest

import batt_env
from batt_env import load_scenario
from batt_env.io import read_tariff
from dp_baseline import solve
from dp_baseline.episodes import Episodes
from experiments.cli import main
from experiments.profile.record import Profile
from experiments.report.entry_file import EntryFile
from experiments.report.standings import Standings
from experiments.tune.record import Record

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


def test_a_version_1_typed_tariff_opens_whole():
    tariff = read_tariff(STORED / "tariff_v1.toml").tariff(7, [False, True], 60)
    on_peak = [14 <= hour < 20 for hour in range(48)]
    assert tariff.import_price_per_kwh == tuple(0.0622 if each else 0.0412 for each in on_peak)
    assert (tariff.net_metered, tariff.demand_window_minutes) == (True, 30)
    (charge,) = tariff.demand_charges
    assert list(charge.active) == on_peak
    assert charge.cost(12) == pytest.approx(3 * 9.43 + 7 * 17.51 + 2 * 33.59)


def test_version_1_results_name_their_task_and_are_still_written_in_that_shape(tmp_path):
    stored = json.loads((STORED / "results_v1.json").read_text())
    load_scenario(stored["scenario"]).save(tmp_path / "site.json")
    flags = ["--scenario", tmp_path / "site.json", "--episodes", stored["episodes"], "--agents", "--out", tmp_path]
    assert main(["compare", *map(str, flags)]) == 0
    written = json.loads((tmp_path / "results.json").read_text())
    assert (written["format_version"], written["seeds"]) == (1, stored["seeds"])
    assert stored.keys() <= written.keys()
    assert written["versions"]["battbench"] == batt_env.__version__ != stored["versions"]["battbench"]
    for name in ("idle", "hindsight", "optimum"):
        assert stored["policies"][name].keys() <= written["policies"][name].keys()
        assert written["policies"][name]["bill"] == pytest.approx(stored["policies"][name]["bill"], abs=1e-4)


def test_a_gaussian_scenario_is_still_written_as_version_1():
    assert load_scenario(STORED / "scenario_v1.json").to_json() == (STORED / "scenario_v1.json").read_text()


def test_a_version_2_scenario_opens_whole():
    stored = json.loads((STORED / "scenario_v2.json").read_text())
    assert (stored["format_version"], bool(stored["chain"]["reader"]), bool(stored["family"])) == (2, True, True)
    assert stored.items() <= load_scenario(STORED / "scenario_v2.json").model_dump(mode="json").items()


def test_a_version_3_scenario_opens_whole():
    stored = json.loads((STORED / "scenario_v3.json").read_text())
    assert (stored["format_version"], stored["battery"]["wear_cost_per_kwh"], len(stored["notes"])) == (3, 0.02, 1)
    assert stored.items() <= load_scenario(STORED / "scenario_v3.json").model_dump(mode="json").items()


def test_a_version_2_agent_still_runs_up_the_same_bill():
    pytest.importorskip("stable_baselines3")
    from agents.rl import TrainedAgent

    agent = TrainedAgent.load(STORED / "agent_v2.npz")
    assert (agent.track, agent.recipe.action, agent.recipe.finer_clock) == ("aided", "rule", True)
    bills = Episodes(STORED / "scenario_v1.json", 5, 0, "scoring").play(agent).bills
    assert bills.mean() == pytest.approx(0.1807206, abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "name"), [(Standings, "leaderboard_v1"), (Standings, "leaderboard_v2"), (Record, "search_v1")]
)
def test_a_leaderboard_or_a_search_opens_whole(kind, name, tmp_path):
    kind.load(STORED / f"{name}.json").save(tmp_path / "again.json")
    stored = (STORED / f"{name}.json").read_text()
    renamed = stored.replace('"tuned rule"', '"rule"').replace('"dp on the chain"', '"model optimum"')
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(renamed)


def test_a_version_1_entry_opens_whole_and_takes_its_place(tmp_path, capsys):
    EntryFile.load(STORED / "entry_v1.json").save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads((STORED / "entry_v1.json").read_text())
    assert main(["entry", "--compare", str(STORED / "entry_v1.json"), "--out", str(tmp_path)]) == 0
    assert "| my PPO (entry) | plain | 30,720 | 0.193 |" in (tmp_path / "day-comparison.md").read_text()


def test_a_version_2_entry_opens_whole(tmp_path):
    entry = EntryFile.load(STORED / "entry_v2.json")
    entry.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (STORED / "entry_v2.json").read_text()
    assert (entry.format_version, len(entry.curves)) == (2, 5)


def test_a_version_4_scenario_opens_whole():
    stored = json.loads((STORED / "scenario_v4.json").read_text())
    days = (stored["earlier"]["dates"], stored["recording"]["between"]["dates"])
    assert (stored["format_version"], *map(len, days)) == (4, 21, 3)
    assert stored.items() <= load_scenario(STORED / "scenario_v4.json").model_dump(mode="json").items()


def test_a_version_3_agent_still_runs_up_the_same_bill():
    pytest.importorskip("stable_baselines3")
    from agents.rl import TrainedAgent

    episodes = Episodes(STORED / "scenario_v4.json", 1, 0, "scoring", recorded="later", history=True)
    assert episodes.play(TrainedAgent.load(STORED / "agent_v3.npz")).bills[0] == pytest.approx(14.28686, abs=1e-4)


def test_a_version_5_scenario_opens_whole_and_bills_the_same():
    stored = json.loads((STORED / "scenario_v5.json").read_text())
    assert (stored["format_version"], stored["currency"], stored["connection"]["max_import_kw"]) == (5, "EUR", 4)
    assert stored.items() <= load_scenario(STORED / "scenario_v5.json").model_dump(mode="json").items()
    both = (Episodes(STORED / "scenario_v5.json", 2, 0, "scoring", replay=replay) for replay in (False, True))
    assert [each.play_idle().bills.mean() for each in both] == pytest.approx([3.017711, 2.572008], abs=1e-6)


def test_a_version_2_typed_tariff_opens_whole():
    rates = read_tariff(STORED / "tariff_v2.toml")
    tariff = rates.tariff(1, [False], 60)
    assert (rates.currency, rates.market) == ("EUR", (1.21, 1.0, 13))
    assert (set(tariff.import_price_per_kwh), set(tariff.export_price_per_kwh)) == ({0.08}, {-0.01})
    assert tariff.demand_charges[0].cost([2, 4]).tolist() == [0, 1.5 * 4.5]


def test_a_version_6_scenario_opens_whole_and_bills_the_same():
    stored = json.loads((STORED / "scenario_v6.json").read_text())
    scaled = stored["market"]["day_ahead"]["noise_scale"]
    assert (stored["format_version"], scaled, stored["family"]["price_unit_per_kwh"]) == (6, 2, 0.25)
    assert stored.items() <= load_scenario(STORED / "scenario_v6.json").model_dump(mode="json").items()
    bills = Episodes(STORED / "scenario_v6.json", 2, 0, "scoring").play_idle().bills
    assert bills.mean() == pytest.approx(2.588506, abs=1e-6)


def test_a_version_1_profile_opens_whole(tmp_path):
    Profile.load(STORED / "profile_v1.json").save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (STORED / "profile_v1.json").read_text()


@pytest.mark.parametrize(("name", "bill"), [("scenario_v7", 33.567525), ("scenario_v7_table", 20.734641)])
def test_a_version_7_scenario_opens_whole_and_has_the_same_optimum(name, bill):
    scenario = load_scenario(STORED / f"{name}.json")
    assert json.loads((STORED / f"{name}.json").read_text()).items() <= scenario.model_dump(mode="json").items()
    assert solve(scenario).bill_bounds == pytest.approx((bill, bill))


def test_a_version_3_typed_tariff_opens_whole():
    rule = read_tariff(STORED / "tariff_v3.toml").rule(1, [False] * 29 + [True], 60)
    assert (rule.count, rule.fee([2, 6]).tolist()) == (2, [9.6, 28.8])
    assert rule.active == tuple(7 <= hour % 24 < 21 and hour < 29 * 24 for hour in range(720))
