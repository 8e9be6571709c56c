import json
from pathlib import Path

import pytest

from experiments.cli import main


@pytest.mark.long
def test_the_command_draws_the_figures_and_measures_the_thesis(tmp_path):
    weather = Path(pytest.importorskip("pvlib").__file__).parent / "data/723170TYA.CSV"
    assert main(["paper", "--quick", "--weather", str(weather), "--out", str(tmp_path)]) == 0
    found = json.loads((tmp_path / "paper.json").read_text())
    assert found["li_haimes_objective"] == pytest.approx(74.767439, abs=0.01)
    assert found["battery_by_k"]["exact"]["monthly_cost"] == pytest.approx(30 * 1.0952194)
    bills = found["thesis"]["stochastic"]
    assert bills["hindsight LP"] < bills["augmented DP"] < bills["DP that forgets the running peak"]
    assert bills["DP on energy prices alone"] > bills["augmented DP"] + 0.5
    recorded, simulated = (each["daily_kwh_per_m2_mean"] for each in found["sunshine"].values())
    assert simulated == pytest.approx(recorded, rel=0.05)
    assert len(list(tmp_path.glob("*.png"))) == 5
