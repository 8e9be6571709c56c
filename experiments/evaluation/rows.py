"""Which training runs each part of the leaderboard needs."""

import json
from dataclasses import asdict, replace
from typing import NamedTuple

from agents import budgets
from agents.recipes import TRAINING_VERSION, Recipe
from agents.roster import LEARNERS, learner_and_track, rows_on_board
from batt_env.task import Task
from experiments import protocol
from experiments.evaluation.evaluate import HISTORY
from experiments.report.entry_file import budget_name, row_name
from experiments.report.standings import ABLATION_PART, NO_AID
from experiments.study.jobs.runner import short_hash
from experiments.study.jobs.training import Training

_QUICK_SEEDS = 2


class Row(NamedTuple):
    """One agent's seeds, which play under `options`. In the studies of aids and budgets, `column` tells a policy's
    rows apart."""

    runs: list[Training]
    policy: str
    column: str | None = None
    options: str = ""
    budget: int | None = None

    @property
    def name(self) -> str:
        """Of its entry file."""
        return row_name(self.policy, self.column) if self.column and self.column != NO_AID else self.policy


def task_name_of(part: str) -> str:
    if part in protocol.BUDGET_PARTS:
        return protocol.BUDGET_PARTS[part][0]
    return protocol.STUDIED_TASK if part == ABLATION_PART else part


def rows_of(part: str, quick: bool = False, replay: bool = False) -> list[Row]:
    name = task_name_of(part)
    seeds = range(protocol.SEED, protocol.SEED + (_QUICK_SEEDS if quick else protocol.TRAINING_SEEDS))

    def runs(agent: str, changes: protocol.Changes, options: str = "") -> list[Training]:
        recorded = {"recorded": "earlier", "site": "training"} if options == HISTORY else {}
        task = Task.parse(protocol.TASKS[name] + options, **recorded).at_sites("training")
        return [Training(task, agent, seed, protocol.QUICK_TRAIN_STEPS if quick else None, changes) for seed in seeds]

    if part == ABLATION_PART:
        return [
            Row(runs(ablation.agent, ablation.changes | changes), label, aid)
            for label, ablation in protocol.ABLATIONS.items()
            for aid, changes in {NO_AID: {}, **ablation.without}.items()
        ]
    rows = []
    for agent, options in rows_on_board(name):
        learner, _ = learner_and_track(agent)
        scored_under = HISTORY if learner.needs_history else options
        if (replay or not learner.needs_history) and agent not in protocol.TOO_SLOW.get(part, ()):
            rows.append(Row(runs(agent, {}, scored_under), learner.name + options, options=scored_under))
    if part not in protocol.BUDGET_PARTS:
        return rows
    return [fitted for row in rows if (fitted := _within(protocol.BUDGET_PARTS[part][1], row))]


def _within(budget: int, row: Row) -> Row | None:
    """Runs of their own, so that a short one's learning rate has fallen to zero too."""
    first = replace(row.runs[0], steps=None)
    recipe = budgets.within(budget, LEARNERS[first.algorithm], first.recipe, first.task.scenario.steps)
    if recipe is None:
        return None
    runs = [replace(each, changes=asdict(recipe)) for each in row.runs]
    return row._replace(runs=runs, column=budget_name(budget), budget=budget)


def recipe_hash(recipe: Recipe) -> str:
    return short_hash(json.dumps([TRAINING_VERSION, asdict(recipe)], sort_keys=True))
