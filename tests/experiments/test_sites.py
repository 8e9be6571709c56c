import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from sites import V0, bills_in_a_plain_loop, path_optimum, spiky_meter

from agents import SelfConsumption
from batt_env import FAMILIES, Battery
from batt_env.io import fit_site, read_tariff
from dp_baseline import Benchmark, score, solve
from experiments import suite
from experiments.cli import main
from experiments.report.site_table import report_sites

TARIFF = Path(__file__).parents[2] / "docs/home_tariff.toml"
STORED = Path(__file__).parents[1] / "stored"
HOME = "BatteryDemandChargeHome-v0"
pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meters")
    for seed, name in enumerate(("=a.csv", "b.csv.gz")):
        spiky_meter(24, seed).to_csv(folder / name)
    (folder / "broken.csv").write_text("nothing to read")
    return folder


def run_sites(folder, out, *more):
    flags = f"--hold-out-from 2021-01-25 --days 1 --battery-kw 2 --round-trip 1 --out {out}".split()
    status = main(["sites", "--folder", str(folder), "--tariff", str(TARIFF), *flags, *more])
    return status, json.loads((out / "sites.json").read_text())


@pytest.fixture(scope="module")
def serial(folder, tmp_path_factory):
    out = tmp_path_factory.mktemp("serial")
    return out, *run_sites(folder, out, "--workers", "1")


def test_each_share_is_of_hindsights_savings_and_a_bad_file_stops_no_other(serial):
    out, status, found = serial
    assert (status, list(found["failures"]), list(found["scores"])) == (1, ["broken.csv"], ["=a.csv", "b.csv.gz"])
    meter, battery = spiky_meter(24, 1), Battery(capacity_kwh=4, max_charge_kw=2, max_discharge_kw=2)
    scenario = fit_site(meter, read_tariff(TARIFF), battery, days=1, hold_out_from="2021-01-25").scenario
    env, rule = gym.make(V0, scenario=scenario, replay=True), SelfConsumption(scenario)
    idle, own = (
        bills_in_a_plain_loop(env, each, range(3)).sum() for each in (lambda _: 0.0, lambda seen: rule.predict(seen)[0])
    )
    days_kw = (meter["load_kw"] - meter["solar_kw"])["2021-01-25":].to_numpy().reshape(3, 48)
    best = sum(path_optimum(scenario, day_kw) for day_kw in days_kw)
    assert found["scores"]["b.csv.gz"]["self-consumption"] == pytest.approx((idle - own) / (idle - best), abs=1e-4)
    shares = [each["dp, chain"] for each in found["scores"].values()]
    assert found["means"]["dp, chain"] == [pytest.approx(np.mean(shares)), None, None]  # two sites give no interval
    assert all(share <= 1 for each in found["scores"].values() for share in each.values())
    assert "\n'=a.csv," in (out / "sites.csv").read_text()


def test_sites_json_still_holds_all_that_format_1_did(serial):
    stored, written = json.loads((STORED / "sites_v1.json").read_text()), serial[2]
    assert stored.keys() <= written.keys()
    assert stored["settings"].keys() <= written["settings"].keys()
    assert stored["failures"].keys() == written["failures"].keys()
    for site, shares in stored["scores"].items():
        assert written["scores"][site] == pytest.approx(shares, abs=1e-3)
    assert {name: len(each) for name, each in written["leads"].items()} == dict.fromkeys(stored["leads"], 3)


def test_an_interval_over_sites_is_students_and_stops_at_one(tmp_path):
    columns = {"low": [0.5, 0.6, 0.55, 0.7], "high": [0.7, 0.99, 0.98, 0.97]}
    scores = {str(site): {name: column[site] for name, column in columns.items()} for site in range(4)}
    report_sites(scores, "", tmp_path / "sites", {}, {})
    means = json.loads((tmp_path / "sites.json").read_text())["means"]
    students = {name: stats.ttest_1samp(column, 0).confidence_interval() for name, column in columns.items()}
    assert means["low"][1:] == pytest.approx(students["low"])
    assert students["high"].high > 1
    assert means["high"][1:] == pytest.approx([students["high"].low, 1])


def test_it_resumes_and_repeats_only_a_damaged_site(folder, serial):
    out, _, expected = serial
    damaged, kept = sorted(out.glob("runs/*.json"))
    damaged.write_text("{")
    written = kept.stat().st_mtime_ns
    assert run_sites(folder, out)[1]["scores"] == expected["scores"]
    assert kept.stat().st_mtime_ns == written


def test_workers_and_a_cluster_give_the_same_numbers(folder, serial, tmp_path):
    assert run_sites(folder, tmp_path / "workers", "--workers", "2")[1]["scores"] == serial[2]["scores"]
    distributed = pytest.importorskip("distributed")
    on_loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **on_loopback) as cluster:
        found = run_sites(folder, tmp_path / "cluster", "--scheduler", cluster.scheduler_address)[1]
    assert found["scores"] == serial[2]["scores"]


def test_the_suite_makes_one_policy_and_scores_it_against_each_test_sites_optimum(tmp_path, monkeypatch):
    def coarsely(env, *arguments, **keywords):
        return Benchmark(env, *arguments, optimum=solve(env, "coarse"), **keywords)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(suite, "Benchmark", coarsely)
    monkeypatch.setitem(FAMILIES, HOME, FAMILIES[HOME]._replace(site_count=6))
    Path("once.py").write_text(
        "def make(env):\n    open('made', 'a').write(env.unwrapped.scenario.name)\n"
        "    return lambda seen: seen[3] - seen[2]"
    )
    assert main(["suite", "--policy", "once.py:make", "--baselines", "--episodes", "10"]) == 0
    assert Path("made").read_text() == "sydney_homes_00"
    found = json.loads(Path("results/suite.json").read_text())["scores"]
    assert list(found) == ["2", "5"]
    stored, written = (json.loads(path.read_text()) for path in (STORED / "suite_v1.json", Path("results/suite.json")))
    assert [type(written[key]) for key in stored] == [type(value) for value in stored.values()]
    ((low, high),) = json.loads(Path("results/suite.json").read_text())["intervals_over_episodes"].values()
    assert low < np.mean([each["once.py:make"] for each in found.values()]) < high
    env = gym.make(HOME, site=5)
    benchmark = coarsely(env.unwrapped.scenario, 10)
    savings = benchmark.idle_bills - bills_in_a_plain_loop(
        env, lambda seen: seen[3] - seen[2], benchmark.episodes.seeds
    )
    assert found["5"]["once.py:make"] == pytest.approx(
        savings.sum() / (benchmark.idle_bills - benchmark.reference_bills).sum()
    )


def test_with_data_the_suite_replays_a_sites_later_months_against_hindsight(site_files, tmp_path, monkeypatch):
    monkeypatch.setattr(type(FAMILIES[HOME]), "test_sites", (2,))
    assert main(["suite", "--data", str(site_files), "--baselines", "self-consumption", "--out", str(tmp_path)]) == 0
    found = json.loads((tmp_path / "suite.json").read_text())
    recorded = gym.make(HOME, site=2, recorded="later").unwrapped.scenario
    expected = score(SelfConsumption(recorded), recorded, replay=True)
    assert (found["replayed"], expected.reference) == (True, "hindsight")
    assert found["scores"] == {"2": {"self-consumption": pytest.approx(expected.score)}}


def test_compare_and_datasets_work_on_a_chain(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    battery = Battery(capacity_kwh=4, max_charge_kw=2, max_discharge_kw=2)
    fit_site(spiky_meter(40), read_tariff(TARIFF), battery, model="chain", days=1).scenario.save("site.json")
    assert main(["compare", "--scenario", "site.json", "--episodes", "300", "--train-steps", "5000"]) == 0
    found = json.loads(Path("results/results.json").read_text())["policies"]
    assert all(found[name]["score"] < 1 for name in ("ppo", "mpc", "rule", "self-consumption"))
    assert abs(sum(found["rule"]["regret_by_step"]) - found["rule"]["regret"]) <= found["rule"]["regret_error"]
    assert {"critic", "policy_map", "regret"} < {path.stem for path in Path("results").glob("*.png")}
    assert main(["dataset", "--env", "site.json", "--episodes", "3", "--policies", "optimal"]) == 0
    dataset = minari.load_dataset("battbench/site/optimal-v0")
    (metadata,), actions = dataset.storage.get_episode_metadata([1]), iter(dataset[1].actions)
    bills = bills_in_a_plain_loop(dataset.recover_environment(), lambda _: next(actions), [int(metadata["seed"])])
    assert -bills[0] == pytest.approx(dataset[1].rewards.sum())


def test_the_suite_scores_a_policy_that_is_not_told_its_generated_site(tmp_path, monkeypatch):
    generated = "BatteryDemandChargeGenerated-v0"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("experiments.protocol.SAMPLED_SITES", 2)
    Path("blind.py").write_text("def make():\n    return lambda seen: len(seen) * (0.02 - 0.04 * seen[8])")
    assert main(["suite", "--env", generated + "+hide_site", "--policy", "blind.py:make", "--sites", "training"]) == 0
    found = json.loads(Path("results/suite.json").read_text())
    assert (list(found["scores"]), found["episodes"]) == (["0", "1"], 50)
    expected = score(lambda seen: 11 * (0.02 - 0.04 * seen[8]), generated, 50, site=1)
    assert found["scores"]["1"]["blind.py:make"] == pytest.approx(expected.score)
