"""Run jobs here or on a cluster, and keep each one the moment it ends."""

import hashlib
import multiprocessing
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from batt_env.common.files import write_bytes
from batt_env.common.wording import counted
from dp_baseline.progress import Progress
from dp_baseline.threads import core_count
from experiments.report.console import console, progress_bar
from experiments.report.failures import cause_of
from experiments.study.jobs.workers import Failure, Result, WorkerProcess, attempt, attempt_in_new_process, result_of

_CLUSTER_CHECK_SECONDS = 10
_CTRL_C_CHECK_SECONDS = 0.5


class Job(NamedTuple):
    """`carry_out` turns the `order`, and in this process a Progress, into a file that `load` reads or refuses."""

    name: str
    order: str
    file_name: str
    activity: str
    carry_out: Callable[..., bytes]
    load: Callable[[Path], Any]


def short_hash(settings: str) -> str:
    """For a job's file name or a row's recipe, so that runs with different settings never meet."""
    return hashlib.sha256(settings.encode()).hexdigest()[:12]


Finished = Generator[tuple[Job, Result]]


def _in_this_process(jobs: list[Job], progress: Progress) -> Finished:
    for index, job in enumerate(jobs):

        def own_progress(done: int, total: int, before: int = index) -> None:
            progress(before * total + done, len(jobs) * total)

        yield job, attempt(job.carry_out, job.order, own_progress)


def _in_processes(jobs: list[Job], count: int) -> Finished:
    others = set(multiprocessing.active_children())
    workers = [WorkerProcess() for _ in range(count)]
    waiting = deque(jobs)
    running: dict[Future[Result], tuple[Job, WorkerProcess]] = {}

    def keep_busy(worker: WorkerProcess) -> None:
        if waiting:
            job = waiting.popleft()
            running[worker.submit(job.carry_out, job.order)] = job, worker

    try:
        for worker in workers:
            keep_busy(worker)
        while running:
            # Windows sees Ctrl-C only between waits.
            for future in wait(running, _CTRL_C_CHECK_SECONDS, FIRST_COMPLETED).done:
                job, worker = running.pop(future)
                yield job, result_of(future)
                keep_busy(worker)
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        for worker in workers:
            worker.close(wait=True)


def _on_cluster(jobs: list[Job], scheduler: str) -> Finished:
    try:
        import distributed
    except ImportError:
        raise ImportError('--scheduler needs the cluster extra; from the checkout: pip install ".[cluster]"') from None
    with distributed.Client(scheduler) as client:
        try:
            yield from _through_client(jobs, client)
        except Exception as error:  # which one depends on what the client was doing
            raise OSError(
                f"the scheduler at {scheduler} was lost ({type(error).__name__}). The finished runs are kept, and the "
                "same command resumes"
            ) from error


def _through_client(jobs: list[Job], client: Any) -> Finished:
    import distributed

    futures = {client.submit(attempt_in_new_process, job.carry_out, job.order, key=job.file_name): job for job in jobs}
    had_workers = True
    while futures:
        with suppress(TimeoutError):
            distributed.wait(list(futures), _CLUSTER_CHECK_SECONDS, return_when="FIRST_COMPLETED")
        for future in [each for each in futures if each.done()]:
            # An error here is the cluster's, such as a worker without this project.
            is_error = future.status == "error"
            yield futures.pop(future), Failure(cause_of(future.exception())) if is_error else future.result()
            future.release()  # or losing its worker would make the scheduler run it again
        has_workers = bool(client.nthreads())
        if futures and had_workers and not has_workers:  # a queue may yet start some
            console().print(f"The scheduler has no workers, and {counted(len(futures), 'run')} to do. Ctrl-C stops.")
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
    *,
    may_crash: bool = False,
) -> dict[str, str]:
    """Run the jobs that `folder` lacks. One that fails stops no other; returns their errors by name.

    `use_spare_core` is called first if they will leave a local worker idle. A lone job runs in this process, which
    shows its progress, unless it `may_crash`.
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
        elif workers > 1 and (len(jobs) > 1 or may_crash):
            finished = _in_processes(missing, min(workers, len(missing)))
        else:
            finished = _in_this_process(missing, progress)
        with closing(finished):
            for count, (job, result) in enumerate(finished, 1):
                if isinstance(result, Failure):
                    failures[job.name] = f"{job.activity} failed: {result.cause}"
                else:
                    write_bytes(folder / job.file_name, result)
                progress(count, len(missing))
    return failures
