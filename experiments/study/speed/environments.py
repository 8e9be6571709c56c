"""The environments against CartPole, and their options against the plain ones."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from batt_env import Scenario
from dp_baseline import solve
from dp_baseline.episodes import Episodes
from experiments.study.speed.timing import Measure, best_seconds

V0 = "BatteryDemandCharge-v0"
CHAIN = "BatteryDemandChargeHome-v0"
MARKETS = {"day_ahead": "BatteryDemandChargeDayAhead-v0", "spot": "BatteryDemandChargeSpot-v0"}
TOP_THREE = "BatteryDemandChargeTopThree-v0"
VECTOR_ENVS = 4096
OPTIONS: dict[str, dict[str, Any]] = {
    "forecast_steps": {"forecast_steps": 6},
    **{name: {name: True} for name in ("random_start", "demand_at_end", "hide_peak", "hide_weather")},
    "discrete_actions": {"discrete_actions": True},
    "replay": {"replay": True},
    "recorded": {"recorded": "earlier"},
    "history": {"recorded": "earlier", "history": True},
}
_WIDENING = ("forecast_steps", "history")  # they double the observation


def stepper(env_id: str, num_envs: int | None, steps: int, **keywords: Any) -> Callable[[], None]:
    env = gym.make_vec(env_id, num_envs, **keywords) if num_envs else gym.make(env_id, **keywords)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def step_through() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if not num_envs and (terminated or truncated):
                env.reset()

    return step_through


def environments(repeats: int) -> Iterator[Measure]:
    for key, num_envs, steps, target in (("single", None, 9600, ">= 1.5"), ("vector", VECTOR_ENVS, 490, ">= 3")):
        steppers = (stepper(env_id, num_envs, steps) for env_id in (V0, CHAIN, "CartPole-v1"))
        ours, chain, peer = best_seconds(repeats, *steppers)
        name = f"{num_envs} envs" if num_envs else "one env"
        yield Measure(f"{key}_ratio", f"{name}: times CartPole-v1", peer / ours, target)
        yield Measure(f"{key}_chain_ratio", f"{name} of a chain: times CartPole-v1", peer / chain, target)
        yield Measure(
            f"{key}_million_steps_per_s", f"{name}: million steps a second", steps * (num_envs or 1) / ours / 1e6
        )


def markets(repeats: int) -> Iterator[Measure]:
    for key, num_envs, steps in (("single", None, 2880), ("vector", VECTOR_ENVS, 98)):
        *ours, peer = best_seconds(
            repeats, *(stepper(each, num_envs, steps) for each in (*MARKETS.values(), "CartPole-v1"))
        )
        name = f"{num_envs} envs" if num_envs else "one env"
        for task, seconds in zip(MARKETS, ours, strict=True):
            yield Measure(f"{key}_{task}_ratio", f"{name} of {task}: times CartPole-v1", peer / seconds)


def billing_rule(repeats: int) -> Iterator[Measure]:
    for key, num_envs, steps in (("single", None, 2880), ("vector", VECTOR_ENVS, 721)):
        ours, home = best_seconds(repeats, *(stepper(each, num_envs, steps) for each in (TOP_THREE, CHAIN)))
        name = f"{num_envs} envs" if num_envs else "one env"
        yield Measure(f"{key}_top_three_ratio", f"{name} of the top three: times a home", home / ours, ">= 0.5")
    began = time.perf_counter()
    solve(TOP_THREE)
    yield Measure("top_three_solve_s", "the top three solved: s", time.perf_counter() - began, "<= 30")


def _with_recording(env_id: str) -> Scenario:
    """Simulated episodes stand in for recorded ones."""
    episodes = Episodes(env_id, 8, 0, "tuning")
    states = episodes.play_idle().states
    power_kw = {"load_kw": states.load_kw[:-1].T.tolist(), "solar_kw": states.solar_kw[:-1].T.tolist()}
    per_day = round(24 / episodes.scenario.step_hours)
    days_kw = {name: np.reshape(rows, (-1, per_day)).tolist() for name, rows in power_kw.items()}
    dates = (np.datetime64("2018-01-01") + np.arange(len(days_kw["load_kw"]))).astype(str).tolist()
    recording = {"first_days": ["2019-01-07"] * 8, **power_kw}
    return episodes.scenario.replace(recording=recording, earlier={"dates": dates, **days_kw})


def options(repeats: int) -> Iterator[Measure]:
    """Each figure is the worse of the Gaussian day's and the chain's."""
    scenarios = [_with_recording(env_id) for env_id in (V0, CHAIN)]
    choices = [{}, *OPTIONS.values()]
    for key, num_envs, steps in (("single", None, 2880), ("vector", VECTOR_ENVS, 98)):
        seconds = np.array(
            [
                best_seconds(repeats, *(stepper(V0, num_envs, steps, scenario=scenario, **each) for each in choices))
                for scenario in scenarios
            ]
        )
        name = f"{num_envs} envs" if num_envs else "one env"
        for option, ratio in zip(OPTIONS, (seconds[:, 1:] / seconds[:, :1]).max(axis=0), strict=True):
            target = "<= 3" if num_envs and option in _WIDENING else "<= 2"
            yield Measure(f"{key}_{option}_ratio", f"{name}, {option}: times as long as plain", ratio, target)
