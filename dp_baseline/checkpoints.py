"""A backward recursion whose tables need not fit in memory: most are computed again when they are asked for."""

import math
from abc import ABC, abstractmethod
from typing import Any

from batt_env.common.frozen import Floats
from dp_baseline.progress import Progress


class Checkpointed(ABC):
    """Keeps V at the end of every segment of `steps`, and the tables of as many segments as fit `spare_bytes`.

    The earliest segments stay; one further slot holds whichever other was last asked for.
    """

    def __init__(self, steps: range, episode_steps: int, span: int, table_bytes: int, spare_bytes: float) -> None:
        self.steps = steps
        self.span = span
        self.segment_count = math.ceil(len(steps) / span)
        self._episode_steps = episode_steps
        self._resident = max(int(spare_bytes // (table_bytes * span)), 0)
        self.resident_bytes = table_bytes * min(self._resident * span, len(steps))
        self.checkpoints: dict[int, Floats] = {}
        self._segments: dict[int, dict[int, Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A copy carries the checkpoints alone, and rebuilds its tables when asked."""
        return {**self.__dict__, "_segments": {}}

    @abstractmethod
    def _final_values(self) -> Floats: ...

    @abstractmethod
    def _back_through(self, segment: int, keep: bool) -> Floats:
        """From its checkpoint to V at its first step. With `keep`, its tables go into `_segments`, by step."""

    def solve(self, final_values: Floats | None = None, progress: Progress | None = None) -> Floats:
        """From V after the last step, by default the episode's, to V at the first."""
        values = self._final_values() if final_values is None else final_values
        for segment in reversed(range(self.segment_count)):
            self.checkpoints[segment] = values
            values = self._back_through(segment, keep=segment <= self._resident)
            if progress:
                progress(self._episode_steps - self.steps[segment * self.span], self._episode_steps)
        return values

    def _tables_round(self, step: int) -> dict[int, Any]:
        """Those of its segment."""
        segment = (step - self.steps.start) // self.span
        if segment not in self.checkpoints:
            self.solve(self.checkpoints[self.segment_count - 1])
        if segment not in self._segments:
            if segment >= self._resident:
                self._segments = {k: tables for k, tables in self._segments.items() if k < self._resident}
            self._back_through(segment, keep=True)
        return self._segments[segment]
