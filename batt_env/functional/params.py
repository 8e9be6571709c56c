"""A scenario as named tuples of arrays, which JAX takes as trees."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from array_api_compat import array_namespace

from batt_env.billing.table import RuleTable
from batt_env.connection import UNLIMITED
from batt_env.functional.market import MarketParams, MarketProcess, market_params
from batt_env.functional.processes import (
    ChainParams,
    GaussianParams,
    PricedParams,
    RecordedParams,
    process_params,
    recorded_params,
)
from batt_env.functional.sites import Array, stacked
from batt_env.scenario import Scenario
from batt_env.simulation.keywords import check_keywords
from batt_env.simulation.observation import Observer
from batt_env.simulation.options import Options
from batt_env.simulation.simulator import Simulator
from batt_env.tariff import padded_hinges
from batt_env.task import Task, TaskLike

OPTIONS = tuple(name for name in Options.model_fields if name not in ("forecast_steps", "random_start"))


class BatteryParams(NamedTuple):
    """The fields of `Battery`."""

    capacity_kwh: Array
    max_charge_kw: Array
    max_discharge_kw: Array
    charge_efficiency: Array
    discharge_efficiency: Array
    self_discharge_per_hour: Array
    wear_cost_per_kwh: Array


class TariffParams(NamedTuple):
    """A demand charge is the sum over its tiers of price_rise_per_kw * max(peak - from_kw, 0)."""

    import_price_per_kwh: Array  # (steps,)
    export_price_per_kwh: Array  # (steps,)
    on_peak: Array  # (steps, charges)
    from_kw: Array  # (charges, tiers)
    price_rise_per_kw: Array  # (charges, tiers)


class ConnectionParams(NamedTuple):
    """The fields of `Connection`, with infinity for no limit."""

    max_import_kw: Array
    max_export_kw: Array
    curtails_solar: Array


class RuleParams(NamedTuple):
    """A `RuleTable`. Each row of `memories` ends with its own number, as a state's `peaks_kw` then does."""

    lattice_kw: Array
    memories: Array
    owed: Array
    kinds: Array
    following: Array
    settled: Array


class StartParams(NamedTuple):
    energy_kwh: Array
    peaks_kw: Array
    weather: Array


class ObservationParams(NamedTuple):
    """The state over its `units`, then the step's row of `external`: clipped, and cut to the entries `kept`."""

    units: Array
    external: Array
    low: Array
    high: Array
    kept: Array


class Params(NamedTuple):
    """All that `reset` and `step` read. Any float in it can be differentiated against, or vmapped over.

    `observation` is fixed when it is made: it does not follow a later change to the battery or the prices.
    """

    step_hours: Array
    battery: BatteryParams
    tariff: TariffParams
    process: GaussianParams | ChainParams | PricedParams | RecordedParams
    start: StartParams
    observation: ObservationParams
    connection: ConnectionParams | None = None
    market: MarketParams | None = None
    discrete_actions: Array | None = None
    demand_at_end: Array | None = None
    rule: RuleParams | None = None

    @property
    def steps(self) -> int:
        return self.tariff.import_price_per_kwh.shape[-1]

    @property
    def sites_shape(self) -> tuple[int, ...]:
        """Of several sites, their number, which is every array's first axis. Of one it is empty."""
        return tuple(self.tariff.import_price_per_kwh.shape[:-1])

    @property
    def noise_size(self) -> int:
        """How many standard normal numbers a step takes."""
        return self.process.noise_size

    @property
    def episode_count(self) -> int:
        """How many recorded episodes, or months of prices, `reset` chooses among. Otherwise 0."""
        return self.episodes.episode_count if self.episodes else 0

    @property
    def episodes(self) -> RecordedParams | MarketProcess | None:
        """The whole process, where it draws something once for each episode."""
        if isinstance(self.process, RecordedParams):
            return self.process
        return self.market and MarketProcess(self.process, self.market)


def make_params(
    env: TaskLike = "BatteryDemandCharge-v0", xp: Any = np, *, dtype: Any = None, **env_kwargs: Any
) -> Params:
    """The parameters of an id or a scenario, as arrays of `xp`: numpy, jax.numpy or torch.

    Floats have the library's default type, or `dtype`. Further keywords are those of gym.make; of its options,
    all but `forecast_steps` and `random_start`. With several sites, or a list of scenarios, each array gets a first
    axis of sites. `reset` and `step` then run a copy for each, with or without vmap.
    """
    check_keywords(env_kwargs, make_params)
    task = Task.of(env, **env_kwargs)
    simulator = simulator_of(task)
    scenarios = simulator.scenarios
    has_connection = any(each.connection for each in scenarios)
    tariffs = tariff_params_of(scenarios)
    charges = enumerate(zip(tariffs, _rule_params_of(simulator.observers), strict=True))
    by_site = [_site_params(simulator, site, tariff, rule, has_connection) for site, (tariff, rule) in charges]
    return converted(stacked(by_site) if task.names_several_sites else by_site[0], xp, dtype)


def _site_params(
    simulator: Simulator, site: int, tariff: TariffParams, rule: RuleParams | None, has_connection: bool
) -> Params:
    observer = simulator.observers[site]
    scenario = observer.scenario
    if has_connection and not scenario.connection:
        scenario = scenario.replace(connection=UNLIMITED)
    first_peaks_kw = rule.memories[0] if rule else observer.first_peaks_kw
    kept = [observer.names.index(name) for name in simulator.view.names if name in observer.names]
    recorded = simulator.recorded_by_site
    return Params(
        step_hours=scenario.step_hours,
        battery=BatteryParams(**dict(scenario.battery)),
        tariff=tariff,
        process=recorded_params(recorded[site]) if recorded else process_params(observer.process),
        start=StartParams(scenario.start.energy_kwh, first_peaks_kw, observer.process.start),
        observation=ObservationParams(observer.units, observer.external, observer.space.low, observer.space.high, kept),
        connection=connection_params(scenario),
        market=market_params(observer, simulator.months),
        discrete_actions=simulator.options.discrete_actions or None,
        demand_at_end=simulator.options.demand_at_end or None,
        rule=rule,
    )


def _rule_params_of(observers: Sequence[Observer]) -> list[RuleParams | None]:
    """All of one shape. A draw beyond a site's own table settles NaN."""
    shape = np.max([each.rule.following.shape if each.rule else (0, 0, 0) for each in observers], axis=0)

    def padded(array: np.ndarray, sizes: np.ndarray, filler: float = 0) -> np.ndarray:
        return np.pad(array, [(0, extra) for extra in sizes - array.shape], constant_values=filler)

    def params_of(table: RuleTable, lattice_kw: float | None) -> RuleParams:
        memories = np.column_stack([table.memories, np.arange(len(table.owed))])
        return RuleParams(
            lattice_kw=lattice_kw,
            memories=padded(memories, np.array([shape[1], memories.shape[1]])),
            owed=padded(table.owed, shape[1:2]),
            kinds=table.kinds.astype(int),
            following=padded(table.following.astype(int), shape),
            settled=padded(table.settled, shape, np.nan),
        )

    return [params_of(each.rule, each.scenario.lattice_kw) if each.rule else None for each in observers]


def simulator_of(task: Task) -> Simulator:
    """The compiled twin, with an environment for each site, if the pure functions have all its options."""
    refuse_unplayable(task)
    return Simulator(len(task.sites), [each.scenario for each in task.sites], task.options)


def refuse_unplayable(task: Task) -> None:
    if missing := [name for name in task.options.model_dump(exclude_defaults=True) if name not in OPTIONS]:
        raise ValueError(f"the functional environment has no {missing[0]}; its options are {', '.join(OPTIONS)}")
    if task.options.is_recorded and task.scenario.market:
        raise ValueError("the functional environment does not play recorded days under a market")


def connection_params(scenario: Scenario) -> ConnectionParams | None:
    connection = scenario.connection
    return ConnectionParams(*connection.limits_kw, connection.curtails_solar) if connection else None


def tariff_params_of(scenarios: Sequence[Scenario]) -> list[TariffParams]:
    """All with as many tiers."""
    tariffs = [each.tariff for each in scenarios]
    return [
        TariffParams(
            import_price_per_kwh=np.array(tariff.import_price_per_kwh),
            export_price_per_kwh=np.array(tariff.export_price_per_kwh),
            on_peak=tariff.on_peak(),
            from_kw=hinges[..., 0],
            price_rise_per_kw=hinges[..., 1],
        )
        for tariff, hinges in zip(tariffs, padded_hinges(tariffs), strict=True)
    ]


def converted(tree: Any, xp: Any, dtype: Any = None) -> Any:
    """Named tuples of numpy arrays, as the same of `xp`."""
    zero = xp.asarray(0.0, dtype=dtype)
    namespace = array_namespace(zero)

    def convert(values: Any) -> Array:
        array = np.array(values, order="C")
        return namespace.asarray(array, dtype=zero.dtype if array.dtype.kind == "f" else None)

    return _map_leaves(convert, tree)


def _map_leaves(function: Callable[[Any], Any], tree: Any) -> Any:
    if tree is None:
        return None
    if not isinstance(tree, tuple):
        return function(tree)
    return type(tree)(*(_map_leaves(function, branch) for branch in tree))
