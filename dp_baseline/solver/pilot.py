"""Quick simulations that tell the solver where to look and how much is at stake."""

from collections.abc import Sequence

import numpy as np

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from batt_env.simulation.simulator import Simulator
from dp_baseline.episodes import Episodes
from dp_baseline.solver.episode_tables import EpisodeTables
from dp_baseline.solver.grid import Grid
from dp_baseline.solver.lookahead import look_ahead
from dp_baseline.solver.peaks.charges import SolvedCharge
from dp_baseline.solver.peaks.nodes import LikelyPeaks, place_peaks
from dp_baseline.solver.resolution import Resolution

_PILOT_ROUNDS = 2
_PILOT_PEAK_NODES = 29  # for one peak; two have the coarse preset's
_PILOT_EPISODES = 90


def estimate_idle_bill(scenario: Scenario) -> float:
    episodes = Episodes(scenario, max(500_000 // scenario.steps, 20), 0, "pilot")
    return float(episodes.play_idle().bills.mean())


def likely_peaks_kw(
    scenario: Scenario, charges: Sequence[SolvedCharge], memory_bytes: float, threads: int
) -> list[LikelyPeaks | None]:
    """For each charge, the peaks that a quick solution's policy reaches, zooming in over a few rounds."""
    pilots: list[LikelyPeaks | None] = [None] * len(charges)
    if not scenario.tariff.on_peak().any():
        return pilots
    scenario = scenario.at_usual_prices()  # a real-time price multiplies the work, and hardly moves the peak
    coarse = Resolution.preset(scenario, "coarse")
    peak_nodes = _PILOT_PEAK_NODES if len(charges) == 1 else coarse.peak_nodes
    weather = scenario.process.finite_chain(coarse.weather_nodes)
    episodes = Episodes(scenario, _PILOT_EPISODES, 0, "pilot")
    idle = episodes.play_idle().states
    for _ in range(_PILOT_ROUNDS):
        peaks = place_peaks(scenario, weather, charges, peak_nodes, pilots)
        tables = EpisodeTables(Grid(scenario, weather, peaks, coarse.energy_nodes), memory_bytes, threads)
        tables.solve()
        reached_kw = _peaks_reached_kw(tables, episodes)
        pilots = [_likely(scenario, charge, reached_kw[..., charge.column], idle) for charge in charges]
    return pilots


def _peaks_reached_kw(tables: EpisodeTables, episodes: Episodes) -> Floats:
    """(step, episode, demand charge) under the tables' policy, up to the last on-peak step."""
    scenario = episodes.scenario
    simulator = Simulator(_PILOT_EPISODES, scenario)
    simulator.reset(np.arange(_PILOT_EPISODES), episodes.seeds)
    reached_kw = np.empty((tables.grid.peak_steps.stop, *simulator.states().peaks_kw.shape))
    for step in range(len(reached_kw)):
        battery_kw = np.zeros(_PILOT_EPISODES) if tables.grid.rests[step] else look_ahead(tables, simulator.states())[0]
        simulator.step(scenario.battery.share_of_rating(battery_kw))
        reached_kw[step] = simulator.states().peaks_kw
    return reached_kw


def _likely(scenario: Scenario, charge: SolvedCharge, reached_kw: Floats, idle: States) -> LikelyPeaks | None:
    on_peak = np.array(charge.billed.active)
    if not on_peak.any():
        return None
    idle_kw = idle.peaks_kw[-1, :, charge.column]
    # Early peaks are soon passed, so the value hardly depends on them.
    likely = LikelyPeaks(reached_kw[np.flatnonzero(on_peak)][on_peak.sum() // 3 :].ravel(), idle_kw)
    if not scenario.process.is_finite:
        return likely
    # A chain hedges its first day, so its own peaks are never as low as a recorded month's can be.
    late_idle_kw = idle.net_load_kw[:-1][on_peak][on_peak.sum() // 2 :].max(axis=0)
    return likely._replace(by_level_kw=late_idle_kw - (idle_kw.mean() - reached_kw[-1].mean()))
