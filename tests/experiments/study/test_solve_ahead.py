import subprocess
import sys

import pytest
from sites import random_chain_scenario, random_scenario

from dp_baseline import Benchmark
from dp_baseline.solver import solution
from dp_baseline.solver import solve as solver
from experiments.study.jobs.solve_ahead import SolveAhead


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


@pytest.mark.long
def test_the_other_process_ends_with_a_parent_that_is_killed_though_its_input_is_closed():
    psutil = pytest.importorskip("psutil")
    script = """
import time, batt_env
from experiments.study.jobs.solve_ahead import SolveAhead
ahead = SolveAhead([batt_env.load_scenario("german_plants", site) for site in range(12)])  # minutes of work
ahead.start()
print(ahead._process.pid, ahead._process.stdin.closed, flush=True)
time.sleep(60)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as parent:
        pid, is_closed = parent.stdout.readline().split()
        child = psutil.Process(int(pid))
        assert is_closed == "True"
        assert psutil.wait_procs([child], timeout=2)[1] == [child]
        parent.kill()
    for running in psutil.wait_procs([child], timeout=20)[1]:
        assert running.status() == psutil.STATUS_ZOMBIE


def test_with_no_cache_there_is_nothing_to_gain(monkeypatch):
    monkeypatch.setenv("BATTBENCH_CACHE_MB", "0")
    with SolveAhead([random_scenario(75)]) as ahead:
        ahead.start()
    assert ahead.seconds == {}
