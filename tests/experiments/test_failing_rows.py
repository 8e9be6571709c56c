"""One row that fails never costs the others."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from sites import random_scenario

from agents import roster
from batt_env import load_scenario
from dp_baseline import Benchmark
from dp_baseline.episodes import Episodes
from experiments import suite
from experiments.cli import main

MINE = """
import sys

def idles():
    return lambda seen: 0.0

def exits_at_once():
    sys.exit(0)

def exits_in_play():
    return lambda seen: sys.exit() if seen[0] > 0.5 else 0.0
"""
SMALL = ["--episodes", "10", "--agents"]
BASELINES = {"optimum", "mpc", "rule", "idle", "random"}


@pytest.fixture(autouse=True)
def users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("quitter.py").write_text(MINE)
    random_scenario(1, steps=6).save("site.json")
    yield
    sys.modules.pop("quitter", None)


@pytest.fixture
def hard_hindsight(monkeypatch):
    def refuse(*_):
        raise ValueError("too hard to find")

    monkeypatch.setattr(Episodes, "play_hindsight", refuse)


def results(path="results/results.json"):
    return json.loads(Path(path).read_text())


def test_without_hindsight_the_other_rows_are_written(hard_hindsight):
    assert main(["compare", "--scenario", "site.json", *SMALL]) == 1
    assert (set(results()["policies"]), results()["failures"]) == (BASELINES, {"hindsight": "too hard to find"})
    assert "FAILED hindsight: too hard to find" in Path("results/report.html").read_text()


@pytest.mark.long
def test_a_deeply_negative_noon_gives_its_table():
    day = load_scenario("phoenix_day")
    prices = np.array(day.tariff.import_price_per_kwh)
    prices[18:32] = -0.3
    battery = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    day.changed(battery=battery, tariff={"import_price_per_kwh": prices, "export_price_per_kwh": prices}).save("a.json")
    status = main(["compare", "--scenario", "a.json", *SMALL])
    assert {"optimum", "mpc", "rule", "idle"} <= set(results()["policies"])
    assert ("hindsight" in results()["failures"]) == bool(status) != ("hindsight" in results()["policies"])


def test_a_task_with_no_reference_is_refused_alone_and_named_in_a_sweep(hard_hindsight, capsys):
    random_scenario(1, steps=6, charges=3).save("three.json")
    assert main(["compare", "--scenario", "three.json", *SMALL]) == 2
    assert "too hard to find" in capsys.readouterr().err
    assert main(["sweep", "--envs", "three.json", "site.json", *SMALL]) == 1
    assert set(results("results/site/results.json")["policies"]) == BASELINES
    assert "<h2>three.json</h2>\n<p>FAILED: too hard to find" in Path("results/report.html").read_text()


def test_a_policy_that_exits_is_a_failed_row():
    names = [f"quitter:{name}" for name in ("exits_at_once", "exits_in_play", "idles")]
    assert main(["compare", "--scenario", "site.json", *SMALL, "--policy", *names]) == 1
    assert results()["failures"] == {names[0]: "it called sys.exit(0)", names[1]: "it called sys.exit()"}
    assert results()["policies"][names[2]]["score"] == 0


@pytest.mark.parametrize(
    "flags",
    [
        ["compare", "--policy", "script:make"],
        ["suite", "--policy", "quitter:exits_at_once"],
        ["entry", "--task", "day", "--track", "plain", "--steps", "0", "--policy", "quitter:exits_at_once"],
        ["entry", "--task", "day", "--track", "plain", "--steps", "0", "--policy", "quitter:exits_in_play"],
    ],
)
def test_an_exit_that_the_command_cannot_go_on_from_is_an_error(flags, capsys):
    Path("script.py").write_text("import sys; sys.exit(0)")
    assert main(flags) == 2
    assert "it called sys.exit(" in capsys.readouterr().err


def test_a_suite_outlasts_a_site_a_baseline_and_a_policy(monkeypatch):
    benchmarks = iter([ValueError("no optimum here"), *[Benchmark("site.json", 10)] * 5])

    def benchmark(*_, **__):
        if isinstance(found := next(benchmarks), Exception):
            raise found
        return found

    monkeypatch.setattr(suite, "Benchmark", benchmark)
    monkeypatch.setitem(roster.BASELINES, "rule", roster.BASELINES["rule"]._replace(make=lambda _: 1 / 0))
    assert main(["suite", "--policy", "quitter:exits_in_play", "quitter:idles"]) == 1
    written = results("results/suite.json")
    assert list(written["scores"].values()) == [{}, *[{"quitter:idles": 0}] * 5]
    assert (written["means"], written["failures"]["site 2"]) == ({}, "no optimum here")
    assert written["failures"]["rule at site 5"].startswith("ZeroDivisionError")
