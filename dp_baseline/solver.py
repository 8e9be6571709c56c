"""solve(): dynamic programming on stored energy, running peak and weather."""

import numpy as np

from batt_env import Scenario, load_scenario
from batt_env.frozen import Floats
from batt_env.scenario import ScenarioLike
from batt_env.simulator import Simulator
from dp_baseline.convexity import require_solvable
from dp_baseline.grid import Grid
from dp_baseline.lookahead import look_ahead
from dp_baseline.peak_nodes import place_peaks
from dp_baseline.resolution import Resolution
from dp_baseline.seeds import first_seed
from dp_baseline.solution import Solution
from dp_baseline.tables import Progress, Tables, least_memory_bytes
from dp_baseline.threads import core_count
from dp_baseline.weather_grid import WeatherGrid

_PILOT_ROUNDS, _PILOT_PEAK_NODES, _PILOT_EPISODES = 2, 25, 128


def solve(
    scenario: ScenarioLike,
    resolution: Resolution | str = "default",
    *,
    memory_gb: float = 1.5,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Solution:
    """The optimal policy of a convex scenario with at most one demand charge.

    `resolution` is "coarse", "default", "fine" or a `Resolution`. Tables that do not fit `memory_gb`
    are recomputed from checkpoints when asked for. `progress` is called with (done, total).
    """
    scenario = load_scenario(scenario)
    require_solvable(scenario)
    if not isinstance(resolution, Resolution):
        resolution = Resolution.preset(scenario, resolution)
    if len(resolution.weather_nodes) != len(scenario.weather.variables):
        raise ValueError(f"weather_nodes needs one count for each of {scenario.weather.variables}")
    memory_bytes, threads = memory_gb * 2**30, threads or core_count()
    if (needed := least_memory_bytes(scenario.steps, resolution.states)) > memory_bytes:
        raise ValueError(
            f"{resolution.states:,} states over {scenario.steps} steps need {needed / 2**30:.2f} GB, "
            f"above memory_gb={memory_gb}; raise that or lower the resolution"
        )
    weather = WeatherGrid(scenario, resolution.weather_nodes)
    peaks_kw = place_peaks(scenario, weather, resolution.peak_nodes, _pilot(scenario, memory_bytes, threads))
    grid = Grid(scenario, weather, peaks_kw, resolution.energy_nodes)
    tables = Tables(grid, memory_bytes, threads)
    values = grid.at_start(tables.solve(progress))
    upper_bill = np.interp(scenario.start.energy_kwh, grid.energies_kwh, values)
    return Solution(tables, resolution, float(upper_bill - grid.charge.cost(scenario.start.peak_kw)))


def _pilot(scenario: Scenario, memory_bytes: float, threads: int) -> Floats | None:
    """The peaks that a quick solution's policy reaches, zooming in over a few rounds."""
    on_peak = scenario.tariff.on_peak().any(axis=1)
    if not on_peak.any():
        return None
    coarse = Resolution.preset(scenario, "coarse")
    weather = WeatherGrid(scenario, coarse.weather_nodes)
    simulator, pilot = Simulator(_PILOT_EPISODES, scenario), None
    seeds = range(first_seed("pilot", 0), first_seed("pilot", 0) + _PILOT_EPISODES)
    for _ in range(_PILOT_ROUNDS):
        peaks_kw = place_peaks(scenario, weather, _PILOT_PEAK_NODES, pilot)
        tables = Tables(Grid(scenario, weather, peaks_kw, coarse.energy_nodes), memory_bytes, threads)
        tables.solve()
        simulator.reset(np.arange(_PILOT_EPISODES), seeds)
        states, reached_kw = simulator.states(), np.empty((scenario.steps, _PILOT_EPISODES))
        for step in range(scenario.steps):
            battery_kw, _ = look_ahead(tables, states)
            simulator.step(scenario.battery.share_of_rating(battery_kw))
            states = simulator.states()
            reached_kw[step] = states.peaks_kw[:, 0]
        # Early peaks are soon passed, so the value hardly depends on them.
        pilot = reached_kw[on_peak][on_peak.sum() // 3 :].ravel()
    return pilot
