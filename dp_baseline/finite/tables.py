"""The exact recursion. Every table is a bill to come, by (node, rung, memory)."""

import math
from abc import abstractmethod

import numpy as np

from batt_env.common.frozen import Floats
from dp_baseline.checkpoints import Checkpointed
from dp_baseline.finite.kernels import back_up
from dp_baseline.finite.steps import Conditions, Steps
from dp_baseline.threads import RunAll, threads_for, workers

MAX_BACKUPS = 5e11  # steps x states x choices: a few minutes
_WORKING_TABLES = 4
_ARRAYS_OF_CHOICES = 12


def _span(steps: Steps) -> int:
    return math.ceil(math.sqrt(steps.scenario.steps))


def _bytes_per_node(steps: Steps) -> int:
    """For the checkpoints, one segment's tables, and the arrays that a backup works in."""
    tables = 2 * _span(steps) + _WORKING_TABLES
    return 8 * (tables * steps.rung_count * len(steps.rule.owed) + _ARRAYS_OF_CHOICES * steps.choices_kw.size)


def least_memory_gb(steps: Steps, nodes: int) -> float:
    return nodes * _bytes_per_node(steps) / 2**30


def why_too_large(steps: Steps, nodes: int, memory_gb: float, nodes_together: int | None = None) -> str | None:
    """For so many nodes, of which all or `nodes_together` are held at once."""
    memories = len(steps.rule.owed)
    backups = steps.scenario.steps * nodes * memories * steps.choices_kw.size
    needed_gb = least_memory_gb(steps, nodes_together or nodes)
    if needed_gb <= memory_gb and backups <= MAX_BACKUPS:
        return None
    excess = f"{needed_gb:.3g} GB, above memory_gb={memory_gb:g}"
    if backups > MAX_BACKUPS:
        excess = f"{backups:.2g} backups, above the limit of {MAX_BACKUPS:g}"
    return (
        f"{memories:,} memories x {steps.rung_count} rungs x {nodes:,} weather states, over {steps.scenario.steps} "
        f"steps, need {excess}. To shrink them, raise lattice_kw from {steps.lattice.lattice_kw:g}, take longer "
        "steps or fewer days, or let the rule remember less"
    )


class FiniteTables(Checkpointed):
    """`at(step)` is the bill after that step, as it is expected there. The nodes are (load's, price's) in C order."""

    def __init__(self, steps: Steps, node_shape: tuple[int, int], memory_bytes: float, threads: int) -> None:
        self.task = steps
        self._node_shape = node_shape
        self._shape = (math.prod(node_shape), steps.rung_count, len(steps.rule.owed))
        self._threads = threads_for(math.prod(self._shape), threads)
        self._rules: dict[tuple[int, bool], tuple[np.ndarray, Floats, np.ndarray]] = {}
        count = steps.scenario.steps
        spare_bytes = memory_bytes - self._shape[0] * _bytes_per_node(steps)
        super().__init__(range(count), count, _span(steps), 8 * math.prod(self._shape), spare_bytes)

    @abstractmethod
    def _conditions(self, step: int) -> Conditions:
        """Each broadcasts to the nodes' shape. Load and solar vary along its first axis alone."""

    @abstractmethod
    def _expect(self, step: int, values: Floats, spare: Floats, run_all: RunAll) -> tuple[Floats, Floats]:
        """The next step's values as this one expects them, and whichever of the two arrays is then free."""

    def at(self, step: int) -> Floats:
        return self._tables_round(step)[step]

    def _final_values(self) -> Floats:
        return np.zeros(self._shape)

    def _back_through(self, segment: int, keep: bool) -> Floats:
        steps = self.steps[segment * self.span :][: self.span]
        values, spare = self.checkpoints[segment].copy(), np.empty(self._shape)
        kept = iter(np.empty((len(steps) * keep, *self._shape)))  # one allocation, which can get huge pages
        tables = {}
        with workers(self._threads) as run_all:
            for step in reversed(steps):
                tables[step], values = self._expect(step, values, spare, run_all)
                self._back_up(step, tables[step], values, run_all)
                spare = next(kept) if keep else tables[step]
        if keep:
            self._segments[segment] = tables
        return values.copy() if keep else values  # or it could pin that allocation

    def _rule_at(self, step: int) -> tuple[np.ndarray, Floats, np.ndarray]:
        """As the kernel takes it."""
        rule = self.task.rule
        key = rule.kinds[step], step == self.steps[-1]
        if key not in self._rules:
            numbers = np.arange(len(rule.owed))
            following, charges = self.task.charges(step, numbers, np.arange(rule.level_count)[:, None])
            is_free = ((following == numbers) & (charges == 0)).all(axis=1)
            self._rules[key] = np.ascontiguousarray(following, np.uint32), np.ascontiguousarray(charges), is_free
        return self._rules[key]

    def _back_up(self, step: int, later: Floats, values: Floats, run_all: RunAll) -> None:
        conditions = Conditions(*(each[..., None, None] for each in self._conditions(step)))
        outcome = self.task.outcome(conditions, np.arange(self.task.rung_count)[:, None], self.task.choices_kw)
        costs = np.broadcast_to(outcome.cost, (*self._node_shape, *self.task.choices_kw.shape)).copy()
        by_load = [each.reshape(*self._node_shape, *self._shape[1:]) for each in (later, values)]
        rule = self._rule_at(step)

        def back_up_load(node: int) -> None:
            choices = outcome.rungs[node, 0], outcome.levels[node, 0], costs[node]
            back_up(by_load[0][node], *choices, *rule, by_load[1][node])

        run_all(back_up_load, range(len(costs)))
