"""The probes' figures, and their ratios to an earlier release's in the same run."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from batt_env.catalogue import CATALOGUE
from experiments.study.speed.timing import Measure

_ROOT = Path(__file__).parents[3]
_IDS = {each.name.replace("-", "_"): each.env_id for each in CATALOGUE}
_IDS |= {"home": _IDS["homes"], "plant": _IDS["plants"]}
_MARKETS = ("day_ahead", "spot")


def _probe(root: Path, name: str, argument: str = "") -> dict[str, float]:
    """With no solution in the cache."""
    command = [sys.executable, str(Path(__file__).with_name("probes.py")), str(root), name, argument]
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(command, env=os.environ | {"BATTBENCH_CACHE": folder}, capture_output=True, text=True)
    if done.returncode:
        raise ValueError(f"timing {name} under {root} failed: {done.stderr.strip().splitlines()[-1:]}")
    return json.loads(done.stdout)


class Releases:
    """`earlier` is a checkout of the release to compare with, if any. Each method is a part of `battbench speed`."""

    def __init__(self, earlier: Path | None) -> None:
        if earlier and not (earlier / "dp_baseline" / "__init__.py").is_file():
            raise ValueError(f"--against takes a checkout of this project, and {earlier} holds no dp_baseline")
        self._earlier = earlier and earlier.resolve()

    def _both(self, name: str, argument: str = "") -> tuple[dict[str, float], dict[str, float]]:
        return _probe(_ROOT, name, argument), _probe(self._earlier, name, argument) if self._earlier else {}

    def compiling(self, repeats: int) -> Iterator[Measure]:
        self._both("compile_all")
        yield from ()

    def first_scores(self, repeats: int) -> Iterator[Measure]:
        for task in ("plant", *_MARKETS):
            now, before = self._both("first_score", _IDS[task])
            yield from _timed(f"{task}_first_score", f"a first score on {task}", now, before, "seconds", ">= 10")

    def long_tasks(self, repeats: int) -> Iterator[Measure]:
        """Each is solved once. Under day-ahead prices that is for all the months that score."""
        for task in ("store", "home", "plant", "two_peaks", *_MARKETS):
            is_compared = task in ("two_peaks", *_MARKETS)
            now, before = self._both("bounds", _IDS[task]) if is_compared else (_probe(_ROOT, "bounds", _IDS[task]), {})
            yield from _timed(f"{task}_with_bounds", f"{task} with both bounds", now, before, "seconds", ">= 1.5")
            yield Measure(f"{task}_gap_percent", f"{task}'s bounds: % of the savings apart", 100 * now["gap"], "<= 0.5")
            if before:
                yield Measure(
                    f"{task}_width_ratio", "  times as wide as before", now["width"] / before["width"], "<= 1"
                )
            if "gb" in now:
                yield Measure(f"{task}_gb", "  peak GB", now["gb"])

    def aids(self, repeats: int) -> Iterator[Measure]:
        now, before = self._both("under_aids")
        for aid in now:
            yield from _timed(f"{aid}_score", f"20 months scored under {aid}", now, before, aid, ">= 10")

    def market_steps(self, repeats: int) -> Iterator[Measure]:
        now, before = self._both("vector_steps", " ".join(_IDS[task] for task in _MARKETS))
        for task in _MARKETS if before else ():
            gain = before[_IDS[task]] / now[_IDS[task]]
            yield Measure(f"vector_{task}_gain", f"4096 envs of {task}: times as fast as before", gain, ">= 1.8")

    def forecasts(self, repeats: int) -> Iterator[Measure]:
        now, before = self._both("forecasts", _IDS["plant"])
        yield Measure("forecast_cost_ratio", "ten times forecast_steps: times as long", now["ratio"], "<= 10")
        if before:
            yield Measure("forecast_cost_ratio_before", "  the same before", before["ratio"])

    def negative_prices(self, repeats: int) -> Iterator[Measure]:
        for price in ("-0.05", "-0.30"):
            now, before = self._both("hindsight", price)
            yield from _timed(
                f"hindsight_at_{price}", f"hindsight of a day at {price}", now, before, "seconds", ">= 10"
            )


def _timed(
    key: str, label: str, now: dict[str, float], before: dict[str, float], figure: str, target: str
) -> Iterator[Measure]:
    yield Measure(f"{key}_s", f"{label}: s", now[figure])
    if before:
        yield Measure(f"{key}_gain", "  times as fast as before", before[figure] / now[figure], target)
