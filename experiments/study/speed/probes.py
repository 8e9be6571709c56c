"""Work that is timed in a process of its own: `python probes.py ROOT PROBE ARGUMENT` prints its figures as JSON.

ROOT holds the packages, of this release or an earlier one. So only released names are used here.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

if __name__ == "__main__":
    sys.path[0] = sys.argv[1]

import gymnasium as gym
import numpy as np

import batt_env
import dp_baseline
from agents import aids

Figures = dict[str, float]


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


class _Steady:
    batched = True

    def __init__(self, outputs: int = 1) -> None:
        self._outputs = outputs

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        return np.full((len(observations), self._outputs), 0.1)


def compile_all(_: str) -> Figures:
    """So that no other probe has to."""
    day = batt_env.load_scenario("phoenix_day")
    (charge,) = day.tariff.demand_charges
    two_peaks = day.changed(tariff={"demand_charges": [charge, charge.replace(active=[True] * day.steps)]})
    for scenario in (day, two_peaks, batt_env.load_scenario("sydney_homes")):
        dp_baseline.score(_Steady(), scenario, 2, optimum=dp_baseline.solve(scenario, "coarse"))
    for env_id in ("BatteryDemandChargeDayAhead-v0", "BatteryDemandChargeSpot-v0"):
        gym.make(env_id, forecast_steps=1).reset()
    return {}


def first_score(env_id: str) -> Figures:
    return {"seconds": _seconds(lambda: dp_baseline.score(_Steady(), env_id, 200))}


def bounds(env_id: str) -> Figures:
    began = time.perf_counter()
    optimum = dp_baseline.solve(env_id, cache=False)
    lower, upper = optimum.bill_bounds
    figures = {"seconds": time.perf_counter() - began, "width": upper - lower, "gap": optimum.relative_gap}
    if sys.platform == "linux":
        status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
        figures["gb"] = int(status["VmHWM"].split()[0]) / 2**20
    return figures


def under_aids(_: str) -> Figures:
    """Seconds to score 20 months under each."""
    benchmark = dp_baseline.Benchmark("BatteryDemandChargeMonth-v0", 20)
    benchmark.score(_Steady(), diagnose=False)

    def score(name: str) -> Callable[[], object]:
        wrapped = benchmark.with_wrappers([getattr(aids, name)])
        return lambda: wrapped.score(_Steady(3 if name == "steer_rule" else 1), diagnose=False)

    return {name: _seconds(score(name)) for name in aids.__all__ if name != "wrappers_of"}


def vector_steps(env_ids: str) -> Figures:
    """Each one's time over CartPole's, which evens out a slow spell of the machine."""

    def stepper(env_id: str) -> Callable[[], object]:
        envs = gym.make_vec(env_id, 4096)
        envs.reset(seed=0)
        actions = [envs.action_space.sample() for _ in range(98)]
        return lambda: [envs.step(each)[1][0] for each in actions]

    steppers = {env_id: stepper(env_id) for env_id in (*env_ids.split(), "CartPole-v1")}
    *ours, peer = np.min([[_seconds(each) for each in steppers.values()] for _ in range(20)], axis=0)
    return dict(zip(steppers, np.divide(ours, peer).tolist(), strict=False))


def forecasts(env_id: str) -> Figures:
    """The first episode, with 24 steps of forecasts and with 240."""

    def episode(count: int) -> Callable[[], object]:
        env: Any = gym.make(env_id, forecast_steps=count)
        return lambda: [env.reset(seed=0), *(env.step([0.0])[1] for _ in range(env.unwrapped.scenario.steps))]

    _, few, many = (_seconds(episode(count)) for count in (1, 24, 240))
    return {"ratio": many / few}


def hindsight(price: str) -> Figures:
    """Seconds for a day with that price from 09:00 to 16:00, and a battery of 90% each way. NaN if it is refused."""
    day = batt_env.load_scenario("phoenix_day")
    prices = np.array(day.tariff.import_price_per_kwh)
    prices[18:32] = float(price)
    battery = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    scenario = day.changed(battery=battery, tariff={"import_price_per_kwh": prices})
    optimum = dp_baseline.solve(scenario, "coarse")
    try:
        dp_baseline.Benchmark(scenario, 4, optimum=optimum).hindsight()
        benchmark = dp_baseline.Benchmark(scenario, 20, optimum=optimum)
        _ = benchmark.reference_bills
        return {"seconds": _seconds(benchmark.hindsight) / 20}
    except ValueError:
        return {"seconds": float("nan")}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[2]](sys.argv[3])))
