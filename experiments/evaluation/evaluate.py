"""Score entrants at a task's sites. Every command's scores come this one way."""

import warnings
from collections.abc import Callable, MutableMapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

from agents.roster import Baseline, Site
from batt_env.common.frozen import Floats
from batt_env.task import Task
from dp_baseline import Benchmark, Score
from dp_baseline.progress import Progress
from dp_baseline.scoring.policies import Policy, PolicyError
from dp_baseline.scoring.tracks import Track
from dp_baseline.scoring.wrapped_env import Wrapper
from dp_baseline.threads import one_torch_thread
from experiments.report.entry_file import Curves
from experiments.report.failures import noting_failure, refusing_failure

HISTORY = "+history"

Run = tuple[Policy, Sequence[Wrapper]]


@dataclass(frozen=True)
class Entrant:
    """`runs_at` gives a site's policies, one for each training seed, or none to sit it out."""

    name: str
    runs_at: Callable[[Benchmark], Sequence[Run]]
    track: Track | None = None
    steps: int | None = None
    sources: tuple[str, ...] = ()
    curves: Curves | None = None
    options: str = ""  # such as +hide_site, where the leaderboard scores it under some

    @classmethod
    def of_runs(cls, name: str, runs: Sequence[Run], **details: Any) -> Self:
        """The same policies at every site."""
        return cls(name, lambda _: runs, **details)

    @classmethod
    def of_baseline(cls, baseline: Baseline, seed: int = 0, *, was_asked_for: bool = False) -> Self:
        """It is made anew from each site's own model."""

        def runs_at(benchmark: Benchmark) -> list[Run]:
            return [(baseline.make(Site(benchmark, seed)), ())] if was_asked_for or baseline.fits(benchmark) else []

        standing: dict[str, Any] = {"track": "aided", "steps": 0} if baseline.role == "aid" else {}
        return cls(baseline.name, runs_at, options=HISTORY * baseline.needs_history, **standing)


@dataclass
class Tally:
    """One entrant's results by site. `notes` are the scorer's doubts about it, without those on the task."""

    by_site: dict[Any, list[Score]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _shares: list[Floats] = field(default_factory=list)  # for each site: (the reference and then each run, units)

    def add(self, site: Any, benchmark: Benchmark, runs: list[Score]) -> None:
        self.by_site[site] = runs
        self.notes += [note for run in runs for note in run.notes if note not in benchmark.notes]
        self._pooled = benchmark.against.pooled
        if benchmark.saves_anything:
            savings = benchmark.savings_by_unit(runs)
            self._shares.append(savings / savings[0].sum())

    @property
    def runs(self) -> list[Score]:
        return [run for runs in self.by_site.values() for run in runs]

    @property
    def flagged(self) -> bool:
        return any(run.flagged for run in self.runs)

    @property
    def scored_site_count(self) -> int:
        """Where the reference saves nothing there is no score."""
        return len(self._shares)

    def pooled(self) -> tuple[Floats, Floats]:
        """The savings (runs, units) and the reference's, with every site weighing the same."""
        if self.scored_site_count < len(self.by_site):
            raise ValueError(f"at some site the {self.runs[0].reference} saves nothing: there is no score")
        shares = self._pooled(self._shares)
        return shares[1:], shares[0]


def evaluate(
    task: Task,
    entrants: Sequence[Entrant],
    benchmark_at: Callable[[Task], Benchmark],
    progress: Progress | None = None,
    *,
    failures: MutableMapping[str, str] | None = None,
    diagnose: bool = False,
) -> list[Tally]:
    """A tally for each entrant. A site or an entrant that fails is noted in `failures`, or without those, refused.

    It goes site by site, since an optimum's tables take a gigabyte.
    """
    tallies = [Tally() for _ in entrants]
    guard: Callable[[str], AbstractContextManager[None]]
    guard = refusing_failure if failures is None else partial(noting_failure, failures)

    def report(turn: int, done: int, total: int) -> None:
        if progress:
            progress(turn * total + done, len(task.sites) * len(entrants) * total)

    are_several = len(task.sites) > 1
    for index, (number, site) in enumerate(zip(task.site_numbers, task.sites, strict=True)):
        benchmark = runs = None  # frees the last site's tables
        with guard(f"site {number}") if are_several else nullcontext():
            benchmark = _with_reference(benchmark_at(site))
        if benchmark is None:
            continue
        for turn, (entrant, tally) in enumerate(zip(entrants, tallies, strict=True), index * len(entrants)):
            with guard(f"{entrant.name} at site {number}" if are_several else entrant.name):
                if runs := entrant.runs_at(benchmark):
                    tally.add(number, benchmark, _scores(runs, benchmark, partial(report, turn), diagnose))
    return tallies


def _with_reference(benchmark: Benchmark) -> Benchmark:
    """Played now, so that no entrant is blamed if it fails."""
    _ = benchmark.reference_bills
    return benchmark


def _scores(runs: Sequence[Run], benchmark: Benchmark, progress: Progress, diagnose: bool) -> list[Score]:
    """The scorer's doubts are in each score's notes, so they need no warnings."""
    scores: list[Score] = []
    with warnings.catch_warnings(), one_torch_thread():
        warnings.filterwarnings("ignore", module=__name__)
        for policy, wrappers in runs:
            try:
                scores.append(benchmark.with_wrappers(wrappers).score(policy, progress, diagnose=diagnose))
                _ = scores[-1].regret_error  # now, while the optimum's tables are at hand
            except PolicyError as error:
                raise PolicyError(f"policy {len(scores) + 1}: " * (len(runs) > 1) + str(error)) from error
    return scores
