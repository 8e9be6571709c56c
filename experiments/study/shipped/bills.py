"""The optimum's bills that the package carries. `python -m experiments.study.shipped.bills` makes them again."""

import io
import json
import sys
from pathlib import Path

import numpy as np

from batt_env.catalogue import CATALOGUE
from batt_env.common.files import replacing
from batt_env.task import Task
from dp_baseline import Benchmark, solve
from dp_baseline.progress import Progress
from dp_baseline.scoring.references import known
from dp_baseline.solver.cache import solver_version
from dp_baseline.solver.solve import scoring_memory_gb
from experiments import protocol
from experiments.study.jobs.runner import Job, run_missing, short_hash, worker_count

RUNS = Path("leaderboard/runs")  # finished sites stay here, so the command resumes


def standard_sites() -> list[Task]:
    """Of the generated sites, only those that our commands score. The rest are as quick to solve as to look up."""
    tasks = [Task.of(listing.env_id) for listing in CATALOGUE]
    several = [task.at_sites(which).sampled(protocol.SAMPLED_SITES) for task in tasks for which in ("training", "test")]
    return list({site.scenario.name: site for task in several for site in task.sites}.values())


def entries_of(site: Task, threads: int | None = None) -> dict[str, np.ndarray]:
    """By a fresh solve."""
    scenario = site.scenario
    optimum = solve(site, memory_gb=scoring_memory_gb(scenario), cache=False, threads=threads)
    parts: dict[str, np.ndarray] = {}
    for purpose in known.PURPOSES:
        benchmark = Benchmark(site, protocol.scoring_episodes(site), protocol.SEED, optimum=optimum, purpose=purpose)
        parts |= benchmark.against.to_carry(purpose)
    parts["gap"] = np.array(optimum.relative_gap)
    return {known.entry_name(scenario, part): values for part, values in parts.items()}


def carry_out(order: str, _progress: Progress | None = None) -> bytes:
    env_id, keywords = json.loads(order)
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **entries_of(Task.of(env_id, **keywords), threads=1))
    return content.getvalue()


def _load(path: Path) -> dict[str, np.ndarray]:
    with np.load(path, allow_pickle=False) as archive:
        return dict(archive)


def main() -> None:
    jobs = []
    for site in sorted(standard_sites(), key=lambda each: (not each.scenario.market, each.family is not None)):
        order = json.dumps([site.env_id, site.keywords])
        name = site.scenario.name
        version = short_hash(solver_version() + site.scenario.fingerprint())
        jobs.append(Job(name, order, f"bills-{name}-{version}.npz", "solving", carry_out, _load))
    RUNS.mkdir(parents=True, exist_ok=True)
    if failures := run_missing(jobs, RUNS, worker_count(None), None):
        sys.exit("\n".join(f"{name}: {cause}" for name, cause in failures.items()))
    entries = {name: values for job in jobs for name, values in _load(RUNS / job.file_name).items()}
    with replacing(known.FILE) as scratch:
        np.savez_compressed(scratch, allow_pickle=False, **known.packed(entries))


if __name__ == "__main__":
    from experiments.study.shipped import bills  # under its own name, by which workers find its functions

    bills.main()
