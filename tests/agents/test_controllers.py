import numpy as np
import pytest
from sites import V0, idle_net_load_kw, path_optimum, random_scenario

from agents import MPC, Idle, Random, ThresholdRule
from dp_baseline import Benchmark
from dp_baseline.episodes import Episodes


def test_the_baselines_score_as_an_independent_prototype_did(v0_optimum):
    benchmark = Benchmark(V0, 200, optimum=v0_optimum)
    scenario = benchmark.scenario
    assert benchmark.score(Idle(scenario)).score == 0
    assert benchmark.score(Random(scenario)).score < 0
    assert benchmark.score(ThresholdRule.tuned(scenario)).score == pytest.approx(0.89, abs=0.03)
    assert benchmark.score(MPC(scenario)).score == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_mpc_is_optimal_when_nothing_is_uncertain(seed):
    scenario = random_scenario(seed, charges=seed % 4, stochastic=False)
    bill = Episodes(scenario, 1, 0, "scoring").play(MPC(scenario)).bills[0]
    assert bill == pytest.approx(path_optimum(scenario, idle_net_load_kw(scenario)), abs=1e-5)


def test_the_rule_holds_the_draw_at_its_threshold():
    episodes = Episodes("BatteryDemandChargeDeterministic-v0", 1, 0, "scoring")
    trace = episodes.play(ThresholdRule(episodes.scenario, [1.0])).trace(0)
    np.testing.assert_allclose(trace["grid_kw"][32:41], 1.0, atol=1e-5)
    assert trace["energy_kwh"][[26, -1]] == pytest.approx([8, 0], abs=1e-6)


def test_tuning_and_scoring_share_no_episode():
    tuning, scoring = (Episodes(V0, 200_000, 0, purpose).seeds for purpose in ("tuning", "scoring"))
    assert not set(tuning) & set(scoring)
    assert not set(scoring) & set(Episodes(V0, 200_000, 1, "scoring").seeds)
