"""The cheapest dispatch of episodes that are known in advance: the same recursion, with an episode for each node."""

import functools

import numpy as np

from batt_env import Scenario
from batt_env.common.frozen import Floats
from dp_baseline.finite.steps import Conditions, Steps
from dp_baseline.finite.tables import FiniteTables, least_memory_gb, why_too_large
from dp_baseline.progress import Progress
from dp_baseline.threads import RunAll, core_count

_MEMORY_GB = 0.5
_MOST_MEMORY_GB = 4.0  # for one episode


class _KnownTables(FiniteTables):
    def __init__(self, steps: Steps, known: Conditions) -> None:
        self._known = known
        super().__init__(steps, (known.net_kw.shape[1], 1), _MEMORY_GB * 2**30, core_count())

    def _conditions(self, step: int) -> Conditions:
        return Conditions(*(each[step, :, None] for each in self._known))

    def _expect(self, step: int, values: Floats, spare: Floats, run_all: RunAll) -> tuple[Floats, Floats]:
        return values, spare

    def _later(self, step: int, rungs: np.ndarray, numbers: np.ndarray) -> Floats:
        return self.at(step)[np.arange(len(rungs))[:, None], rungs, numbers]

    def plans_kw(self, rungs: np.ndarray) -> Floats:
        self.solve()
        numbers = np.zeros(len(rungs), int)
        plans_kw = np.empty(self._known.net_kw.shape)
        for step in self.steps:
            now = Conditions(*(each[step] for each in self._known))
            asked_kw, _ = self.task.best(step, now, rungs, numbers, functools.partial(self._later, step))
            plans_kw[step], rungs, levels, _ = self.task.outcome(now, rungs, asked_kw)
            numbers, _ = self.task.charges(step, numbers, levels)
        return plans_kw


def plan_on_lattice(scenario: Scenario, known: Conditions, energy_kwh: Floats, progress: Progress | None) -> Floats:
    """The battery's power. It and all that is `known` are (step, episode)."""
    steps = Steps(scenario)
    count = len(energy_kwh)
    if cause := why_too_large(steps, count, _MOST_MEMORY_GB, nodes_together=1):
        raise ValueError(f"for hindsight, each episode is a weather state, and {cause}; or score fewer episodes")
    rungs = steps.lattice.rungs(energy_kwh).astype(int)
    together = max(int(_MEMORY_GB / least_memory_gb(steps, 1)), 1)
    plans_kw = []
    for chosen in np.array_split(np.arange(count), -(-count // together)):
        plans_kw.append(_KnownTables(steps, Conditions(*(each[:, chosen] for each in known))).plans_kw(rungs[chosen]))
        if progress:
            progress(chosen[-1] + 1, count)
    return np.hstack(plans_kw)
