"""One policy's savings at one or several sites, pooled so that every site weighs the same."""

from collections.abc import Sequence

import numpy as np

from batt_env.common.frozen import Floats
from dp_baseline import Benchmark, Score
from experiments.evaluation.quiet_scoring import notes_on_policy


class Tally:
    def __init__(self) -> None:
        self.idle_bills: list[float] = []
        self.notes: list[str] = []
        self.flagged = False
        self._shares: list[Floats] = []  # for each site: (the reference and then each training seed, units)
        self._is_replayed = False

    def add_site(self, benchmark: Benchmark, runs: Sequence[Score]) -> None:
        """`runs` has a result for each training seed."""
        if not benchmark.saves_anything:
            raise ValueError(f"at {benchmark.scenario.name} the {benchmark.reference} saves nothing: there is no score")
        savings = benchmark.savings_by_unit(runs)
        self._shares.append(savings / savings[0].sum())
        self._is_replayed = benchmark.episodes.options.is_recorded
        self.idle_bills.append(float(benchmark.idle_bills.mean()))
        self.notes += [note for run in runs for note in notes_on_policy(benchmark, run)]
        self.flagged |= any(run.flagged for run in runs)

    def pooled(self) -> tuple[Floats, Floats]:
        """The savings (seeds, units), and the reference's.

        Simulated sites draw their luck from the same seeds, so all sites' episodes of one seed count as one.
        """
        shares = np.concatenate(self._shares, axis=1) if self._is_replayed else np.sum(self._shares, axis=0)
        return shares[1:], shares[0]
