import json

import numpy as np
import pytest
from sites import V0

from agents import ThresholdRule
from batt_env.task import Task
from dp_baseline.episodes import curve_episodes
from experiments import protocol
from experiments.curves import plot_curves, published_curves
from experiments.evaluation.curves import curves_of_bills, curves_of_runs
from experiments.report.entry_file import EntryFile
from experiments.report.published import published_standings
from experiments.report.standings import PUBLISHED

WITH_CURVES = PUBLISHED / "entries/day-linear_cma_100_000_steps-plain.json"


def lines_of(figure):
    return {line.get_label().strip(): line.get_xydata() for line in figure.axes[0].lines}


def test_our_agents_curves_and_an_entrys_have_one_scale():
    task = Task.of(V0)
    policy = ThresholdRule.tuned(task.scenario)
    (((steps, ours),),) = curves_of_bills(task, [[(70, curve_episodes(task).play(policy).bills.mean())]], 30)
    assert curves_of_runs(task, {100: [(policy, ())]}) == (((steps, pytest.approx(ours, abs=2e-5)),),)


@pytest.mark.parametrize("part", [each for each in published_standings().parts if each in protocol.BUDGET_PARTS])
def test_each_seed_of_a_budgets_row_has_a_curve_that_ends_within_it_and_near_its_score(part):
    task, budget = protocol.BUDGET_PARTS[part]
    for row in published_standings().parts[part].entries:
        ends = published_curves(task, budget, row.track)[row.policy][:, -1]
        assert (ends[:, 0] <= budget).all()
        assert ends[:, 1] == pytest.approx(row.by_seed, abs=0.2, rel=0.3)  # of a few other episodes


def test_a_callbacks_histories_are_drawn_beside_the_rows_of_their_budget():
    histories = [[(0, 9.0, 0.0), (80_000, 1.0, 0.8)], [(0, 9.0, 0.2), (40_000, 5.0, 0.4), (90_000, 2.0, 0.9)]]
    lines = lines_of(plot_curves("day", {"_mine $": histories}))
    np.testing.assert_allclose(lines["_mine $"], [[0, 0.1], [80_000, 0.8]])
    published = published_curves("day", 100_000)
    assert set(lines) == {*published, "_mine $", "rule", "mpc"}
    np.testing.assert_array_equal(lines["linear_cma"], np.median(published["linear_cma"], axis=0))


def test_an_entry_file_is_drawn_from_its_path():
    lines = lines_of(plot_curves("day", {"mine": WITH_CURVES}))
    np.testing.assert_array_equal(lines["mine"], lines["linear_cma"])


@pytest.mark.parametrize(
    ("task", "given", "cause"),
    [
        ("store", [[(0, 0.1)]], "curves for day and month"),
        ("day", [(0, 0.1), (5, 0.2)], "a curve for each seed"),
        ("day", [[(5, 0.1), (0, 0.2)]], "never fall"),
        ("day", [[(0, np.nan)]], "finite"),
        ("day", [], "a curve for each seed"),
        ("day", [[(0, 0.1)], [(5, 0.1)]], "no steps in common"),
        ("month", WITH_CURVES, "has no curves on month"),
    ],
)
def test_what_is_no_curve_is_refused(task, given, cause):
    with pytest.raises(ValueError, match=cause):
        plot_curves(task, {"mine": given})


@pytest.mark.parametrize(
    "change", [{"format_version": 1}, {"curves": [[[0, 0.1]]]}, {"curves": [[[5, 0.1], [0, 0.2]]] * 5}]
)
def test_an_entry_whose_curves_do_not_fit_it_is_refused(change, tmp_path):
    (tmp_path / "edited.json").write_text(json.dumps(json.loads(WITH_CURVES.read_text()) | change))
    with pytest.raises(ValueError, match="is not an entry.*curve"):
        EntryFile.load(tmp_path / "edited.json")
