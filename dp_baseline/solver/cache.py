"""Solutions on disk. The cache is only ever a shortcut: any trouble with it counts as a miss."""

import contextlib
import functools
import hashlib
import os
import re
import time
from pathlib import Path

import numpy as np

from batt_env import Scenario
from batt_env.common.files import replacing
from batt_env.site_files import cache_folder
from dp_baseline.setting import Setting
from dp_baseline.solver.resolution import Resolution

FORMAT_VERSION = 1
DEFAULT_LIMIT_MB = 2000
_ENTRY = re.compile(r"[0-9a-f]{40}-\w+\.npz")
_ABANDONED = re.compile(r"\.[0-9a-f]{32}\.partial\.npz")
_ABANDONED_AFTER_SECONDS = 3600

Arrays = dict[str, np.ndarray]


@functools.cache
def solver_version() -> str:
    """A hash of the code that a solution depends on, so that no change to it can meet an old entry."""
    root = Path(__file__).parents[2]
    whole = (
        "dp_baseline/finite",
        "dp_baseline/planning",
        "dp_baseline/solver",
        "batt_env/billing",
        "batt_env/common",
        "batt_env/processes",
        "batt_env/simulation",
    )
    folders = ("dp_baseline", "batt_env", *(f"{each}/**" for each in whole))
    sources = (path.read_bytes() for folder in folders for path in sorted(root.glob(f"{folder}/*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()


def limit_bytes() -> float:
    setting = os.environ.get("BATTBENCH_CACHE_MB") or DEFAULT_LIMIT_MB
    try:
        return float(setting) * 2**20
    except ValueError:
        raise ValueError(f"BATTBENCH_CACHE_MB must be a number of megabytes, got {setting!r}") from None


class Cache:
    """The entries of one scenario in one setting at one resolution, each a part with a name."""

    def __init__(self, scenario: Scenario, resolution: Resolution, setting: Setting, enabled: bool = True) -> None:
        identity = f"{FORMAT_VERSION} {solver_version()} {scenario.fingerprint()} {resolution.model_dump_json()}"
        identity += setting.as_solved().model_dump_json()
        self._key = hashlib.sha256(identity.encode()).hexdigest()[:40]
        self._folder = cache_folder()
        self._limit_bytes = limit_bytes() if enabled else 0

    def _path(self, part: str) -> Path:
        return self._folder / f"{self._key}-{part}.npz"

    def load(self, part: str, names: list[str]) -> Arrays | None:
        if self._limit_bytes <= 0:
            return None
        path = self._path(part)
        try:
            # The archive's checksums catch damage, and the name inside catches a file moved here.
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in names} if archive["name"] == path.name else None
        except Exception:  # damage raises nearly anything, from zipfile, zlib or numpy's parser
            return None
        with contextlib.suppress(OSError):
            path.touch()
        return arrays

    def save(self, part: str, arrays: Arrays) -> None:
        if sum(array.nbytes for array in arrays.values()) >= self._limit_bytes:
            return
        path = self._path(part)
        with contextlib.suppress(OSError):
            with replacing(path) as scratch:
                np.savez(scratch, allow_pickle=False, name=path.name, format_version=FORMAT_VERSION, **arrays)
            self._evict()

    def _evict(self) -> None:
        """Drop the entries unused for longest until the rest fit, and what a killed writer left."""
        entries = []
        for path in self._folder.iterdir():
            with contextlib.suppress(FileNotFoundError):  # another process was quicker
                status = path.stat()
                if _ENTRY.fullmatch(path.name):
                    entries.append((status.st_mtime_ns, status.st_size, path))
                elif _ABANDONED.fullmatch(path.name) and time.time() - status.st_mtime > _ABANDONED_AFTER_SECONDS:
                    path.unlink()
        kept_bytes = 0
        for _, size, path in sorted(entries, reverse=True):
            kept_bytes += size
            if kept_bytes > self._limit_bytes:
                path.unlink(missing_ok=True)
