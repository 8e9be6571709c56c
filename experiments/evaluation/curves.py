"""Points of a learning curve as scores. Ours and an entry's are of the same tuning episodes."""

from collections.abc import Mapping, Sequence

import numpy as np

from batt_env.task import Task
from dp_baseline import Benchmark
from dp_baseline.episodes import curve_episodes
from experiments.evaluation.evaluate import Entrant, Run, evaluate
from experiments.evaluation.scored_runs import kept_benchmark
from experiments.report.entry_file import DIGITS, Curves


def _benchmark(site: Task) -> Benchmark:
    return kept_benchmark(site, len(curve_episodes(site).seeds), "tuning")


def curves_of_bills(site: Task, by_seed: Sequence[Sequence[tuple[int, float]]], warm_up_steps: int) -> Curves:
    """From the `curve` of each `TrainedAgent`."""
    benchmark = _benchmark(site)
    idle_bill = benchmark.idle_bills.mean()
    best_savings = idle_bill - benchmark.reference_bills.mean()
    return tuple(
        tuple((warm_up_steps + steps, round((idle_bill - bill) / best_savings, DIGITS)) for steps, bill in curve)
        for curve in by_seed
    )


def curves_of_runs(site: Task, by_steps: Mapping[int, Sequence[Run]]) -> Curves:
    """From each seed's policy after so many steps."""
    entrants = [Entrant.of_runs(f"after {steps:,} steps", runs) for steps, runs in by_steps.items()]
    scores = np.array([[run.score for run in tally.runs] for tally in evaluate(site, entrants, _benchmark)])
    return tuple(tuple(zip(by_steps, each, strict=True)) for each in scores.T.round(DIGITS).tolist())
