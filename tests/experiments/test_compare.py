import csv
import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import pytest

from batt_env import load_scenario
from experiments.cli import main
from experiments.results import as_csv

ROOT = Path(__file__).parents[2]
TINY = ["--env", "BatteryDemandChargeSolarOnly-v0", "--episodes", "10", "--train-steps", "5000"]


def policies(folder):
    found = json.loads((folder / "results.json").read_text())["policies"]
    return {name: {**figures, "seconds": None} for name, figures in found.items()}


def test_the_script_and_the_command_write_the_same_results(tmp_path):
    command = [sys.executable, ROOT / "experiments/compare.py", *TINY, "--out", "script"]
    printed = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    assert main(["compare", *TINY, "--out", str(tmp_path / "command")]) == 0
    found = policies(tmp_path / "script")
    assert found == policies(tmp_path / "command")
    assert ("ppo" in found) == bool(importlib.util.find_spec("stable_baselines3"))
    assert found["hindsight"]["score"] > found["optimum"]["score"] == 1 > found["rule"]["score"] > 0
    assert all(f"{figures['bill']:.4f}" in printed for figures in found.values())
    with open(tmp_path / "script/results.csv") as file:
        bills = {row["policy"]: float(row["bill"]) for row in csv.DictReader(file)}
    assert bills == {name: figures["bill"] for name, figures in found.items()}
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
        (["--out", __file__], "cannot write"),
    ],
)
def test_bad_flags_are_named(flags, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["compare", *flags]) == 2
    assert cause in capsys.readouterr().err


def test_text_in_a_csv_is_never_a_formula():
    assert as_csv([{"policy": "=1+1", "score": -0.5}]) == "policy,score\n'=1+1,-0.5\n"
