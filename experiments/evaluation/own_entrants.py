"""The leaderboard's own rows, as entrants like any other."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from agents import MPC, DayAheadDP, ThresholdRule
from agents.aids.alone import ACTION_AIDS, AidAlone, HistoryAidAlone
from agents.recipes import TRAINING_VERSION, Recipe
from batt_env import Scenario
from dp_baseline import Benchmark
from dp_baseline.scoring.policies import Policy
from experiments.evaluation.panel import Entrant, Run
from experiments.study.jobs.runner import short_hash


def _from_each_sites_model(name: str, make: Callable[[Scenario], Policy]) -> Entrant:
    return Entrant(name, lambda benchmark: [(make(benchmark.scenario.replace(recording=None)), ())])


def _optimum_on_recorded_days(benchmark: Benchmark) -> list[Run]:
    return [(benchmark.require_optimum(), ())] if benchmark.episodes.options.replay else []


def _dp_on_published_prices(benchmark: Benchmark) -> list[Run]:
    return [(DayAheadDP(benchmark.scenario), ())] if benchmark.scenario.has_months else []


BASELINES = (
    _from_each_sites_model("tuned rule", ThresholdRule.tuned),
    _from_each_sites_model("mpc", MPC),
    Entrant("dp on the chain", _optimum_on_recorded_days),
    Entrant("day-ahead dp", _dp_on_published_prices),
)


def _alone(aid: str, make: Callable[[Scenario], Policy]) -> Entrant:
    return replace(_from_each_sites_model(f"{aid} alone", make), track="aided", steps=0)


AIDS_ALONE = tuple(_alone(aid, partial(AidAlone, aid)) for aid in ACTION_AIDS)
HISTORY_AID_ALONE = replace(_alone("steer_rule on history", HistoryAidAlone), needs_history=True)


def trained(name: str, agents: Sequence[Any]) -> Entrant:
    """From a `TrainedAgent` for each seed."""
    runs = [(agent, ()) for agent in agents]
    recipe = agents[0].recipe
    return Entrant(name, lambda _: runs, agents[0].track, recipe.steps, needs_history=recipe.action == "history")


def recipe_hash(recipe: Recipe) -> str:
    settings = json.dumps([TRAINING_VERSION, asdict(recipe)], sort_keys=True)
    return short_hash(settings)
