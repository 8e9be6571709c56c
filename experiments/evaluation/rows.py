"""Which training runs each part of the leaderboard needs."""

from typing import NamedTuple

from experiments import protocol
from experiments.evaluation.panel import Panel, training_task
from experiments.report.standings import ABLATION_PART, BUDGET_PART, NO_AID
from experiments.study.jobs.training import Job
from experiments.study.tasks import Task

HISTORY = "+history"
_QUICK_SEEDS = 2


class Row(NamedTuple):
    """One agent's seeds. In the studies of aids and budgets, `column` tells a policy's rows apart."""

    jobs: list[Job]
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
    task = Panel.of(name).training
    family = protocol.TASKS[name] if name in protocol.FAMILY_TASKS else None
    seeds = range(protocol.SEED, protocol.SEED + (_QUICK_SEEDS if quick else protocol.TRAINING_SEEDS))

    def jobs(agent: str, changes: protocol.Changes, own: Task = task) -> list[Job]:
        return [Job(own, agent, seed, protocol.QUICK_TRAIN_STEPS if quick else None, changes, family) for seed in seeds]

    if part == ABLATION_PART:
        return [
            Row(jobs(ablation.agent, ablation.changes | changes), label, aid)
            for label, ablation in protocol.ABLATIONS.items()
            for aid, changes in {NO_AID: {}, **ablation.without}.items()
        ]
    whole = [jobs(agent, {}) for agent in protocol.AGENTS_BY_TASK[name]]
    if part == BUDGET_PART:
        return [
            Row(jobs(first.agent, {"steps": steps}), first.algorithm, f"{steps:,} steps")
            for first, *_ in whole
            for steps in _budgets_up_to(first.recipe.steps)
        ]
    if family and replay:
        whole.append(jobs(protocol.RECORDED_AGENT, {}, training_task(family + HISTORY)))
    return [Row(each, each[0].algorithm) for each in whole]


def _budgets_up_to(own_steps: int) -> list[int]:
    """Each is a run of its own, so that a short one's learning rate has fallen to zero too."""
    return [*(steps for steps in protocol.BUDGET_STEPS if steps < own_steps), own_steps]
