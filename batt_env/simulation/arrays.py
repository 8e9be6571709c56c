"""A scenario as the two arrays that the step kernel reads."""

import numpy as np

from batt_env.frozen import Floats
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.observation import Observer


def schedule_table(observer: Observer) -> Floats:
    scenario = observer.scenario
    columns = [scenario.tariff.import_price_per_kwh, scenario.tariff.export_price_per_kwh]
    for profile in (scenario.load, scenario.solar):
        columns += [profile.mean_kw, profile.std_kw or (0.0,) * scenario.steps]
    wrapped = np.arange(scenario.steps + 1) % scenario.steps
    return np.ascontiguousarray(np.column_stack([np.array(columns).T[wrapped], observer.external]))


def state_rows(observer: Observer) -> int:
    return len(observer.units) + len(observer.scenario.weather.variables) + 1


def model_table(observer: Observer) -> Floats:
    scenario = observer.scenario
    battery = scenario.battery
    charges = scenario.tariff.demand_charges
    variables = scenario.weather.variables
    scalars = {
        at.STEP_HOURS: scenario.step_hours,
        at.RETENTION: battery.retention(scenario.step_hours),
        at.CAPACITY: battery.capacity_kwh,
        at.MAX_CHARGE: battery.max_charge_kw,
        at.MAX_DISCHARGE: battery.max_discharge_kw,
        at.KWH_PER_CHARGE_KW: scenario.step_hours * battery.charge_efficiency,
        at.KWH_PER_DISCHARGE_KW: scenario.step_hours / battery.discharge_efficiency,
        at.LOAD_MAX: scenario.load.ceiling_kw,
        at.SOLAR_MAX: scenario.solar.ceiling_kw,
        at.LOAD_VARIABLE: variables.index(scenario.load.variable or variables[0]),
        at.SOLAR_VARIABLE: variables.index(scenario.solar.variable or variables[0]),
        at.CHARGE_COUNT: len(charges),
        at.TIER_COUNT: max((len(charge.tiers) for charge in charges), default=0),
        at.VARIABLE_COUNT: len(variables),
    }
    start = scenario.start
    rows = [
        [scalars[column] for column in range(at.SCALAR_COUNT)],
        [0, start.energy_kwh, 0, 0, *[start.peak_kw] * len(charges), *scenario.start_weather],
        1 / observer.units,
        observer.space.low,
        observer.space.high,
        *scenario.weather.A,
        *scenario.weather.B,
        *(row for charge in charges for row in charge.hinges().T),
    ]
    table = np.zeros((len(rows), max(state_rows(observer), *map(len, rows))))
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table
