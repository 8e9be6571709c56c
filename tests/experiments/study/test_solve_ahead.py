import pytest
from sites import random_chain_scenario, random_scenario

from dp_baseline import Benchmark
from dp_baseline.solver import solution
from dp_baseline.solver import solve as solver
from experiments.study.solve_ahead import SolveAhead


@pytest.mark.long
def test_what_was_solved_ahead_is_not_solved_again(monkeypatch):
    scenarios = [random_scenario(71), random_scenario(72, charges=3), random_chain_scenario(73)]
    with SolveAhead(scenarios) as ahead:
        ahead.start()
    assert list(ahead.seconds) == [0, 1, 2]
    monkeypatch.delattr(solver, "run_pilot")
    monkeypatch.delattr(solution, "lower_bill")
    for scenario in scenarios[::2]:
        lower, upper = Benchmark(scenario, 5).optimum.bill_bounds
        assert lower <= upper


def test_an_interrupt_ends_the_other_process():
    ahead = SolveAhead([random_scenario(74)])
    ahead.start()
    with pytest.raises(KeyboardInterrupt), ahead:
        raise KeyboardInterrupt
    assert ahead._process.poll() is not None
    assert ahead.seconds == {}


def test_with_no_cache_there_is_nothing_to_gain(monkeypatch):
    monkeypatch.setenv("BATTBENCH_CACHE_MB", "0")
    with SolveAhead([random_scenario(75)]) as ahead:
        ahead.start()
    assert ahead.seconds == {}
