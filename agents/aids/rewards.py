"""Terms for the reward that make it easier to learn from, and leave the optimal policy as it is."""

import functools
from typing import NamedTuple, Self

import numpy as np
from array_api_compat import array_namespace

from agents.recipes import is_long
from agents.rule import ThresholdRule, reference_peaks_kw, sample_episodes
from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.functional.dynamics import after_curtailing, energy_cost, rise_cost
from batt_env.functional.params import ConnectionParams, TariffParams, connection_params, tariff_params_of
from batt_env.functional.sites import Array
from batt_env.processes.process import SitePower
from batt_env.simulation.observation import Observer, States

_LOOK_AHEAD_HOURS = 8
_ENERGY_NODES = 65
_LEVELS = 200


def reward_unit(scenario: Scenario) -> float:
    """Money for one step at the battery's full power and the highest energy price."""
    return Observer(scenario).price_unit * scenario.battery.max_discharge_kw * scenario.step_hours


class IdleCost(NamedTuple):
    """What the coming step's energy would cost with an idle battery. No action changes it."""

    step_hours: Array
    connection: ConnectionParams | None

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        return cls(scenario.step_hours, connection_params(scenario))

    def term(self, before: States | SitePower, after: States | None, import_price: Array, export_price: Array) -> Array:
        prices_per_kwh = import_price, export_price
        grid_kw = after_curtailing(self.connection, prices_per_kwh, before.solar_kw, before.net_load_kw)
        return energy_cost(prices_per_kwh, self.step_hours, grid_kw)


class Potential(NamedTuple):
    """The stored energy at the mean import price, less the demand charge on the peak's likely rise.

    It is zero once the episode ends (Ng, Harada and Russell 1999), so the undiscounted bill has the same optimal
    policy. A learner's discount is left out of it: that would make holding energy cost interest.
    """

    tariff: TariffParams
    worth_per_kwh: Array
    capacity_kwh: Array
    likely_peaks_kw: Array  # (steps + 1, energy node, demand charge)

    @classmethod
    def of(cls, scenario: Scenario, peaks: bool, caution: float, tuned_floor: bool) -> Self:
        battery = scenario.battery
        worth_per_kwh = np.mean(scenario.at_usual_prices().tariff.import_price_per_kwh) / battery.charge_efficiency
        floor_kw = _tuned_peaks_kw(scenario) if tuned_floor else reference_peaks_kw(scenario) * is_long(scenario)
        likely_kw = np.maximum(_likely_peaks_kw(scenario, caution), floor_kw) * peaks
        return cls(tariff_params_of([scenario])[0], worth_per_kwh, battery.capacity_kwh, likely_kw)

    def at(self, states: States) -> Array:
        xp = array_namespace(states.energy_kwh)
        position = states.energy_kwh / self.capacity_kwh * (_ENERGY_NODES - 1)
        node = xp.minimum(xp.astype(position, states.step.dtype), _ENERGY_NODES - 2)
        below_kw = self.likely_peaks_kw[states.step, node]
        above_kw = self.likely_peaks_kw[states.step, node + 1]
        likely_kw = below_kw + (position - node)[..., None] * (above_kw - below_kw)
        peaks_kw = states.peaks_kw[..., : likely_kw.shape[-1]]  # none, under a billing rule
        rise = rise_cost(self.tariff, peaks_kw, xp.maximum(peaks_kw, likely_kw))
        running = states.step < len(self.likely_peaks_kw) - 1
        return (self.worth_per_kwh * states.energy_kwh - rise) * running

    def term(self, before: States, after: States, *_prices: Array) -> Array:
        return self.at(after) - self.at(before)


@functools.lru_cache(maxsize=32)
def _tuned_peaks_kw(scenario: Scenario) -> Floats:
    episodes = sample_episodes(scenario)
    return episodes.play(ThresholdRule.tuned_on(episodes, thresholds_only=True)).running_peaks_kw[-1].mean(axis=0)


def _likely_peaks_kw(scenario: Scenario, deviations: float) -> Floats:
    """(step, energy node, demand charge): the flat draw at which that energy lasts the next on-peak hours.

    The net load is taken `deviations` above its mean.
    """
    battery = scenario.battery
    hours = scenario.step_hours
    on_peak = scenario.tariff.on_peak()
    process = scenario.process
    net_kw = process.mean_power.net_load_kw + deviations * process.net_load_deviation_kw
    energies_kwh = np.linspace(0, battery.capacity_kwh, _ENERGY_NODES)
    levels_kw = np.linspace(max(net_kw.max(), 0), 0, _LEVELS)
    peaks_kw = np.zeros((scenario.steps + 1, _ENERGY_NODES, on_peak.shape[1]))
    for step, charge in np.ndindex(on_peak.shape):
        coming = np.flatnonzero(on_peak[step:, charge])
        if len(coming):
            window_kw = net_kw[step + coming[coming < coming[0] + _LOOK_AHEAD_HOURS / hours]]
            needed_kwh = (
                np.maximum(window_kw - levels_kw[:, None], 0).sum(axis=1) * hours / battery.discharge_efficiency
            )
            charged_kwh = energies_kwh + coming[0] * hours * battery.max_charge_kw * battery.charge_efficiency
            peaks_kw[step, :, charge] = np.interp(np.minimum(charged_kwh, battery.capacity_kwh), needed_kwh, levels_kw)
    return peaks_kw
