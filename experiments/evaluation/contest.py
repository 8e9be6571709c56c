"""Score every policy on one task's held-out episodes."""

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from agents.roster import BASELINES, baselines
from batt_env.task import Task
from dp_baseline import Benchmark, Score
from dp_baseline.episodes import curve_episodes
from dp_baseline.scoring.policies import Policy
from dp_baseline.scoring.wrapped_env import Wrapper
from experiments.evaluation import findings
from experiments.evaluation.evaluate import Entrant, Run, evaluate
from experiments.report.console import progress_bar
from experiments.report.failures import noting_failure
from experiments.report.results import UNDECLARED, Comparison, Row
from experiments.study.jobs.training import Training, load_agent


@dataclass
class Contest:
    """Collects one task's rows. A policy that fails is noted, and stops no other."""

    task: Task
    benchmark: Benchmark
    bill_bounds: tuple[float, float] | None
    rows: list[Row] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    policies: dict[str, Policy] = field(default_factory=dict)
    wrappers: dict[str, Sequence[Wrapper]] = field(default_factory=dict)

    def add_row(self, name: str, runs: list[Score], seconds: float, curve: np.ndarray | None = None) -> None:
        score, interval = self.benchmark.aggregate(runs) if len(runs) > 1 else (runs[0].score, runs[0].score_interval)
        track = "" if name in (*BASELINES, "hindsight") else runs[0].track or UNDECLARED
        self.rows.append(Row(name, runs, score, interval, seconds, curve, track))

    def enter(self, name: str, make: Callable[[], Policy]) -> None:
        self.enter_wrapped(name, lambda: (make(), ()))

    def enter_wrapped(self, name: str, make: Callable[[], Run]) -> None:
        self._enter(Entrant(name, lambda _: [make()]))

    def _enter(self, entrant: Entrant, seconds: float = 0.0, curve: np.ndarray | None = None) -> None:
        """`seconds` were spent on it before. Its first policy is kept for the figures."""
        played: list[Run] = []

        def runs_at(benchmark: Benchmark) -> list[Run]:
            played.extend(entrant.runs_at(benchmark))
            return played

        entrants = [replace(entrant, runs_at=runs_at)]
        with progress_bar(entrant.name) as bar:
            (tally,) = evaluate(
                self.task, entrants, lambda _: self.benchmark, bar, failures=self.failures, diagnose=True
            )
        if tally.runs:
            self.policies[entrant.name], self.wrappers[entrant.name] = played[0]
            self.add_row(entrant.name, tally.runs, (seconds + bar.seconds) / len(played), curve)

    def enter_references(self, seed: int, solve_seconds: float) -> None:
        benchmark = self.benchmark
        seconds = defaultdict(float, {"optimum": solve_seconds, "model optimum": solve_seconds})
        with progress_bar("playing the reference") as bar:
            _ = benchmark.reference_bills  # without them no row has a score, so this may not fail
        seconds[benchmark.reference] += bar.seconds
        with noting_failure(self.failures, "hindsight"):
            with progress_bar("hindsight") as bar:
                result = benchmark.hindsight(bar)
            self.add_row("hindsight", [result], seconds["hindsight"] + bar.seconds)
        for baseline in baselines("optimum", "floor", "planner"):
            if baseline.fits(benchmark):
                self._enter(Entrant.of_baseline(baseline, seed), seconds[baseline.name])

    def enter_trained(self, jobs: list[Training], folder: Path) -> None:
        """One row for these seeds of one algorithm, from their saved models."""
        name = jobs[0].agent
        with noting_failure(self.failures, name):
            agents = [load_agent(folder / run.job.file_name) for run in jobs]
            curves = self._regret_curves(name, [agent.curve for agent in agents])
            entrant = Entrant.of_runs(name, [(agent, ()) for agent in agents])
            self._enter(entrant, sum(agent.seconds for agent in agents), curves)

    def _regret_curves(self, name: str, bill_curves: list[list[tuple[int, float]]]) -> np.ndarray | None:
        with noting_failure(self.failures, f"the learning curve of {name}"):
            return np.array(bill_curves) - [0, self._curve_reference_bill]
        return None

    @property
    def _are_curves_exact(self) -> bool:
        """Curves are measured where the agents train. Recorded days have no optimum, and months a slow one."""
        against = self.benchmark.against
        is_quick = against.has_optimum and against.units.shares_a_solution
        return is_quick and not self.task.without_held_out().options.recorded

    @functools.cached_property
    def _curve_reference_bill(self) -> float:
        optimum = self.benchmark.optimum if self._are_curves_exact else None
        episodes = curve_episodes(self.task.without_held_out())
        return float((episodes.play(optimum) if optimum else episodes.play_hindsight()).bills.mean())

    def finish(self) -> Comparison:
        rows = sorted(self.rows, key=lambda row: (-np.nan_to_num(row.score), row.mean("bill")))
        benchmark = self.benchmark
        runs = {name: (policy, self.wrappers.get(name, ())) for name, policy in self.policies.items()}
        drawn = findings.figures_of(rows, benchmark, self._are_curves_exact, runs, self.failures)
        found = (findings.wins_of(rows, benchmark), findings.notes_on(rows, benchmark), self.failures, drawn)
        return Comparison(self.task, len(benchmark.idle_bills), benchmark.reference, self.bill_bounds, rows, *found)
