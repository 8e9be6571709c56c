"""Scenarios as the arrays that the step kernel reads. Each kind of process has its own."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from batt_env.billing.table import RuleTable
from batt_env.common.frozen import Floats
from batt_env.connection import UNLIMITED
from batt_env.processes.chain.process import ChainProcess
from batt_env.processes.gaussian.process import GaussianWeather
from batt_env.processes.prices.process import PriceProcess
from batt_env.processes.process import Process, cumulative
from batt_env.scenario import Scenario
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels.chain import BINS
from batt_env.simulation.observation import Observer
from batt_env.simulation.options import Options
from batt_env.simulation.recorded import RecordedEpisodes

_REPEATED_BYTES = 32 * 2**20


class _Sampler(NamedTuple):
    """A process's part of the arrays: scalars and matrix rows of `model`, columns of `schedule`, and its own table."""

    scalars: dict[int, float]
    matrix_rows: Floats
    columns: dict[int, np.ndarray]
    chain: Floats | None = None
    recording: Floats | None = None
    price_terms: Sequence[float] = ()


def state_rows(observer: Observer) -> int:
    return len(observer.units) + len(observer.process.variables) + (3 if observer.rule else 1)


class KernelArrays(NamedTuple):
    """What the step kernel takes before the state."""

    model: Floats
    schedule: Floats
    backdrop: np.ndarray | None
    chain: Floats | None
    recording: Floats | None
    rule: Floats | None

    @property
    def lane_count(self) -> int:
        return 1 if self.backdrop is None else len(self.backdrop)


def kernel_arrays(
    observers: Sequence[Observer], options: Options, recorded: Sequence[RecordedEpisodes], count: int
) -> KernelArrays:
    """For so many environments at these sites. Each site has its `recorded` episodes, or none has."""
    samplers = [_sampler(each.process, recorded[site] if recorded else None) for site, each in enumerate(observers)]
    models = [_model(observer, sampler, options) for observer, sampler in zip(observers, samplers, strict=True)]
    schedules = [_schedule(observer, sampler) for observer, sampler in zip(observers, samplers, strict=True)]
    rules = [_flat_rule(each.rule) for each in observers if each.rule]
    if len(observers) == 1:
        own = samplers[0]
        return KernelArrays(models[0], schedules[0], None, own.chain, own.recording, next(iter(rules), None))
    model = _side_by_side(models)
    model[at.OBSERVED_LOW] = model[at.OBSERVED_LOW].min(axis=1, keepdims=True)
    model[at.OBSERVED_HIGH] = model[at.OBSERVED_HIGH].max(axis=1, keepdims=True)
    scalars = model[at.SCALARS]
    scalars[at.TIER_COUNT] = scalars[at.TIER_COUNT].max()
    scalars[at.FIRST_RECORDING] = scalars[at.RECORDING_COUNT].cumsum() - scalars[at.RECORDING_COUNT]
    chain = recording = rule = None
    if rules:
        scalars[at.FIRST_RULE_PLACE] = np.cumsum([0, *map(len, rules[:-1])])
        rule = np.concatenate(rules)
    if chains := [each.chain for each in samplers if each.chain is not None]:
        scalars[at.FIRST_CHAIN_ROW] = np.cumsum([0, *map(len, chains[:-1])])
        chain = _joined(chains)
    if recorded:
        recording = np.concatenate([each.recording for each in samplers if each.recording is not None])
    schedule, backdrop = _without_steady_entries(_side_by_side(schedules), observers[0])
    lanes = np.arange(_lane_count(len(observers), count, schedule.nbytes)) % len(observers)
    return KernelArrays(_in_lanes(model, lanes), _in_lanes(schedule, lanes), backdrop[lanes], chain, recording, rule)


@functools.lru_cache(maxsize=2)
def _flat_rule(table: RuleTable) -> Floats:
    by_memory = np.column_stack([table.owed, table.memories])
    return np.append(by_memory, np.stack([table.following, table.settled], axis=-1))


def _lattice_scalars(scenario: Scenario, table: RuleTable) -> dict[int, float]:
    lattice = scenario.lattice
    per_charge_kw, per_discharge_kw = np.abs(lattice.rungs_gained(np.zeros(2), np.array([1.0, -1.0])))
    return {
        at.LATTICE_KW: lattice.lattice_kw,
        at.RUNG_KWH: lattice.rung_kwh,
        at.TOP_RUNG: lattice.top_rung(scenario.battery.capacity_kwh),
        at.RUNGS_PER_CHARGE_KW: per_charge_kw,
        at.RUNGS_PER_DISCHARGE_KW: per_discharge_kw,
        at.DRAW_LEVELS: table.level_count,
    }


def _side_by_side(tables: Sequence[Floats]) -> Floats:
    """Along a new last axis. Narrow ones are padded with zeros."""
    stacked = np.zeros((len(tables[0]), max(each.shape[1] for each in tables), len(tables)))
    for site, table in enumerate(tables):
        stacked[:, : table.shape[1], site] = table
    return stacked


def _in_lanes(table: Floats, sites: np.ndarray) -> Floats:
    in_lanes = table.take(np.append(sites, 0), axis=-1)
    in_lanes[..., -1] = (table != table[..., :1]).any(axis=-1)
    return in_lanes


def _without_steady_entries(schedule: Floats, observer: Observer) -> tuple[Floats, np.ndarray]:
    """The last entries of the observation tell the sites apart, and never change. They go into the backdrop."""
    backdrop = np.zeros((schedule.shape[-1], len(observer.names)), np.float32)
    backdrop[:, len(observer.units) :] = schedule[0, at.EXTERNAL :].T
    steady_count = sum(1 for _ in itertools.takewhile(lambda name: name.startswith("site_"), reversed(observer.names)))
    return schedule[:, : schedule.shape[1] - steady_count], backdrop


def _lane_count(site_count: int, env_count: int, schedule_bytes: int) -> int:
    """A few sites are repeated, so that the kernel's runs of environments are long."""
    wanted = -(-min(env_count, at.BLOCK) // site_count)
    return site_count * max(min(wanted, _REPEATED_BYTES // schedule_bytes), 1)


def _sampler(process: Process, recorded: RecordedEpisodes | None) -> _Sampler:
    if recorded:
        rows = np.ascontiguousarray(recorded.readings.reshape(-1, recorded.readings.shape[-1]))
        return _Sampler({at.RECORDING_COUNT: len(recorded.readings)}, _no_matrices(process), {}, recording=rows)
    if isinstance(process.site, ChainProcess):
        return _chain_sampler(process.site, process.prices)._replace(matrix_rows=_no_matrices(process))
    assert isinstance(process, GaussianWeather)
    return _gaussian_sampler(process)


def _terms(observer: Observer) -> list[float]:
    scenario = observer.scenario
    connection = scenario.connection or UNLIMITED
    market_terms: list[float] = [0, 0, 1]
    if market := scenario.market:
        months = market.months(scenario.days, scenario.step_minutes)
        market_terms = [market.import_factor, market.export_factor, months.steps_per_price]
        market_terms += [market.real_time.growth, len(observer.units) - 1] if market.real_time else []
    return [*connection.limits_kw, connection.curtails_solar, *market_terms]


def _no_matrices(process: Process) -> Floats:
    return np.zeros((2 * len(process.variables), 0))


def _gaussian_sampler(process: GaussianWeather) -> _Sampler:
    load, solar = process.profiles
    scalars = {
        at.LOAD_MAX: load.ceiling_kw,
        at.SOLAR_MAX: solar.ceiling_kw,
        at.LOAD_VARIABLE: process.drivers[0],
        at.SOLAR_VARIABLE: process.drivers[1],
    }
    series = {
        at.LOAD_MEAN: load.mean_kw,
        at.LOAD_STD: load.std_kw,
        at.SOLAR_MEAN: solar.mean_kw,
        at.SOLAR_STD: solar.std_kw,
    }
    columns = {column: np.array(values) for column, values in series.items() if values}
    return _Sampler(scalars, np.array([*process.model.A, *process.model.B]), columns)


@functools.lru_cache(maxsize=2)
def _chain_sampler(process: ChainProcess, prices: PriceProcess | None) -> _Sampler:
    levels, memories, bands = process.shape.tolist()
    pairs = memories * bands
    level_rows = _guided(process.level_moves)
    pair_rows = _guided(process.pair_moves)
    by_band_kw = process.node_power.reshape(2, -1, levels, memories, bands)[:, :, :, 0]
    power_rows = by_band_kw.swapaxes(0, 1).reshape(-1, levels * bands)
    columns = {
        at.LEVEL_ROWS: process.level_index * levels,
        at.PAIR_ROWS: len(level_rows) + process.pair_index * pairs,
        at.POWER_ROWS: len(level_rows) + len(pair_rows) + 2 * process.power_index,
    }
    scalars: dict[int, float] = {at.LEVEL_COUNT: levels, at.MEMORY_COUNT: memories, at.BAND_COUNT: bands}
    tables = [level_rows, pair_rows, power_rows]
    price_terms = []
    if prices:
        columns[at.PRICE_ROWS] = sum(map(len, tables)) + prices.move_index * prices.size
        tables.append(_guided(prices.moves))
        price_terms = [sum(map(len, tables)), *prices.shape]
        tables.append(prices.node_weather.T)
    return _Sampler(scalars, _no_matrices(process), columns, _joined(tables), price_terms=price_terms)


def _guided(chances: Floats) -> Floats:
    """Rows as `draw_nodes` reads them."""
    sums = cumulative(chances.reshape(-1, chances.shape[-1]))
    counts = np.zeros((len(sums), BINS + 1), np.uint16)
    np.add.at(counts, (np.arange(len(sums))[:, None], np.ceil(sums * BINS).astype(int)), np.uint16(1))
    return np.hstack([counts[:, :BINS].cumsum(axis=1, dtype=np.uint16).view(np.float64), sums])


def _joined(tables: Sequence[Floats]) -> Floats:
    """One below another. Narrow ones are padded with zeros."""
    width = max(each.shape[1] for each in tables)
    return np.concatenate([np.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in tables])


def _padded(rows: list, least_width: int) -> Floats:
    table = np.zeros((len(rows), max(least_width, *map(len, rows))))
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table


def _schedule(observer: Observer, sampler: _Sampler) -> Floats:
    scenario = observer.scenario
    table = np.zeros((scenario.steps, at.EXTERNAL))
    table[:, at.IMPORT_PRICE] = scenario.tariff.import_price_per_kwh
    table[:, at.EXPORT_PRICE] = scenario.tariff.export_price_per_kwh
    for column, values in sampler.columns.items():
        table[:, column] = values
    if rule := observer.rule:
        table[:, at.RULE_PLACE] = rule.owed.size + rule.memories.size + 2 * rule.following[0].size * rule.kinds
    wrapped = np.arange(scenario.steps + 1) % scenario.steps
    return np.ascontiguousarray(np.column_stack([table[wrapped], observer.external]))


def _model(observer: Observer, sampler: _Sampler, options: Options) -> Floats:
    scenario = observer.scenario
    battery = scenario.battery
    charges = scenario.tariff.demand_charges
    retention = battery.retention(scenario.step_hours)
    kwh_per_charge_kw = scenario.step_hours * battery.charge_efficiency
    kwh_per_discharge_kw = scenario.step_hours / battery.discharge_efficiency
    scalars = {
        at.STEP_HOURS: scenario.step_hours,
        at.RETENTION: retention,
        at.CAPACITY: battery.capacity_kwh,
        at.MAX_CHARGE: battery.max_charge_kw,
        at.MAX_DISCHARGE: battery.max_discharge_kw,
        at.KWH_PER_CHARGE_KW: kwh_per_charge_kw,
        at.KWH_PER_DISCHARGE_KW: kwh_per_discharge_kw,
        at.CHARGE_KW_PER_KWH: 1 / kwh_per_charge_kw,
        at.DISCHARGE_KW_PER_KWH: 1 / kwh_per_discharge_kw,
        at.BRIM: battery.capacity_kwh / retention,  # self-discharge brings this back to the capacity
        at.WEAR_COST: battery.wear_cost_per_kwh,
        at.CHARGE_COUNT: len(observer.first_peaks_kw),
        at.TIER_COUNT: max((len(charge.tiers) for charge in charges), default=0),
        at.VARIABLE_COUNT: len(observer.process.variables),
        at.DEFERS_DEMAND: options.demand_at_end,
        **sampler.scalars,
        **(_lattice_scalars(scenario, observer.rule) if observer.rule else {}),
    }
    start = scenario.start
    rows = [
        [scalars.get(column, 0) for column in range(at.SCALAR_COUNT)],
        [*_terms(observer), *sampler.price_terms],
        [0, start.energy_kwh, 0, 0, *observer.first_peaks_kw, *observer.process.start],
        1 / observer.units,
        observer.space.low,
        observer.space.high,
        *sampler.matrix_rows,
        *(row for charge in charges for row in charge.hinges().T),
    ]
    return _padded(rows, state_rows(observer))
