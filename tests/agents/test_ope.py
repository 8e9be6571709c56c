import json
from pathlib import Path

import numpy as np
import pytest
from sites import V0, assert_is_the_mean_of, random_scenario, returns_in_a_plain_loop

from agents import SelfConsumption, ope
from agents.ope import problem as problem_module
from dp_baseline import PolicyValue, log_episodes
from experiments.cli import main

PUBLISHED = json.loads((Path(__file__).parents[1] / "stored/ope_v1.json").read_text())


@pytest.fixture(scope="module")
def problem():
    return ope.Problem(episodes=30)


def test_the_published_values_are_those_of_a_plain_loop_and_span_poor_to_best(problem):
    values = {name: each["value"] for name, each in PUBLISHED["true_values"].items()}
    page = (Path(__file__).parents[2] / "docs/offline.md").read_text()
    for name, target in problem.targets.items():
        assert_is_the_mean_of(returns_in_a_plain_loop(V0, target, 1000, discrete_actions=11), values[name], 0.01)
        assert f"| {name} | {values[name]:.3f} |" in page
    ranked = sorted(values, key=values.get)
    assert (ranked[0], ranked[-1], len(ranked)) == ("random", "best", 12)


def test_the_log_has_the_behaviours_probabilities(problem):
    log = problem.log
    chances = problem.behaviour.probabilities(log.observations[:, :-1])
    np.testing.assert_allclose(np.take_along_axis(chances, log.actions[..., None], 2)[..., 0], log.probabilities)
    np.testing.assert_allclose(chances.sum(axis=2), 1)
    assert chances.min() > 0
    for weighting in ("ordinary", "per-decision", "weighted"):
        estimate = ope.importance_sampling(problem.behaviour, log, weighting)
        assert estimate == pytest.approx(log.rewards.sum(axis=1).mean())


def test_estimates_are_scored(problem, monkeypatch):
    truths = {name: each["value"] for name, each in PUBLISHED["true_values"].items()}
    monkeypatch.setattr(ope.Problem, "true_values", {name: PolicyValue(each, (), 0) for name, each in truths.items()})
    result = problem.score({name: truths[name] + 0.5 for name in reversed(truths)})
    assert (result.error, result.bias, result.rank_correlation, result.regret) == pytest.approx((0.5, 0.5, 1, 0))
    result = problem.score({name: -value for name, value in truths.items()})
    assert (result.rank_correlation, result.regret) == pytest.approx((-1, truths["best"] - truths["random"]))
    result = problem.score(dict.fromkeys(truths, 0.0))
    assert result.chosen == "random"
    assert np.isnan(result.rank_correlation)
    for estimates, cause in (({"best": 0}, "one estimate for each"), (truths | {"idle": np.nan}, "'idle' is nan")):
        with pytest.raises(ValueError, match=cause):
            problem.score(estimates)


def test_over_a_short_horizon_every_estimator_finds_the_truth():
    pytest.importorskip("sklearn")
    scenario = random_scenario(4, steps=3)
    policy = SelfConsumption(scenario)
    log = log_episodes(policy, scenario, 8000, 0, epsilon=0.8, discrete_actions=11)
    target = ope.Target(policy, noise=0.3)
    truth = returns_in_a_plain_loop(V0, target, 50_000, scenario=scenario, discrete_actions=11).mean()
    distance = abs(log.rewards.sum(axis=1).mean() - truth)
    estimates = [ope.importance_sampling(target, log, each) for each in ("ordinary", "per-decision", "weighted")]
    assert [*estimates, ope.fitted_q_evaluation(target, log)] == pytest.approx([truth] * 4, abs=distance / 4)


@pytest.mark.long
def test_the_command_gives_the_published_true_values(tmp_path, monkeypatch):
    pytest.importorskip("sklearn")
    few = {name: target for name, target in problem_module.new_targets().items() if name.endswith(("0.2", "idle"))}
    monkeypatch.setattr(problem_module, "new_targets", lambda: few)
    monkeypatch.setattr(problem_module, "TRUTH_EPISODES", 200)
    assert main(["ope", "--logs", "1", "--episodes", "20", "--out", str(tmp_path)]) == 0
    written = json.loads((tmp_path / "ope.json").read_text())
    assert written.keys() == PUBLISHED.keys()
    for name, found in written["true_values"].items():
        published = PUBLISHED["true_values"][name]["value"]
        assert found["value"] == pytest.approx(published, abs=np.ptp(found["interval"]) + 0.001)
