from pathlib import Path

import pytest

from experiments.cli import main
from experiments.study.speed import releases


def test_a_folder_that_holds_no_release_is_refused_at_once(tmp_path, capsys):
    assert main(["speed", "--against", str(tmp_path), "--out", str(tmp_path)]) == 2
    assert "holds no dp_baseline" in capsys.readouterr().err


def test_a_gain_is_the_earlier_releases_time_over_ours(monkeypatch):
    earlier = Path(__file__).parents[2] / "tests" / ".."
    seconds = iter([2.0, 30.0, 1.0, 5.0])
    monkeypatch.setattr(releases, "_probe", lambda *_: {"seconds": next(seconds)})
    assert [each.value for each in releases.Releases(earlier).negative_prices(1)] == [2, 15, 1, 5]


def test_the_other_checkouts_own_code_is_what_runs(tmp_path):
    (tmp_path / "dp_baseline").mkdir()
    (tmp_path / "dp_baseline" / "__init__.py").write_text("raise RuntimeError('the other checkout')")
    with pytest.raises(ValueError, match="the other checkout"):
        releases._probe(tmp_path, "forecasts")
