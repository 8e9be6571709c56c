"""Who gets the cores: our serial kernels run side by side, and other libraries keep to one thread."""

import functools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

RunAll = Callable[[Callable[[Any], None], Sequence[Any]], None]

_FEWEST_SHARED_STATES = 100_000  # with fewer, threads mostly wait for each other


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads_for(states: int, threads: int) -> int:
    """How many of them a recursion over so many states should use."""
    return threads if states > _FEWEST_SHARED_STATES else 1


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def workers(threads: int) -> Iterator[RunAll]:
    """Yield run_all(work, items). The pool ends with the block, so a later fork is safe."""

    def run_share(work: Callable[[Any], None], items: Sequence[Any]) -> None:
        for item in items:
            work(item)

    def run_all(work: Callable[[Any], None], items: Sequence[Any]) -> None:
        others = [pool.submit(run_share, work, items[k::threads]) for k in range(1, min(threads, len(items)))]
        run_share(work, items[::threads])
        for other in others:
            other.result()

    # BLAS's own threads would spin on the cores that ours need.
    with ThreadPoolExecutor(threads) as pool, _libraries().limit(limits=1, user_api="blas"):
        yield run_all


def run_in_shares(work: Callable[[slice], None], count: int, threads: int) -> None:
    """Split `count` items evenly among so many threads."""
    if threads <= 1:
        work(slice(None))
        return
    size = -(-count // threads)
    with workers(threads) as run_all:
        run_all(work, [slice(first, first + size) for first in range(0, count, size)])


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """Small networks run far slower on two busy threads, and the count changes their rounding."""
    torch = sys.modules.get("torch")  # if no one has imported it, there is no network
    if torch is None:
        yield
        return
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
