"""Carry out a job so that, however it ends, it takes no other with it."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, NamedTuple

from experiments.report.failures import FAILURES, cause_of


class Failure(NamedTuple):
    """As text, since an error may not survive being pickled."""

    cause: str


Result = bytes | Failure


def let_jax_share_the_machine() -> None:
    """One thread, as torch has in training, and only the GPU memory that it needs in place of three quarters.

    It holds for the whole process, and must come before JAX's first computation.
    """
    os.environ.setdefault("PJRT_NPROC", "1")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def attempt(carry_out: Callable[..., bytes], *arguments: Any) -> Result:
    try:
        return carry_out(*arguments)
    except FAILURES as error:
        return Failure(cause_of(error))


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and dies with it even if that is killed outright."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


class WorkerProcess:
    """A pool of one, which is replaced when it dies.

    In a larger pool one death fails every job, and Windows allows no more than 61 processes in it.
    """

    def __init__(self) -> None:
        self._pool = self._new_pool()

    @staticmethod
    def _new_pool() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)

    def submit(self, carry_out: Callable[..., bytes], order: str) -> Future[Result]:
        try:
            return self._pool.submit(attempt, carry_out, order)
        except BrokenProcessPool:
            self._pool.shutdown()
            self._pool = self._new_pool()
            return self._pool.submit(attempt, carry_out, order)

    def close(self, wait: bool) -> None:
        self._pool.shutdown(wait, cancel_futures=True)


def result_of(future: Future[Result]) -> Result:
    try:
        return future.result()
    except BrokenProcessPool:
        return Failure("its process died, as in a crash or for lack of memory")


def attempt_in_new_process(carry_out: Callable[..., bytes], order: str) -> Result:
    """For a cluster's worker, which thus survives a crash, and never runs an earlier version of a user's file."""
    multiprocessing.current_process().daemon = False  # Dask's workers are daemons, which may not have children
    worker = WorkerProcess()
    try:
        return result_of(worker.submit(carry_out, order))
    finally:
        worker.close(wait=False)
