"""solve(): dynamic programming on stored energy, running peak and weather."""

import warnings

import numpy as np

from batt_env import Scenario, load_scenario
from batt_env.scenario import ScenarioLike
from dp_baseline.convexity import require_solvable
from dp_baseline.episodes import env_arguments
from dp_baseline.progress import Progress
from dp_baseline.solver.cache import Cache
from dp_baseline.solver.grid import Grid
from dp_baseline.solver.peak_nodes import place_peaks
from dp_baseline.solver.pilot import likely_peaks_kw
from dp_baseline.solver.recursion import Tables, least_memory_bytes, segment_count
from dp_baseline.solver.resolution import Resolution
from dp_baseline.solver.solution import Solution
from dp_baseline.threads import core_count


def solve(
    scenario: ScenarioLike,
    resolution: Resolution | str = "default",
    *,
    site: int | None = None,
    tolerance: float | None = None,
    memory_gb: float = 1.5,
    cache: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Solution:
    """The optimal policy of a convex scenario, or a registered id, with at most one demand charge.

    `site` picks one of a family's sites.

    `resolution` is "coarse", "default", "fine" or a `Resolution`. With a `tolerance`, the grid is
    refined from there until the bounds lie within that share of the optimal savings; a RuntimeWarning
    says how far it got if `memory_gb` stops it first. Tables that do not fit `memory_gb` are recomputed
    from checkpoints when asked for. `progress` is called with (done, total).
    """
    scenario = load_scenario(env_arguments(scenario)["scenario"], site)
    require_solvable(scenario)
    if not isinstance(resolution, Resolution):
        resolution = Resolution.preset(scenario, resolution)
    if len(resolution.weather_nodes) != len(scenario.process.variables):
        raise ValueError(f"weather_nodes needs one count for each of {scenario.process.variables}")
    for name, setting in (("tolerance", tolerance), ("memory_gb", memory_gb), ("threads", threads)):
        if setting is not None and not 0 < setting < np.inf:
            raise ValueError(f"{name} must be positive and finite, got {setting}")
    memory_bytes = memory_gb * 2**30
    threads = threads or core_count()
    if (needed := least_memory_bytes(scenario.steps, resolution.states, resolution.policy_stride)) > memory_bytes:
        raise ValueError(
            f"{resolution.states:,} states over {scenario.steps} steps need {needed / 2**30:.2f} GB, "
            f"above memory_gb={memory_gb}; raise that or lower the resolution"
        )
    while True:
        solution = _solve_at(scenario, resolution, Cache(scenario, resolution, cache), memory_bytes, threads, progress)
        if tolerance is None or solution.relative_gap <= tolerance:
            return solution
        finer = resolution.refined()
        if finer is None or least_memory_bytes(scenario.steps, finer.states, finer.policy_stride) > memory_bytes:
            limit = "the largest grid" if finer is None else f"memory_gb={memory_gb}"
            warnings.warn(
                f"the bounds {solution.bill_bounds} are {solution.relative_gap:.2g} of the savings apart, not "
                f"{tolerance:g}: {limit} stops the grid at {resolution}",
                RuntimeWarning,
                stacklevel=2,
            )
            return solution
        resolution = finer
        del solution  # frees its tables before the next are built


def _solve_at(
    scenario: Scenario,
    resolution: Resolution,
    cache: Cache,
    memory_bytes: float,
    threads: int,
    progress: Progress | None,
) -> Solution:
    weather = scenario.process.finite_chain(resolution.weather_nodes)
    table_settings = memory_bytes, threads, resolution.policy_stride
    checkpoint_names = [f"checkpoint_{segment}" for segment in range(segment_count(scenario.steps) - 1)]
    if entry := cache.load("upper", ["peaks_kw", "bill", *checkpoint_names]):
        tables = Tables(Grid(scenario, weather, entry["peaks_kw"], resolution.energy_nodes), *table_settings)
        tables.checkpoints = {segment: entry[name] for segment, name in enumerate(checkpoint_names)}
        return Solution(tables, resolution, float(entry["bill"]), cache)
    peaks_kw = place_peaks(scenario, weather, resolution.peak_nodes, likely_peaks_kw(scenario, memory_bytes, threads))
    grid = Grid(scenario, weather, peaks_kw, resolution.energy_nodes)
    tables = Tables(grid, *table_settings)
    values = grid.at_start(tables.solve(progress))
    bill = np.interp(scenario.start.energy_kwh, grid.energies_kwh, values) - grid.charge.cost(scenario.start.peak_kw)
    checkpoints = {name: tables.checkpoints[segment] for segment, name in enumerate(checkpoint_names)}
    cache.save("upper", {"peaks_kw": peaks_kw, "bill": np.array(bill), **checkpoints})
    return Solution(tables, resolution, float(bill), cache)
