import csv
import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import pytest

from batt_env import load_scenario
from experiments.cli import main
from experiments.report.table_formats import as_csv, as_latex, as_markdown

ROOT = Path(__file__).parents[2]
TINY = ["--env", "BatteryDemandChargeSolarOnly-v0", "--episodes", "10", "--train-steps", "5000"]


def policies(folder):
    found = json.loads((folder / "results.json").read_text())["policies"]
    return {name: {**figures, "seconds": None} for name, figures in found.items()}


@pytest.mark.long
def test_the_script_and_the_command_write_the_same_results(tmp_path):
    command = [sys.executable, ROOT / "experiments/compare.py", *TINY, "--out", "script"]
    printed = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    assert main(["compare", *TINY, "--out", str(tmp_path / "command")]) == 0
    found = policies(tmp_path / "script")
    assert found == policies(tmp_path / "command")
    assert ("ppo" in found) == bool(importlib.util.find_spec("stable_baselines3"))
    assert {name: each["track"] for name, each in found.items() if each["track"]} in ({"ppo": "aided"}, {})
    assert found["hindsight"]["score"] > found["optimum"]["score"] == 1 > found["rule"]["score"] > 0
    assert all(f"{figures['bill']:.4f}" in printed for figures in found.values())
    with open(tmp_path / "script/results.csv") as file:
        bills = {row["policy"]: (float(row["bill"]), float(row["worst_tenth_bill"])) for row in csv.DictReader(file)}
    assert bills == {name: (figures["bill"], figures["worst_tenth_bill"]) for name, figures in found.items()}
    stored = json.loads((tmp_path / "script/results.json").read_text())
    assert load_scenario(stored["scenario"]) == load_scenario("phoenix_day_solar_only")
    for name in ("scores", "dispatch"):
        assert matplotlib.image.imread(tmp_path / f"script/{name}.png").std() > 0.03


def test_without_the_rl_extra_the_rest_is_scored(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    assert main(["compare", *TINY, "--out", str(tmp_path)]) == 0
    assert set(policies(tmp_path)) == {"hindsight", "optimum", "mpc", "rule", "idle", "random"}
    assert ".[rl]" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--episodes", "0"], "episodes must be"),
        (["--seed", "-1"], "seed must be"),
        (["--agents", "a2c"], "the agents are"),
        (["--agents", "bc_plain"], "no recipe on the plain track"),
        (["--agents", "jax_ppo", "--env", "BatteryDemandCharge-v0+discrete_actions"], "takes no discrete_actions"),
        (["--policy", "nowhere:f"], "cannot import nowhere"),
        (["--env", "BatteryDemandCharge-v0+hide"], "no field 'hide'"),
        (["--env", "BatteryDemandCharge-v0+scenario=3"], "scenario must be"),
        (["--env", "BatteryDemandCharge-v0+count=3"], "unexpected keyword"),
        (["--env", "BatteryDemandCharge-v0+step_minutes=[1]"], "step_minutes must be"),
        (["--env", "BatteryDemandCharge-v0+battery=3"], "battery"),
        (["--env", "BatteryDemandCharg-v0"], "Did you mean 'BatteryDemandCharge-v0'"),
        (["--out", __file__], "cannot write"),
    ],
)
def test_bad_flags_are_named(flags, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["compare", *flags]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_text_in_a_table_stays_text():
    assert as_csv([{"policy": "=1+1", "score": -0.5}]) == "policy,score\n'=1+1,-0.5\n"
    assert as_markdown(["a", "b"], [["x|<y>", "my_agent"]]).endswith("| x\\|\\<y\\> | my_agent |\n")
    assert r"50\% \& \textbackslash{}input\{a\_b\} & 1 \\" in as_latex(["a", "b"], [[r"50% & \input{a_b}", "1"]])


USER_POLICIES = """
import numpy as np

def clock(env):
    time = env.unwrapped.observation_names.index("time")
    return lambda observation: 0.3 if observation[time] < 0.5 else -0.3

def raises():
    return lambda observation: 1 // int(observation[0] < 0.25)

def not_a_number():
    return lambda observation: np.nan

def misshapen():
    return lambda observation: np.zeros(3)

def unbuildable():
    raise RuntimeError("<script>document.title = 'ran'</script>")
"""


@pytest.fixture(scope="module")
def own_policies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    (folder / "mine.py").write_text(USER_POLICIES)
    names = [f"mine:{name}" for name in ("raises", "not_a_number", "misshapen", "unbuildable", "clock")]
    command = [sys.executable, ROOT / "experiments/compare.py", *TINY, "--agents", "--policy", *names]
    return folder / "results", subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_users_policies_are_scored_and_those_that_fail_are_named(own_policies):
    folder, run = own_policies
    assert run.returncode == 1
    assert 0 < policies(folder)["mine:clock"]["score"] < policies(folder)["mpc"]["score"]
    for pattern in (
        "raises: .*step 12.*ZeroDivision",
        "not_a_number: .*step 0.*NaN",
        "misshapen: .*step 0.*shape",
        "unbuildable",
    ):
        assert re.search(f"FAILED mine:{pattern}", run.stdout)
    assert policies(folder)["mine:clock"]["track"] == "undeclared"
    assert re.search(r"mine:clock +undeclared", run.stdout)
    wins = json.loads((folder / "results.json").read_text())["probability_of_beating"]
    assert wins["optimum"]["mine:clock"] == 1 - wins["mine:clock"]["optimum"] == 1


def test_the_report_stands_alone_and_loads_in_a_browser(own_policies, tmp_path):
    page = (own_policies[0] / "report.html").read_text()
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    probe = (
        "<script>onload = () => document.body.dataset.drawn = "
        "[...document.images].filter(image => image.naturalWidth).length</script>"
    )
    (tmp_path / "report.html").write_text(page + probe)
    flags = [
        "--headless",
        "--disable-gpu",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    flags += [f"--user-data-dir={tmp_path}", *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)]
    command = [chromium, *flags, "--dump-dom", (tmp_path / "report.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert 'data-drawn="4"' in shown
    assert "<title>battbench results</title>" in shown
    assert "&lt;script&gt;document.title" in shown
