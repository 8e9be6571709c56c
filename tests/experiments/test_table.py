from pathlib import Path

import pytest

from experiments.cli import main
from experiments.report.entry_file import EntryFile
from experiments.report.published import published_standings
from experiments.report.standings import PUBLISHED


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch):
    """Published rows, under a user's name."""
    monkeypatch.chdir(tmp_path)
    for name, task, options in (("a", "day", {}), ("b", "month", {}), ("c", "day", {"discrete_actions": 21})):
        entry = EntryFile.load(PUBLISHED / f"entries/{task}-jax_es-plain.json")
        entry.replace(name="R&D", options=options, steps=5000 * len(task)).save(Path(f"{name}.json"))


def table(*flags):
    assert main(["table", *flags]) == 0
    lines = Path("entries/table.md").read_text().splitlines()
    headers, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return headers, rows


def cell(part, policy, track, column=None):
    rows = published_standings().parts[part].entries
    return next(
        each.cell for each in rows if (each.policy, each.track) == (policy, track) and column in (None, each.column)
    )


def test_entries_of_one_name_and_options_share_a_row_within_their_track():
    headers, rows = table("--entries", "b.json", "a.json", "c.json")
    day, month = (cell(task, "jax_es", "plain") for task in ("day", "month"))
    assert headers == ["policy", "track", "options", "most steps", "day", "month"]
    assert [r"R\&D (entry)", "plain", "", "25,000", day, month] in rows
    assert [r"R\&D (entry)", "plain", "discrete_actions=21", "15,000", day, ""] in rows
    assert ["mpc", "", "", "", cell("day", "mpc", None), cell("month", "mpc", None)] in rows
    tracks = [row[1] for row in rows]
    assert tracks == sorted(tracks, key=["", "plain", "aided"].index)
    _, *groups = Path("entries/table.tex").read_text().split("\\midrule\n")
    assert [each.count(r"\\") for each in groups] == [tracks.count(track) for track in ("", "plain", "aided")]


def test_a_published_rows_options_are_named():
    headers, rows = table("--tasks", "homes")
    assert headers[4:] == ["homes", "homes, replayed"]
    assert ["jax_recorded", "aided", "history", "16,000,000", "", cell("homes", "jax_recorded", "aided")] in rows


def test_within_a_budget_no_row_has_more_steps():
    _, rows = table("--tasks", "day", "--budget", "100000")
    assert ["jax_es", "plain", "", "100,000", cell("day-100k", "jax_es", "plain")] in rows
    assert {row[3] for row in rows} == {"", "0", "100,000"}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--tasks", "week"], "no task 'week'"),
        (["--tasks", "day", "--entries", "b.json"], "for month, which --tasks leaves out"),
        (["--entries", "a.json", "a.json"], "two entries"),
        (["--entries", "a.json", "--budget", "100"], "over the budget"),
        (["--budget", "0"], "must be positive"),
    ],
)
def test_what_would_mislead_is_refused(flags, cause, capsys):
    assert main(["table", *flags]) == 2
    assert cause in capsys.readouterr().err
    assert not Path("entries").exists()
