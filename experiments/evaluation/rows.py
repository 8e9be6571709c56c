"""Which training runs each part of the leaderboard needs."""

import json
from dataclasses import asdict
from typing import NamedTuple

from agents.recipes import TRAINING_VERSION, Recipe
from agents.roster import agents_on_board, learner_and_track
from batt_env.task import Task
from experiments import protocol
from experiments.evaluation.board import HISTORY
from experiments.report.standings import ABLATION_PART, BUDGET_PART, NO_AID
from experiments.study.jobs.runner import short_hash
from experiments.study.jobs.training import Training

_QUICK_SEEDS = 2


class Row(NamedTuple):
    """One agent's seeds. In the studies of aids and budgets, `column` tells a policy's rows apart."""

    runs: list[Training]
    policy: str
    column: str | None = None

    @property
    def name(self) -> str:
        """Of its entry file."""
        return self.policy if self.column in (None, NO_AID) else f"{self.policy}, {self.column}"


def task_name_of(part: str) -> str:
    return protocol.STUDIED_TASK if part in (ABLATION_PART, BUDGET_PART) else part


def rows_of(part: str, quick: bool = False, replay: bool = False) -> list[Row]:
    name = task_name_of(part)
    task = Task.parse(protocol.TASKS[name]).at_sites("training")
    seeds = range(protocol.SEED, protocol.SEED + (_QUICK_SEEDS if quick else protocol.TRAINING_SEEDS))

    def runs(agent: str, changes: protocol.Changes) -> list[Training]:
        own = Task.parse(task.env_id + HISTORY, site="training", recorded="earlier") if _needs_history(agent) else task
        return [Training(own, agent, seed, protocol.QUICK_TRAIN_STEPS if quick else None, changes) for seed in seeds]

    if part == ABLATION_PART:
        return [
            Row(runs(ablation.agent, ablation.changes | changes), label, aid)
            for label, ablation in protocol.ABLATIONS.items()
            for aid, changes in {NO_AID: {}, **ablation.without}.items()
        ]
    whole = [runs(agent, {}) for agent in agents_on_board(name) if replay or not _needs_history(agent)]
    if part == BUDGET_PART:
        return [
            Row(runs(first.agent, {"steps": steps}), first.algorithm, f"{steps:,} steps")
            for first, *_ in whole
            for steps in _budgets_up_to(first.recipe.steps)
        ]
    return [Row(each, each[0].algorithm) for each in whole]


def _needs_history(agent: str) -> bool:
    return learner_and_track(agent)[0].needs_history


def recipe_hash(recipe: Recipe) -> str:
    return short_hash(json.dumps([TRAINING_VERSION, asdict(recipe)], sort_keys=True))


def _budgets_up_to(own_steps: int) -> list[int]:
    """Each is a run of its own, so that a short one's learning rate has fallen to zero too."""
    return [*(steps for steps in protocol.BUDGET_STEPS if steps < own_steps), own_steps]
