"""Steps in which an idle battery is optimal in every state, so that the recursion can cross many at once.

Say that off-peak, at one price for import and export, a kWh costs a to store and earns b when sold. A backup
brings the value's slope in energy within [-a, -b] over one more step's reach from each end of the battery, and
an expectation keeps it there. Once enough such steps follow to fill or empty the battery, no move can gain, and

    V(t) = the step's cost with no battery + E[V(t + 1)]

Self-discharge would change the slopes, so a battery that has it never rests. Nor does one behind a connection's
limits, or at a negative or a real-time price.
"""

import functools
import math
from itertools import groupby
from typing import NamedTuple

import numpy as np

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.processes.process import FiniteChain


class Run(NamedTuple):
    steps: range
    rests: bool


def resting_steps(scenario: Scenario) -> np.ndarray:
    """A flag for each step."""
    battery = scenario.battery
    tariff = scenario.tariff
    rests = np.zeros(scenario.steps, bool)
    if battery.self_discharge_per_hour or scenario.connection or scenario.market:
        return rests
    slowest_kw = min(
        battery.max_charge_kw * battery.charge_efficiency, battery.max_discharge_kw / battery.discharge_efficiency
    )
    crossing_steps = math.ceil(battery.capacity_kwh / (slowest_kw * scenario.step_hours))
    prices = np.array(tariff.import_price_per_kwh)
    is_plain = (prices == tariff.export_price_per_kwh) & (prices >= 0) & ~tariff.on_peak().any(axis=1)
    alike_after = 0
    for step in reversed(range(scenario.steps - 1)):
        goes_on = is_plain[step] and is_plain[step + 1] and prices[step] == prices[step + 1]
        alike_after = alike_after + 1 if goes_on else 0
        rests[step] = alike_after >= crossing_steps
    return rests


def runs_backward(steps: range, rests: np.ndarray) -> list[Run]:
    """Neighbouring steps that rest form one run, and every other step is its own."""
    runs = []
    for is_resting, group in groupby(steps, lambda step: rests[step]):
        members = list(group)
        if is_resting and len(members) > 1:
            runs.append(Run(range(members[0], members[-1] + 1), rests=True))
        else:
            runs += [Run(range(step, step + 1), rests=False) for step in members]
    return runs[::-1]


def idle_costs(scenario: Scenario, weather: FiniteChain, step: int) -> Floats:
    """Of a resting step, at each weather node."""
    return scenario.tariff.import_price_per_kwh[step] * scenario.step_hours * weather.net_load_kw[step]


def across(scenario: Scenario, weather: FiniteChain, steps: range) -> tuple[Floats, Floats]:
    """From each weather node as the steps begin: the chances of each node after them, and their expected cost."""
    indices = weather.transition_index[steps.start : steps.stop].tolist()
    powers = (np.linalg.matrix_power(weather.transitions[k], len(list(same))) for k, same in groupby(indices))
    costs = np.zeros(weather.size)
    for step in reversed(steps):
        costs = idle_costs(scenario, weather, step) + weather.transitions[weather.transition_index[step]] @ costs
    return functools.reduce(np.matmul, powers), costs
