"""What the commands share in the terminal and in their output folder."""

import importlib.metadata
import json
import math
import platform
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from rich import progress
from rich.console import Console

import batt_env
from batt_env.common.files import replacing, write_text
from dp_baseline.progress import new_bars

_PACKAGES = (
    "gymnasium",
    "numpy",
    "numba",
    "scipy",
    "highspy",
    "stable-baselines3",
    "sb3-contrib",
    "torch",
    "jax",
    "optax",
    "cma",
    "sbx-rl",
    "flax",
)


def console() -> Console:
    """Prints text as it is, and is wide enough for a table when piped."""
    plain = Console(markup=False, highlight=False, emoji=False)
    if not plain.is_terminal:
        plain.width = 120
    return plain


class Bar:
    """A progress callback that also knows how long its work took."""

    def __init__(self, bars: progress.Progress, description: str) -> None:
        self._bars = bars
        self._task = bars.add_task(description, total=None)
        self.seconds = 0.0

    def __call__(self, done: int, total: int) -> None:
        self._bars.update(self._task, completed=done, total=total)


@contextmanager
def progress_bar(description: str) -> Iterator[Bar]:
    """Show one progress bar, on standard error, for as long as the block runs."""
    with new_bars() as bars:
        current = Bar(bars, description)
        began = time.perf_counter()
        try:
            yield current
            current(1, 1)
        finally:
            current.seconds = time.perf_counter() - began


def prepare_folder(folder: Path) -> None:
    """Fail now, not after minutes of work, if results cannot be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(f"cannot write results into {folder}: {error.strerror}") from None


def versions() -> dict[str, str]:
    # Our own is the code's: after a pull, an editable install still has the old one on record.
    found = {"python": platform.python_version(), "battbench": batt_env.__version__}
    for package in _PACKAGES:
        if distribution := next(iter(importlib.metadata.distributions(name=package)), None):
            found[package] = distribution.version
    return found


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Strict JSON: arrays become lists and NaN becomes null."""
    write_text(path, json.dumps(_plain(content), indent=1) + "\n")


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=130)
