"""How long work tells of its progress."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

Progress = Callable[[int, int], None]  # called with (done, total)

_QUIET_SECONDS = 2.0


def new_bars() -> bars.Progress:
    """On standard error."""
    columns = (
        bars.TextColumn("{task.description:<28}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    return bars.Progress(*columns, console=Console(stderr=True, force_jupyter=False), refresh_per_second=4)


@contextmanager
def shown(description: str, progress: Progress | None) -> Iterator[Progress]:
    """The caller's own callback, or else a bar that appears if the block takes a while."""
    if progress:
        yield progress
        return
    display = new_bars()
    task = display.add_task(description, total=None)
    timer = threading.Timer(_QUIET_SECONDS, display.start)
    timer.start()
    try:
        yield lambda done, total: display.update(task, completed=done, total=total) if display.live.is_started else None
    finally:
        timer.cancel()
        timer.join()
        if display.live.is_started:
            display.stop()
