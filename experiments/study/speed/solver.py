"""The solver against QuantEcon, and from a cold start."""

import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numba
import numpy as np

from batt_env import Scenario, load_scenario
from dp_baseline import Resolution, solve
from dp_baseline.episodes import Episodes
from dp_baseline.planning.step_cost import PIECES_SHAPE
from dp_baseline.solver.episode_tables import EpisodeTables
from dp_baseline.solver.grid import Grid
from dp_baseline.solver.kernels.upper import back_up
from dp_baseline.solver.recursion import Tables
from dp_baseline.threads import core_count
from experiments.study.speed.peer_dp import discrete_dp
from experiments.study.speed.timing import Measure, best_seconds

ON_PEAK_STEP = 34

# Runs in a new process, so that compilation and peak memory are its own.
_COLD_START = """
import json, sys, time
began = time.perf_counter()
import dp_baseline
dp_baseline.solve("phoenix_day_deterministic", "coarse").bill_bounds
figures = {"compile": time.perf_counter() - began}
began = time.perf_counter()
optimum = dp_baseline.solve("phoenix_day")
figures["solve"] = time.perf_counter() - began
optimum.bill_bounds
figures["bounds"] = time.perf_counter() - began
if sys.platform == "linux":
    status = dict(line.split(":", 1) for line in open("/proc/self/status"))
    figures["gb"] = int(status["VmHWM"].split()[0]) / 2**20
began = time.perf_counter()
dp_baseline.score(optimum, episodes=10_000)
figures["score"] = time.perf_counter() - began
print(json.dumps(figures))
"""


def _even_grid(scenario: Scenario, weather_nodes: tuple[int, ...], peak_nodes: int, energy_nodes: int) -> Grid:
    return Grid(scenario, scenario.process.finite_chain(weather_nodes), np.linspace(0, 8, peak_nodes), energy_nodes)


def _recursion(grid: Grid, threads: int) -> Callable[[], object]:
    """Every Bellman step at every peak level. Like the peer's, they keep no tables for a policy."""
    return lambda: Tables(grid, 0, threads).solve()


def against_quantecon(repeats: int) -> Iterator[Measure]:
    scenario = load_scenario("phoenix_day_solar_only")
    for shape, target in (((21, 33, 33), ">= 300"), ((21, 33, 129), ">= 500")):
        grid = _even_grid(scenario, shape[:1], *shape[1:])
        peer_step = functools.partial(discrete_dp(grid, ON_PEAK_STEP).bellman_operator, -grid.final_values().ravel())
        as_solved = EpisodeTables(grid, 0, core_count()).solve
        day, every_level, peer = best_seconds(repeats, as_solved, _recursion(grid, core_count()), peer_step)
        peer_day = peer * scenario.steps
        name = "x".join(map(str, shape))
        yield Measure(f"quantecon_day_ratio_{name}", f"{name} states: times QuantEcon", peer_day / day, target)
        yield Measure(f"quantecon_ratio_{name}", f"{name} states, skipping none: the same", peer_day / every_level)
        nanoseconds = every_level / scenario.steps / grid.states * 1e9
        yield Measure(f"ns_per_state_{name}", f"{name} states, skipping none: ns a state", nanoseconds)


def _vector_instructions(grid: Grid) -> int:
    """Packed multiplications in a fresh compilation of the backup; cached code cannot be inspected."""
    # With its own options: its helpers count no references, so a caller that did would free their arrays.
    fresh = numba.jit(back_up.py_func, **back_up.targetoptions)  # type: ignore[attr-defined]
    values = grid.final_values()
    scratch = np.empty(grid.shape[2]), np.empty(PIECES_SHAPE)
    fresh(*grid.step_at(0, slice(None)), grid.peaks_kw, values, values.copy(), *scratch)
    lines = fresh.inspect_asm(fresh.signatures[0]).splitlines()
    return sum("mulpd" in line or ("fmul" in line and ".2d" in line) for line in lines)


def solver(repeats: int) -> Iterator[Measure]:
    scenario = load_scenario("phoenix_day")
    usual = Resolution.preset(scenario)
    grid = _even_grid(scenario, usual.weather_nodes, usual.peak_nodes, usual.energy_nodes)
    one, two = best_seconds(min(repeats, 3), _recursion(grid, 1), _recursion(grid, 2))
    yield Measure("ns_per_state_v0", "v0's grid, two cores: ns a state", two / scenario.steps / grid.states * 1e9)
    yield Measure("second_core_gain", "v0's grid: gain from the second core", one / two)
    yield Measure("vector_instructions", "packed multiplications in the backup", _vector_instructions(grid), "> 0")
    small = usual.replace(energy_nodes=97, peak_nodes=33)
    (charge,) = scenario.tariff.demand_charges
    all_day = scenario.changed(tariff={"demand_charges": [charge.replace(active=[True] * scenario.steps)]})
    jobs = (functools.partial(solve, all_day, small, cache=False, days=days) for days in (1, 10))
    day, ten_days = best_seconds(min(repeats, 3), *jobs)
    yield Measure("ten_times_horizon", "ten times the horizon: times as long", ten_days / day, "about 10")


def month(repeats: int) -> Iterator[Measure]:
    began = time.perf_counter()
    optimum = solve("phoenix_month", cache=False)
    yield Measure("month_solve_s", "the month solved: s", time.perf_counter() - began)
    lower, upper = optimum.bill_bounds
    yield Measure("month_with_bounds_s", "the month solved, with both bounds: s", time.perf_counter() - began)
    yield Measure("month_gap_dollars", "the month's bounds: $ apart", upper - lower)
    began = time.perf_counter()
    Episodes(optimum.scenario, 200, 0, "tuning").play(optimum)
    yield Measure("month_play_s", "its optimum then plays 200 months: s", time.perf_counter() - began)


def cold_start(repeats: int) -> Iterator[Measure]:
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "NUMBA_CACHE_DIR": folder, "BATTBENCH_CACHE": folder}
        root = Path(__file__).parents[3]
        printed = subprocess.check_output([sys.executable, "-c", _COLD_START], env=environment, cwd=root)
    figures = json.loads(printed)
    yield Measure("compile_s", "first import and compilation: s", figures["compile"], "<= 20")
    yield Measure("solve_s", "v0 solved: s", figures["solve"], "<= 3")
    yield Measure("solve_with_bounds_s", "v0 solved, with both bounds: s", figures["bounds"])
    if "gb" in figures:
        yield Measure("solve_gb", "v0 solved, with both bounds: peak GB", figures["gb"], "<= 1")
    yield Measure("score_s", "optimum scored on 10,000 episodes: s", figures["score"], "<= 2")
