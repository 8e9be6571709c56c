"""Quick simulations that tell the solver where to look and how much is at stake."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.processes.process import FiniteChain, cumulative
from batt_env.simulation.observation import States
from batt_env.simulation.simulator import Simulator
from dp_baseline.episodes import Episodes
from dp_baseline.planner import Planner
from dp_baseline.setting import DEFAULT_SETTING, Setting
from dp_baseline.solver.episode_tables import EpisodeTables
from dp_baseline.solver.grid import Grid
from dp_baseline.solver.lookahead import best_power_kw, look_ahead
from dp_baseline.solver.peaks.charges import SolvedCharge
from dp_baseline.solver.peaks.nodes import LikelyPeaks, place_peaks
from dp_baseline.solver.resolution import Resolution
from dp_baseline.threads import threads_for

_PILOT_ROUNDS = 2
_PILOT_PEAK_NODES = 29  # for one peak; two have the coarse preset's
_PILOT_EPISODES = 90
_USUAL_TOP = 0.9
_MOST_STEPS_FOR_TWO_ROUNDS = 2000
_GUESSING_EPISODES = 20
_GUESSING_PATHS = 64
_GUESSING_CELLS = 512
_IDLE_STEPS = 500_000
_SHORT_OF_HINDSIGHT = 0.2  # of its cut in the peak


def estimate_idle_bill(scenario: Scenario, setting: Setting = DEFAULT_SETTING, roughly: bool = False) -> float:
    steps = _IDLE_STEPS // 20 if roughly else _IDLE_STEPS
    episodes = Episodes(scenario, max(steps // scenario.steps, 20), 0, "pilot")
    return -float(setting.returns(episodes.play_idle()).mean())


class Pilot(NamedTuple):
    """For each charge, the peaks that it reached. For a chain, also how `curved` each step's value is in energy."""

    peaks: list[LikelyPeaks | None]
    curved: Floats | None = None


def run_pilot(
    scenario: Scenario, charges: Sequence[SolvedCharge], setting: Setting, memory_bytes: float, threads: int
) -> Pilot:
    """Play a quick solution's policy, zooming in on its peaks over a few rounds."""
    pilots: list[LikelyPeaks | None] = [None] * len(charges)
    if not scenario.tariff.on_peak().any():
        return Pilot(pilots)
    is_own_chain = scenario.process.is_finite and not scenario.market
    scenario = scenario.at_usual_prices()  # a real-time price multiplies the work, and hardly moves the peak
    coarse = Resolution.preset(scenario, "coarse")
    peak_nodes = _PILOT_PEAK_NODES if len(charges) == 1 else coarse.peak_nodes
    weather = scenario.process.finite_chain(coarse.weather_nodes)
    episodes = Episodes(scenario, _PILOT_EPISODES, 0, "pilot")
    idle = episodes.play_idle().states
    rounds = _PILOT_ROUNDS
    if is_own_chain and len(charges) == 1 and scenario.steps > _MOST_STEPS_FOR_TWO_ROUNDS:
        rounds = 1
        pilots = [_guess_from_hindsight(episodes, charges[0], idle)]
    for _ in range(rounds):
        peaks = place_peaks(scenario, weather, charges, peak_nodes, pilots)
        grid = Grid(scenario, weather, peaks, coarse.energy_nodes, setting=setting)
        tables = EpisodeTables(grid, memory_bytes, threads_for(grid.states, threads))
        tables.solve()
        reached_kw = _peaks_reached_kw(tables, episodes)
        pilots = [_likely(scenario, setting, charge, reached_kw[..., charge.column], idle) for charge in charges]
    can_thin = is_own_chain and not setting.discrete_actions  # few actions leave kinks in a straight value
    return Pilot(pilots, _curvature(tables, idle.weather, reached_kw) if can_thin else None)


def guess_without_pilot(scenario: Scenario, charges: Sequence[SolvedCharge], weather: FiniteChain) -> Pilot:
    """From a few paths of the weather, with nothing solved."""
    site = weather.site_chain
    sums = cumulative(site.transitions)
    # The bits of a PCG64 stream are promised to stay, unlike a generator's numbers.
    draws = np.random.PCG64(0).random_raw((scenario.steps, _GUESSING_PATHS, 1)) / 2.0**64
    nodes = np.full(_GUESSING_PATHS, site.start_node)
    net_kw = np.empty((scenario.steps, _GUESSING_PATHS))
    for step, move in enumerate(site.transition_index):
        net_kw[step] = site.net_load_kw[step, nodes]
        nodes = (sums[move, nodes] <= draws[step]).sum(axis=1)
    return Pilot([_shaved_by_one_charge(scenario, net_kw[np.array(each.billed.active)]) for each in charges])


def _shaved_by_one_charge(scenario: Scenario, on_peak_kw: Floats) -> LikelyPeaks | None:
    """Hindsight would spend a full battery each day on the highest of the loads (step, path)."""
    if not len(on_peak_kw):
        return None
    battery = scenario.battery
    spendable_kwh = max(scenario.days, 1) * battery.capacity_kwh * battery.discharge_efficiency
    highest_kw = -np.sort(-on_peak_kw, axis=0)
    levels_kw = (highest_kw.cumsum(axis=0) - spendable_kwh / scenario.step_hours).T / np.arange(1, len(on_peak_kw) + 1)
    idle_kw = highest_kw[0].clip(0)
    lowest_kw = np.maximum(levels_kw.max(axis=1), idle_kw - battery.max_discharge_kw).clip(0)
    return LikelyPeaks(lowest_kw + _SHORT_OF_HINDSIGHT * (idle_kw - lowest_kw), idle_kw, cells=_GUESSING_CELLS)


def _guess_from_hindsight(episodes: Episodes, charge: SolvedCharge, idle: States) -> LikelyPeaks:
    """A policy's peak lies somewhat above hindsight's."""
    scenario = episodes.scenario
    few = slice(_GUESSING_EPISODES)
    known = (idle.net_load_kw[:-1, few].T, idle.energy_kwh[0, few], idle.peaks_kw[0, few], idle.solar_kw[:-1, few].T)
    drawn_kw = known[0] + Planner(scenario, quick=True).window(0, scenario.steps)(*known)
    lowest_kw = drawn_kw[:, np.array(charge.billed.active)].max(axis=1)
    idle_kw = idle.peaks_kw[-1, :, charge.column]
    return LikelyPeaks(lowest_kw + _SHORT_OF_HINDSIGHT * (idle_kw[few] - lowest_kw), idle_kw)


def _peaks_reached_kw(tables: EpisodeTables, episodes: Episodes) -> Floats:
    """(step, episode, demand charge) under the tables' policy, up to the last on-peak step."""
    scenario = episodes.scenario
    grid = tables.grid
    simulator = Simulator(_PILOT_EPISODES, scenario)
    simulator.reset(np.arange(_PILOT_EPISODES), episodes.seeds)
    states = simulator.states()
    reached_kw = np.empty((grid.peak_steps.stop, *states.peaks_kw.shape))
    for step in range(len(reached_kw)):
        if grid.rests[step]:
            battery_kw = np.zeros(_PILOT_EPISODES)
        elif step in grid.peak_steps:
            battery_kw = best_power_kw(tables.parts.during, step, states)
        else:
            battery_kw = look_ahead(tables, states)[0]
        simulator.step(scenario.battery.share_of_rating(battery_kw))
        states = simulator.states()
        reached_kw[step] = states.peaks_kw
    return reached_kw


def _curvature(tables: EpisodeTables, weather: Floats, reached_kw: Floats) -> Floats:
    """How much more the first kWh is worth than the last, where the pilot was, as a share of that at its usual top."""
    grid = tables.grid
    nodes = grid.weather.nearest_nodes(0, weather)
    spreads = np.full(tables.steps, np.inf)
    for step in grid.peak_steps:
        if not grid.rests[step]:
            values = tables.parts.during.at(step).values[nodes[step], grid.peaks.nearest_rows(reached_kw[step])]
            spreads[step] = (values[:, 0] - values[:, 1] - values[:, -2] + values[:, -1]).mean()
    top = np.quantile(spreads[np.isfinite(spreads)], _USUAL_TOP)
    # A step's nodes hold the value before it as well as after.
    return np.clip(np.maximum(spreads, np.roll(spreads, 1)) / top, 0, 1) if top > 0 else np.ones(tables.steps)


def _likely(
    scenario: Scenario, setting: Setting, charge: SolvedCharge, reached_kw: Floats, idle: States
) -> LikelyPeaks | None:
    on_peak = np.array(charge.billed.active)
    if not on_peak.any():
        return None
    idle_kw = idle.peaks_kw[-1, :, charge.column]
    # Early peaks are soon passed, so the value hardly depends on them.
    steps = np.flatnonzero(on_peak)
    counted = steps[len(steps) // 3 :]
    if setting.is_discounted and not setting.demand_at_end:  # but under a discount, the start's value does
        shares = np.cumsum(setting.gamma ** (steps - steps[0]))
        counted = np.append(counted, steps[np.searchsorted(shares, np.linspace(0, shares[-1], len(counted)))])
    likely = LikelyPeaks(reached_kw[counted].ravel(), idle_kw)
    if not scenario.process.is_finite:
        return likely
    # A chain hedges its first day, so its own peaks are never as low as a recorded month's can be.
    late_idle_kw = idle.net_load_kw[:-1][on_peak][on_peak.sum() // 2 :].max(axis=0)
    return likely._replace(by_level_kw=late_idle_kw - (idle_kw.mean() - reached_kw[-1].mean()))
