"""MPC, and its compiled planner against HiGHS."""

import functools
from collections.abc import Iterator

import numpy as np

from agents import MPC
from dp_baseline.episodes import Episodes
from dp_baseline.linear_program import DispatchProgram
from dp_baseline.planner import Planner, plan_each
from experiments.study.speed.timing import Measure, best_seconds

_DAYS_AGAINST_PEER = 2000


def mpc(repeats: int) -> Iterator[Measure]:
    repeats = min(repeats, 3)
    for name, unit, count in (("phoenix_day", "days", 2000), ("phoenix_month", "months", 200)):
        episodes = Episodes(name, count, 0, "tuning")
        (seconds,) = best_seconds(repeats, functools.partial(episodes.play, MPC(episodes.scenario)))
        yield Measure(f"mpc_{unit}_s", f"MPC plays {count} {unit}: s", seconds)
    episodes = Episodes("phoenix_day", _DAYS_AGAINST_PEER, 0, "tuning")
    scenario = episodes.scenario
    net_kw = episodes.play_idle().states.net_load_kw[:-1].T
    problems = (net_kw, np.zeros(len(net_kw)), np.zeros((len(net_kw), 1)))
    compiled = functools.partial(Planner(scenario).window(0, scenario.steps), *problems)
    ours, peer = best_seconds(repeats, compiled, functools.partial(plan_each, DispatchProgram(scenario), *problems))
    yield Measure("planner_ratio", "a day's plan: times HiGHS", peer / ours, ">= 5")
