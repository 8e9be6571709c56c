"""Fit every meter file in a folder on its earlier days, and replay the later ones under each policy."""

from dataclasses import asdict, dataclass
from pathlib import Path

from batt_env.fit.hold_out import parse_date
from dp_baseline.solver.solve import require_solvable
from experiments.evaluation.site_replay import replay_job
from experiments.report.console import console, prepare_folder, progress_bar
from experiments.report.site_table import report_sites
from experiments.study.jobs.runner import Job, run_missing, worker_count
from experiments.study.site_folder import FolderSettings, SiteFolder

_TITLE = "Share of hindsight's savings on each site's later days. A policy is named with the model that it was made on."


@dataclass(frozen=True, kw_only=True)
class Settings(FolderSettings):
    """Fit a model to the earlier days of each meter file in a folder, and score policies on the real later days.

    Each score is a share of what hindsight saves: the best plan with those days known. The same command resumes.
    """

    out: Path = Path("results")
    """The folder for the results. Finished sites stay in its runs/, and are not repeated."""
    workers: int | None = None
    """Local processes. By default, one for each core."""
    scheduler: str | None = None
    """The address of a Dask scheduler to run on instead."""


def run(settings: Settings) -> int:
    """Returns 1 if any site failed, after writing the results of the rest."""
    workers = worker_count(settings.workers)
    if settings.out.resolve() == settings.folder.resolve():
        raise ValueError("--out must not be --folder, where the results would pass for a meter file")
    parse_date(settings.hold_out_from)
    folder = SiteFolder(settings)
    if folder.rates.billing:
        raise ValueError("this compares a chain with Gaussian weather, which a [billing] rule cannot have; use fit")
    prepare_folder(settings.out)
    jobs, failures, notes = _fit_all(folder)
    if not jobs:
        raise ValueError(f"no site could be fitted. {next(iter(failures))}: {next(iter(failures.values()))}")
    runs = settings.out / "runs"
    failures |= run_missing(jobs, runs, workers, settings.scheduler)
    shares = {job.name: job.load(runs / job.file_name).scores for job in jobs if job.name not in failures}
    flags = {name: str(value) if isinstance(value, Path) else value for name, value in asdict(settings).items()}
    report_sites(shares, _TITLE, settings.out / "sites", failures, {"settings": flags, "notes": notes})
    console().print("The notes in sites.json say how each file was read, and which of its days were used.")
    return int(bool(failures))


def _fit_all(folder: SiteFolder) -> tuple[list[Job], dict[str, str], dict[str, list[str]]]:
    """The jobs, why any site has none, and what was understood of each file."""
    jobs = []
    notes = {}
    failures = {}
    with progress_bar("fitting") as progress:
        for done, name in enumerate(folder.files, 1):
            try:
                meter = folder.read(name)
                chain = folder.fit(name, meter, model="chain")
                notes[name] = [*meter.attrs["summary"], *chain.notes]
                require_solvable(chain.scenario)
                jobs.append(replay_job(name, chain, folder.fit(name, meter, model="gaussian")))
            except (ValueError, OSError) as error:
                failures[name] = str(error)
            progress(done, len(folder.files))
    return jobs, failures, notes
