"""Quick simulations that tell the solver where to look and how much is at stake."""

import numpy as np

from batt_env import Scenario
from batt_env.simulation.simulator import Simulator
from dp_baseline.episodes import Episodes
from dp_baseline.solver.grid import Grid
from dp_baseline.solver.lookahead import look_ahead
from dp_baseline.solver.peak_nodes import LikelyPeaks, place_peaks
from dp_baseline.solver.recursion import Tables
from dp_baseline.solver.resolution import Resolution

_PILOT_ROUNDS = 2
_PILOT_PEAK_NODES = 29
_PILOT_EPISODES = 90


def estimate_idle_bill(scenario: Scenario) -> float:
    episodes = Episodes(scenario, max(500_000 // scenario.steps, 20), 0, "pilot")
    return float(episodes.play_idle().bills.mean())


def likely_peaks_kw(scenario: Scenario, memory_bytes: float, threads: int) -> LikelyPeaks | None:
    """The peaks that a quick solution's policy reaches, zooming in over a few rounds."""
    on_peak = scenario.tariff.on_peak().any(axis=1)
    if not on_peak.any():
        return None
    coarse = Resolution.preset(scenario, "coarse")
    weather = scenario.process.finite_chain(coarse.weather_nodes)
    simulator = Simulator(_PILOT_EPISODES, scenario)
    pilot = None
    episodes = Episodes(scenario, _PILOT_EPISODES, 0, "pilot")
    idle = episodes.play_idle().states
    idle_kw = idle.peaks_kw[-1]
    for _ in range(_PILOT_ROUNDS):
        peaks_kw = place_peaks(scenario, weather, _PILOT_PEAK_NODES, pilot)
        tables = Tables(Grid(scenario, weather, peaks_kw, coarse.energy_nodes), memory_bytes, threads)
        tables.solve()
        simulator.reset(np.arange(_PILOT_EPISODES), episodes.seeds)
        states = simulator.states()
        reached_kw = np.empty((scenario.steps, _PILOT_EPISODES))
        for step in range(scenario.steps):
            battery_kw, _ = look_ahead(tables, states)
            simulator.step(scenario.battery.share_of_rating(battery_kw))
            states = simulator.states()
            reached_kw[step] = states.peaks_kw[:, 0]
        # Early peaks are soon passed, so the value hardly depends on them.
        pilot = LikelyPeaks(reached_kw[on_peak][on_peak.sum() // 3 :].ravel(), idle_kw)
        if scenario.process.is_finite:
            # A chain hedges its first day, so its own peaks are never as low as a recorded month's can be.
            late_idle_kw = idle.net_load_kw[:-1][on_peak][on_peak.sum() // 2 :].max(axis=0)
            pilot = pilot._replace(by_level_kw=late_idle_kw - (idle_kw.mean() - reached_kw[-1].mean()))
    return pilot
