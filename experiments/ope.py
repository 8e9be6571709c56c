"""Our estimators on the benchmark of off-policy evaluation."""

import importlib.metadata
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import numpy as np

from agents.ope import Problem, Result, fitted_q_evaluation, importance_sampling
from batt_env.common.files import write_text
from batt_env.common.wording import counted
from experiments.report.console import console, prepare_folder, progress_bar, versions, write_json
from experiments.report.table_formats import as_markdown, as_terminal_table

FORMAT_VERSION = 1
ESTIMATORS = {
    "ordinary importance sampling": partial(importance_sampling, weighting="ordinary"),
    "per-decision importance sampling": partial(importance_sampling, weighting="per-decision"),
    "weighted importance sampling": partial(importance_sampling, weighting="weighted"),
    "fitted Q evaluation": partial(fitted_q_evaluation),
}
_MEASURES = {"error": "error $", "bias": "bias $", "rank_correlation": "rank correlation", "regret": "regret $"}


@dataclass(frozen=True)
class Settings:
    """Score importance sampling and fitted Q evaluation on the benchmark of off-policy evaluation."""

    episodes: int = 1000
    """In each log."""
    logs: int = 5
    """How many logs, with the seeds from 0. Each takes about a minute."""
    out: Path = Path("results")
    """The folder for ope.json and ope.md."""


def run(settings: Settings) -> int:
    if settings.logs < 1:
        raise ValueError(f"--logs must be at least 1, got {settings.logs}")
    prepare_folder(settings.out)
    results: dict[str, list[Result]] = {name: [] for name in ESTIMATORS}
    with progress_bar("estimating") as bar:
        for seed in range(settings.logs):
            problem = Problem(settings.episodes, seed)
            for name, estimate in ESTIMATORS.items():
                estimates = {target: estimate(policy, problem.log) for target, policy in problem.targets.items()}
                results[name].append(problem.score(estimates))
            bar(seed + 1, settings.logs)
    truths = problem.true_values
    by_target = [[name, f"{each.value:.3f}", f"{np.ptp(each.interval) / 2:.4f}"] for name, each in truths.items()]
    by_estimator = [[name, *(_spread(runs, measure) for measure in _MEASURES)] for name, runs in results.items()]
    tables = [(("target", "true value $", "±"), by_target), (("estimator", *_MEASURES.values()), by_estimator)]
    content = {
        "format_version": FORMAT_VERSION,
        "episodes": settings.episodes,
        "versions": versions() | {"scikit-learn": importlib.metadata.version("scikit-learn")},
        "true_values": {name: {"value": each.value, "interval": each.interval} for name, each in truths.items()},
        "results_by_log": {name: [asdict(each) for each in runs] for name, runs in results.items()},
    }
    write_json(settings.out / "ope.json", content)
    write_text(settings.out / "ope.md", "\n".join(as_markdown(*table) for table in tables))
    for table in tables:
        console().print(as_terminal_table(*table))
    console().print(f"Means over {counted(settings.logs, 'log')}, with their range. Results are in {settings.out}")
    return 0


def _spread(runs: list[Result], measure: str) -> str:
    values = np.array([getattr(each, measure) for each in runs])
    return f"{values.mean():.2f} ({values.min():.2f} to {values.max():.2f})"
