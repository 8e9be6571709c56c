import numpy as np
import pytest
from sites import V0, random_scenario

from agents import Idle, Random, ThresholdRule
from dp_baseline import Benchmark, plots, solve


@pytest.fixture(scope="module")
def benchmark(v0_optimum):
    return Benchmark(V0, 1000, optimum=v0_optimum)


@pytest.mark.parametrize("make", [Idle, Random, ThresholdRule.tuned])
def test_regret_by_step_sums_to_the_paired_difference(benchmark, make):
    result = benchmark.score(make(benchmark.scenario))
    assert abs(result.regret_by_step.sum() - result.regret) <= result.regret_error < 0.1 * result.regret


@pytest.mark.parametrize("seed", range(6))
def test_regret_adds_up_on_random_sites(seed):
    scenario = random_scenario(seed, stochastic=seed % 2)
    result = Benchmark(scenario, 400, optimum=solve(scenario, "coarse")).score(Random(scenario))
    assert abs(result.regret_by_step.sum() - result.regret) <= result.regret_error < 0.1 * result.regret


def test_regret_points_at_the_one_bad_step(benchmark):
    def lapse(observations):
        actions = benchmark.optimum.predict(observations)[0]
        return actions * (round(observations[0, 0] * 48) != 37)

    lapse.batched = True
    result = benchmark.score(lapse)
    assert result.regret_by_step[37] == pytest.approx(result.regret, rel=0.01)
    assert np.delete(result.regret_by_step, 37).max() < 1e-6
    total = plots.regret_by_time_of_day(benchmark.scenario, {"lapse": result}).axes[1].lines[0]
    assert total.get_xdata()[np.diff(total.get_ydata()).argmax()] == 18.5


def test_the_action_map_tells_a_policy_from_the_optimum(benchmark):
    def panels(policy):
        return [axes.collections[0].get_array() for axes in plots.action_map(policy, benchmark).axes[:3]]

    same, optimal, regret = panels(benchmark.optimum)
    np.testing.assert_allclose(same, optimal, atol=1e-5)
    assert regret.max() < 1e-6
    idle, _, regret = panels(lambda observation: 0.0)
    assert not idle.any()
    assert regret.max() > 0.1


def test_the_critic_plot_measures_the_critics_error(benchmark):
    optimum = benchmark.optimum
    figure = plots.critic_against_optimum(lambda batch: optimum.value(batch) + 0.25, optimum, benchmark)
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), 0.25, atol=1e-5)
