"""A whole episode's tables, with every peak level only where the level matters.

After the last on-peak step the value is a function of energy and weather, plus the demand charges. Before the
first, an episode is at its starting peak. Both parts are solved without the peaks. A question about another peak
before the first on-peak step is still answered, from tables that are built then.
"""

from typing import NamedTuple

import numpy as np

from batt_env.common.frozen import Floats
from dp_baseline.progress import Progress
from dp_baseline.solver.grid import Grid
from dp_baseline.solver.recursion import Tables, least_memory_bytes

_SAME_PEAK = 1e-6  # relative: more than a float32 observation is rounded by


class Parts(NamedTuple):
    """In the order in which they get memory. `before` and `after` have no peaks."""

    before: Tables
    during: Tables
    after: Tables
    before_at_any_peak: Tables


class EpisodeTables:
    def __init__(self, grid: Grid, memory_bytes: float, threads: int, energy_stride: int = 1) -> None:
        self.grid = grid
        self.threads = threads
        self.steps = grid.scenario.steps
        before = range(grid.peak_steps.start)
        after = range(grid.peak_steps.stop, self.steps)
        narrow = grid.without_peaks()
        spare_bytes = memory_bytes - least_memory_bytes(self.steps, grid.states, energy_stride)
        parts = []
        for own_grid, steps in ((narrow, before), (grid, grid.peak_steps), (narrow, after), (grid, before)):
            parts.append(Tables(own_grid, spare_bytes, threads, energy_stride, steps))
            spare_bytes -= parts[-1].resident_bytes
        self.parts = Parts(*parts)

    def solve(self, progress: Progress | None = None) -> float:
        """Run the recursion, and return the episode's bill."""
        grid = self.grid
        parts = self.parts
        later = parts.after.solve(np.zeros(parts.after.grid.shape), progress)
        charges = grid.weight_of_charge(grid.peak_steps.stop) * grid.row_charges
        later = parts.during.solve(later[:, :1] + charges[:, None], progress)
        if parts.before.steps:
            parts.before_at_any_peak.checkpoints[parts.before.segment_count - 1] = later
        start = grid.scenario.start
        row = grid.peaks.row_at(start.peak_kw)
        values = parts.before.solve(np.ascontiguousarray(later[:, [row, row]]), progress)
        return float(np.interp(start.energy_kwh, grid.energies_kwh, values[grid.weather.start_node, 0]))

    def _solved_segments(self) -> dict[str, tuple[Tables, int]]:
        """Those whose checkpoints `solve` leaves, by name."""
        found = {}
        for name, part in self.parts._asdict().items():
            segments = range(part.segment_count)
            for segment in segments[-1:] if part is self.parts.before_at_any_peak else segments:
                found[f"{name}_{segment}"] = part, segment
        return found

    @property
    def checkpoint_names(self) -> list[str]:
        return list(self._solved_segments())

    def checkpoints(self) -> dict[str, Floats]:
        return {name: part.checkpoints[segment] for name, (part, segment) in self._solved_segments().items()}

    def restore(self, checkpoints: dict[str, Floats]) -> None:
        """In place of `solve`."""
        for name, (part, segment) in self._solved_segments().items():
            part.checkpoints[segment] = checkpoints[name]

    def part_numbers(self, steps: np.ndarray, peaks_kw: Floats) -> np.ndarray:
        """Which of `parts` answers for each state."""
        numbers = np.searchsorted([self.grid.peak_steps.start, self.grid.peak_steps.stop], steps, side="right")
        start_kw = self.grid.scenario.start.peak_kw
        has_moved = (np.abs(peaks_kw - start_kw) > _SAME_PEAK * start_kw).any(axis=1)
        return np.where((numbers == 0) & has_moved, Parts._fields.index("before_at_any_peak"), numbers)
