"""Where the running peaks' nodes go: densest where good policies hold them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from batt_env import DemandCharge, Scenario
from batt_env.common.frozen import Floats
from batt_env.processes.process import FiniteChain
from dp_baseline.solver.peaks.axes import PeakAxes, peak_axes
from dp_baseline.solver.peaks.charges import SolvedCharge

# Shares of the nodes kept for the states that poor policies reach, where their regret is measured.
_EVEN_SHARE = 0.15
_IDLE_SHARE = 0.17
_PILOT_DOUBT = 0.03  # of the battery's power
_DENSITY_CELLS = 8192


class LikelyPeaks(NamedTuple):
    """`by_level_kw` is where the peak would be held in months of each level, were that known from the start.

    The nodes' density is worked out on so many `cells`.
    """

    optimal_kw: Floats
    idle_kw: Floats
    by_level_kw: Floats | None = None
    cells: int = _DENSITY_CELLS


class _Nodes(NamedTuple):
    required_kw: Floats
    free_kw: Floats


def _shares_near(peaks_kw: Floats, edges_kw: Floats, width_kw: float) -> Floats:
    """The share of nodes below each edge. Its tails are long, since a pilot's peaks are biased."""
    centres_kw = np.quantile(peaks_kw, np.linspace(0.01, 0.99, 50))
    density = np.sqrt((1 / (1 + ((edges_kw[1:, None] - centres_kw) / width_kw) ** 2) ** 1.5).sum(axis=1))
    return np.append(0, np.cumsum(density) / density.sum())


def place_peaks(
    scenario: Scenario,
    weather: FiniteChain,
    charges: Sequence[SolvedCharge],
    count: int,
    pilots: Sequence[LikelyPeaks | None],
) -> PeakAxes:
    """About `count` nodes for each charge."""
    placed = [_place(scenario, weather, each.convex, count, pilot) for each, pilot in zip(charges, pilots, strict=True)]
    if len(charges) == 2 and (np.array(charges[0].convex.active) & charges[1].convex.active).any():
        _align(placed[0].free_kw, placed[1].free_kw)
    return peak_axes(charges, [np.union1d(*each) for each in placed])


def _align(first_kw: Floats, second_kw: Floats) -> None:
    """Move near neighbours onto one level: where both peaks cap the draw, the higher one's lead is wasted."""
    if min(len(first_kw), len(second_kw)) < 2:
        return
    distances_kw = np.abs(first_kw[:, None] - second_kw)
    spacings_kw = np.minimum(np.gradient(first_kw)[:, None], np.gradient(second_kw))
    mutual = (distances_kw == distances_kw.min(axis=0)) & (distances_kw == distances_kw.min(axis=1, keepdims=True))
    i, j = np.nonzero(mutual & (distances_kw < 0.6 * spacings_kw))
    first_kw[i] = second_kw[j] = (first_kw[i] + second_kw[j]) / 2


def _place(
    scenario: Scenario, weather: FiniteChain, charge: DemandCharge, count: int, pilot: LikelyPeaks | None
) -> _Nodes:
    start_kw = scenario.start.peak_kw
    on_peak_net_kw = weather.site_chain.net_load_kw[np.array(charge.active)]
    charge_kw = scenario.battery.max_charge_kw
    idle_top_kw = max(on_peak_net_kw.max(initial=0.0), start_kw, 1e-3 * charge_kw)
    # No draw passes the top node, so above it the value rises by the last tier's price alone.
    kinks_kw = np.array([start_kw, *(tier.from_kw for tier in charge.tiers)])
    top_kw = max(idle_top_kw + charge_kw, kinks_kw.max())
    required_kw = np.unique([*kinks_kw, top_kw, 2 * top_kw])
    if not on_peak_net_kw.size:
        return _Nodes(required_kw, np.empty(0))
    # Peaks above any net load come only from charging on-peak, and get fewer of the even nodes.
    edges_kw = np.linspace(0, top_kw, (pilot.cells if pilot else _DENSITY_CELLS) + 1)
    shares = np.interp(edges_kw, [0, idle_top_kw, top_kw], [0, 0.8, 1])
    if pilot is not None:
        width_kw = max(_PILOT_DOUBT * min(scenario.battery.max_discharge_kw, idle_top_kw), edges_kw[1])
        near_optimal, near_idle = (_shares_near(peaks_kw, edges_kw, width_kw) for peaks_kw in pilot[:2])
        if pilot.by_level_kw is not None:
            near_levels = _shares_near(pilot.by_level_kw, edges_kw, max(width_kw, pilot.by_level_kw.std() / 4))
            near_optimal = (near_optimal + near_levels) / 2
            # Those reach the rare high levels already, so the even nodes can go to the low ones.
            shares = np.interp(edges_kw, [0, max(pilot.idle_kw.mean(), edges_kw[1]), top_kw], [0, 0.8, 1])
        shares = _EVEN_SHARE * shares + _IDLE_SHARE * near_idle + (1 - _EVEN_SHARE - _IDLE_SHARE) * near_optimal
    nodes_kw = np.interp(np.linspace(0, 1, max(count - len(required_kw) + 2, 2)), shares, edges_kw)
    # A sliver of a cell would turn rounding into a slope.
    apart = np.abs(nodes_kw[:, None] - required_kw).min(axis=1) > 0.3 * np.gradient(nodes_kw)
    return _Nodes(required_kw, nodes_kw[apart])
