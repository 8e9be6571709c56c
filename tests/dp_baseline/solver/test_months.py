import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from agents import MPC, ThresholdRule
from batt_env import FAMILIES, load_scenario
from dp_baseline import Benchmark
from experiments.cli import main

DOCS = Path(__file__).parents[3] / "docs"


def long_and_full_size(*names):
    pairs = zip(names, (pytest.mark.long, pytest.mark.full_size), strict=True)
    return [pytest.param(f"BatteryDemandCharge{name}-v0", marks=mark) for name, mark in pairs]


@pytest.mark.parametrize("env_id", long_and_full_size("Month", "Commercial"))
def test_a_month_has_tight_bounds_and_tells_policies_apart(env_id):
    benchmark = Benchmark(env_id, 600)
    optimum, bills = benchmark.optimum, benchmark.reference_bills
    (lower, upper), error = optimum.bill_bounds, 3 * bills.std() / np.sqrt(len(bills))
    assert upper - lower < 0.01 * (benchmark.idle_bills - bills).mean()
    assert lower - error < bills.mean() < upper + error
    assert benchmark.score(ThresholdRule.tuned(optimum.scenario), diagnose=False).score_interval[1] < 0.96
    few = Benchmark(env_id, 16, optimum=optimum)
    assert 0.7 < few.score(MPC(optimum.scenario), diagnose=False).score < 0.98 < 1 < few.hindsight().score


@pytest.mark.parametrize("env_id", long_and_full_size("Home", "Plant"))
def test_a_familys_bounds_are_tight_and_hold_in_a_long_simulation(env_id):
    benchmark = Benchmark(env_id, 1000, site=FAMILIES[env_id].test_sites[0])
    optimum, bills = benchmark.optimum, benchmark.reference_bills
    (lower, upper), error = optimum.bill_bounds, 3 * bills.std() / np.sqrt(len(bills))
    assert 0 < optimum.relative_gap < 0.0025
    assert lower - error < bills.mean() < upper + error
    assert benchmark.score(ThresholdRule.tuned(optimum.scenario), diagnose=False).score_interval[1] < 0.97


def test_the_documented_commands_make_the_shipped_scenarios(data, tmp_path, monkeypatch):
    pytest.importorskip("pvlib")
    monkeypatch.chdir(tmp_path)
    Path("data").symlink_to(data)
    Path("docs").symlink_to(DOCS)
    commands = re.findall(
        r"^battbench (fit .*)", (DOCS / "tasks/sources.md").read_text().replace("\\\n", ""), re.MULTILINE
    )
    assert [main(shlex.split(command)) for command in commands] == [0, 0, 0]
    for name in ("phoenix_month", "phoenix_store"):
        assert load_scenario(f"./{name}.json").fingerprint() == load_scenario(name).fingerprint()
    fitted, shipped = (load_scenario(name) for name in ("./plant_two_peaks.json", "plant_two_peaks"))
    assert fitted.replace(chain=shipped.chain).fingerprint() == shipped.fingerprint()
    np.testing.assert_allclose(fitted.chain.moves, shipped.chain.moves, atol=2e-3)
    np.testing.assert_allclose(fitted.chain.load_kw, shipped.chain.load_kw, rtol=0.01, atol=0.01)
