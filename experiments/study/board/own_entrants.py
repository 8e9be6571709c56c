"""The leaderboard's own rows, as entrants like any other."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

from agents import MPC, ThresholdRule
from agents.recipes import TRAINING_VERSION, Recipe
from batt_env import Scenario
from dp_baseline import Benchmark
from dp_baseline.scoring.policies import Policy
from experiments.study.board.panel import Entrant, Run


def _from_each_sites_model(name: str, make: Callable[[Scenario], Policy]) -> Entrant:
    return Entrant(name, lambda benchmark: [(make(benchmark.scenario.replace(recording=None)), ())])


def _optimum_on_recorded_days(benchmark: Benchmark) -> list[Run]:
    return [(benchmark.require_optimum(), ())] if benchmark.episodes.options.replay else []


BASELINES = (
    _from_each_sites_model("tuned rule", ThresholdRule.tuned),
    _from_each_sites_model("mpc", MPC),
    Entrant("dp on the chain", _optimum_on_recorded_days),
)


def trained(name: str, agents: Sequence[Any]) -> Entrant:
    """From a `TrainedAgent` for each seed."""
    return Entrant(name, lambda _: [(agent, ()) for agent in agents], agents[0].track, agents[0].recipe.steps)


def recipe_hash(recipe: Recipe) -> str:
    settings = json.dumps([TRAINING_VERSION, asdict(recipe)], sort_keys=True)
    return hashlib.sha256(settings.encode()).hexdigest()[:12]
