"""Run jobs here or on a cluster, and keep each one the moment it ends."""

import hashlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import closing, suppress
from pathlib import Path
from typing import ClassVar, Protocol

from batt_env.common.files import write_bytes
from batt_env.common.wording import counted
from dp_baseline.progress import Progress
from dp_baseline.threads import core_count
from experiments.report.console import console, progress_bar

_CLUSTER_CHECK_SECONDS = 10

Worker = Callable[..., bytes]  # of an order and, in this process, a Progress


class Job(Protocol):
    """`carry_out` turns the `order` into the content of the file `file_name`, which `load` reads or refuses."""

    activity: ClassVar[str]
    carry_out: ClassVar[Worker]

    @property
    def name(self) -> str: ...

    @property
    def order(self) -> str: ...

    @property
    def file_name(self) -> str: ...

    @staticmethod
    def load(path: Path) -> object: ...


def short_hash(settings: str) -> str:
    """For a job's file name or a row's recipe, so that runs with different settings never meet."""
    return hashlib.sha256(settings.encode()).hexdigest()[:12]


Finished = Generator[tuple[Job, Callable[[], bytes]]]  # calling it gives the result, or raises what the job raised


def _in_this_process(jobs: list[Job], progress: Progress) -> Finished:
    for index, job in enumerate(jobs):

        def work(job: Job = job, before: int = index) -> bytes:
            return type(job).carry_out(
                job.order, lambda done, total: progress(before * total + done, len(jobs) * total)
            )

        yield job, work


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and dies with it even if that is killed outright."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


def _in_processes(jobs: list[Job], workers: int) -> Finished:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        futures = {pool.submit(type(job).carry_out, job.order): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        pool.shutdown(cancel_futures=True)


def _on_cluster(jobs: list[Job], scheduler: str) -> Finished:
    try:
        import distributed
    except ImportError:
        raise ImportError('--scheduler needs the cluster extra; from the checkout: pip install ".[cluster]"') from None
    with distributed.Client(scheduler) as client:
        futures = {client.submit(type(job).carry_out, job.order, key=job.file_name): job for job in jobs}
        had_workers = True
        while futures:
            with suppress(TimeoutError):
                distributed.wait(list(futures), _CLUSTER_CHECK_SECONDS, return_when="FIRST_COMPLETED")
            for future in [each for each in futures if each.done()]:
                yield futures.pop(future), future.result
                future.release()  # or losing its worker would make the scheduler run it again
            has_workers = bool(client.nthreads())
            if futures and had_workers and not has_workers:  # a queue may yet start some
                console().print(
                    f"The scheduler has no workers, and {counted(len(futures), 'run')} to do. Ctrl-C stops."
                )
            had_workers = has_workers


def worker_count(flag: int | None) -> int:
    """For --workers: by default, one for each core."""
    if flag is not None and flag < 1:
        raise ValueError(f"--workers must be positive, got {flag}")
    return flag or core_count()


def _is_finished(job: Job, folder: Path) -> bool:
    try:
        job.load(folder / job.file_name)
    except FileNotFoundError:
        return False
    except ValueError as error:
        console().print(f"{job.activity.capitalize()} again: {error}")
        return False
    return True


def run_missing(
    jobs: Sequence[Job],
    folder: Path,
    workers: int,
    scheduler: str | None,
    use_spare_core: Callable[[], None] | None = None,
) -> dict[str, str]:
    """Run the jobs that `folder` lacks. One that fails stops no other; returns their errors by name.

    `use_spare_core` is called first if they will leave a local worker idle.
    """
    jobs = list({job.file_name: job for job in jobs}.values())  # two rows may share a run
    missing = [job for job in jobs if not _is_finished(job, folder)]
    failures = dict[str, str]()
    if len(missing) < len(jobs):
        console().print(f"{len(jobs) - len(missing)} of {counted(len(jobs), 'run')} already in {folder}")
    if not missing:
        return failures
    if use_spare_core and not scheduler and len(missing) < workers:
        use_spare_core()
    with progress_bar(f"{missing[0].activity}, {len(missing)} to do") as progress:
        if scheduler:
            finished = _on_cluster(missing, scheduler)
        elif min(workers, len(missing)) > 1:
            finished = _in_processes(missing, min(workers, len(missing)))
        else:
            finished = _in_this_process(missing, progress)
        with closing(finished):
            for count, (job, result) in enumerate(finished, 1):
                try:
                    content = result()
                except Exception as error:
                    failures[job.name] = f"{job.activity} failed: {type(error).__name__}: {error}"
                    continue
                write_bytes(folder / job.file_name, content)
                progress(count, len(missing))
    return failures
