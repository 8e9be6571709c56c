"""Solve on a core that training leaves idle. The results arrive through the caches of solutions and compiled code."""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from batt_env import Scenario
from dp_baseline import Benchmark
from dp_baseline.solver.cache import limit_bytes
from experiments.report.console import progress_bar

_COMMAND = f"import sys; sys.path[0] = sys.argv[1]; from {__name__} import work; work()"
_HEARTBEAT_SECONDS = 1


class SolveAhead:
    """Only ever a shortcut: whatever the other process fails at is done, and reported, when it is needed.

    On leaving the block, `seconds` has the time that solving took for each scenario that was reached.
    """

    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        self._scenarios = scenarios
        self._process: subprocess.Popen[str] | None = None
        self.seconds: dict[int, float] = {}

    def __enter__(self) -> Self:
        return self

    def start(self) -> None:
        if limit_bytes() <= 0:
            return
        order = json.dumps([scenario.model_dump(mode="json") for scenario in self._scenarios])
        command = [sys.executable, "-c", _COMMAND, str(Path(__file__).parents[3])]
        with contextlib.suppress(OSError):
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
            self._process = subprocess.Popen(command, text=True, **pipes)  # type: ignore[call-overload]
            with self._process.stdin as pipe:
                pipe.write(order)

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if self._process is None:
            return
        with contextlib.suppress(OSError, ValueError), self._process as process:
            try:
                if error is None and process.stdout:
                    with progress_bar("solving on the spare core"):
                        self.seconds = dict(enumerate(map(float, process.stdout.read().split())))
            finally:
                process.kill()


def _end_with_parent() -> None:
    """The parent's end closes the output, so a write fails.

    Waiting on the input would be simpler, but on Windows that hangs the loading of SciPy (numpy/numpy#24290).
    """
    with contextlib.suppress(OSError):
        while True:
            os.write(sys.stdout.fileno(), b" ")
            time.sleep(_HEARTBEAT_SECONDS)
    os._exit(1)


def work() -> None:
    """Prints each scenario's seconds."""
    order = sys.stdin.read()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    for fields in json.loads(order):
        began = time.perf_counter()
        benchmark = Benchmark(Scenario(**fields), 1)
        if benchmark.optimum:
            _ = benchmark.optimum.bill_bounds
        seconds = time.perf_counter() - began
        with contextlib.suppress(ValueError):
            benchmark.hindsight()  # compiles the planner
        del benchmark  # frees its tables before the next are built
        os.write(sys.stdout.fileno(), f"{seconds} ".encode())  # whole, so that no heartbeat splits it
