"""The battery's on-peak step as a finite problem for QuantEcon, the solver's peer in speed."""

from typing import Any

import numpy as np
from scipy import sparse

from dp_baseline.solver.grid import Grid

ACTIONS = 33


def discrete_dp(grid: Grid, step: int) -> Any:
    """A DiscreteDP on the grid's own states, with next states interpolated between nodes as in our solver."""
    from quantecon.markov import DiscreteDP

    scenario = grid.scenario
    battery = grid.scenario.battery
    hours = grid.scenario.step_hours
    weather, peak, energy, action = np.indices((*grid.shape, ACTIONS)).reshape(4, -1)
    energy_kwh = grid.energies_kwh[energy]
    peak_kw = grid.peaks_kw[peak]
    asked_kw = battery.power_kw(np.linspace(-1, 1, ACTIONS))[action]
    battery_kw = np.clip(asked_kw, *battery.power_limits_kw(energy_kwh, hours))
    efficiency = np.where(battery_kw > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
    next_energy_kwh = battery.retention(hours) * (energy_kwh + efficiency * battery_kw * hours)
    grid_kw = grid.weather.net_load_kw[step, weather] + battery_kw
    tariff = scenario.tariff
    prices = np.where(grid_kw > 0, tariff.import_price_per_kwh[step], tariff.export_price_per_kwh[step])

    def neighbours(nodes: np.ndarray, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        position = np.interp(values, nodes, np.arange(len(nodes)))
        below = np.minimum(position.astype(int), len(nodes) - 2)
        return [(below, 1 + below - position), (below + 1, position - below)]

    pairs = np.arange(len(action))
    shape = (len(action), grid.states)
    moves = sum(
        sparse.csr_matrix((by_peak * by_energy, (pairs, np.ravel_multi_index((weather, j, i), grid.shape))), shape)
        for j, by_peak in neighbours(grid.peaks_kw, np.maximum(peak_kw, grid_kw))
        for i, by_energy in neighbours(grid.energies_kwh, next_energy_kwh)
    )
    chances = moves @ sparse.kron(
        grid.weather.transitions[grid.weather.transition_index[step]],
        sparse.eye(grid.shape[1] * grid.shape[2]),
        format="csr",
    )
    chances.eliminate_zeros()
    # A discount this near 1 changes nothing here, and spares a warning about infinite horizons.
    return DiscreteDP(-prices * grid_kw * hours, chances, 1 - 1e-12, pairs // ACTIONS, action)
