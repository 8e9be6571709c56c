"""solve(): dynamic programming on stored energy, running peaks and weather."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from batt_env import Scenario
from batt_env.processes.prices.months import MONTHS_PER_RUN
from batt_env.simulation.keywords import check_keywords
from batt_env.simulation.options import Options
from batt_env.task import Task, TaskLike
from dp_baseline.convexity import require_solvable_prices
from dp_baseline.progress import Progress
from dp_baseline.setting import Setting
from dp_baseline.solver.cache import Cache
from dp_baseline.solver.episode_tables import EpisodeTables
from dp_baseline.solver.exact import ExactMarketSolution, ExactSolution, memory_on_lattice_gb, require_room_on_lattice
from dp_baseline.solver.grid import Grid
from dp_baseline.solver.market.solution import MarketSolution
from dp_baseline.solver.peaks.axes import peak_axes
from dp_baseline.solver.peaks.charges import OutOfScopeError, peak_count, solved_charges
from dp_baseline.solver.peaks.nodes import place_peaks
from dp_baseline.solver.pilot import guess_without_pilot, run_pilot
from dp_baseline.solver.resolution import DEFAULT_MEMORY_GB, Resolution
from dp_baseline.solver.solution import Solution
from dp_baseline.threads import core_count

_MOST_UNASKED_WORK = 1.5e10  # steps x states
_MOST_LATTICE_MEMORY_GB = 4.0
_TWO_PEAK_MEMORY_GB = 3.0  # each policy that is scored reads all the tables, so more of them are kept


def solve(
    scenario: TaskLike,
    resolution: Resolution | str = "default",
    *,
    site: int | None = None,
    tolerance: float | None = None,
    memory_gb: float = DEFAULT_MEMORY_GB,
    cache: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
    gamma: float = 1.0,
    risk_aversion: float = 0.0,
    **env_kwargs: Any,
) -> Solution:
    """The optimal policy of a convex scenario, or a registered id, with up to two demand charges.

    Charges on the same hours count as one. `site` picks one of a family's sites. Under day-ahead prices it is the
    policy that knows the month's prices but not the load, and each month is solved when first needed.

    Further keywords are the environment's. With `discrete_actions`, `demand_at_end` and the discount `gamma`, the
    solution is for that agent, and speaks its actions and rewards.

    A finite task, which has `billing` or `lattice_kw`, is solved exactly, and needs no convexity and no resolution.
    There, a `risk_aversion` λ minimises log E[exp(λ bill)] / λ in place of the mean bill, and its values are such.

    `resolution` is "coarse", "default", "fine" or a `Resolution`. With a `tolerance`, the grid is
    refined from there until the bounds lie within that share of the optimal savings; a RuntimeWarning
    says how far it got if `memory_gb` stops it first. Tables that do not fit `memory_gb` are recomputed
    from checkpoints when asked for. `progress` is called with (done, total).
    """
    check_keywords(env_kwargs, solve)
    task = Task.of(scenario, site=site, **env_kwargs).one_site()
    _refuse_unanswerable(task.options)
    scenario = task.scenario
    setting = Setting.of(task.options, gamma, risk_aversion)
    _refuse_unfit_aversion(setting, scenario)
    if tolerance is not None and setting.discrete_actions and not scenario.billing:
        raise ValueError("with few actions no finer grid brings the bounds together, so give a resolution instead")
    require_solvable_prices(scenario)
    if not isinstance(resolution, Resolution):
        resolution = Resolution.preset(scenario, resolution)
    if len(resolution.weather_nodes) != len(scenario.process.variables):
        raise ValueError(f"weather_nodes needs one count for each of {scenario.process.variables}")
    for name, amount in (("tolerance", tolerance), ("memory_gb", memory_gb), ("threads", threads)):
        if amount is not None and not 0 < amount < np.inf:
            raise ValueError(f"{name} must be positive and finite, got {amount}")
    memory_bytes = memory_gb * 2**30
    threads = threads or core_count()
    _require_room(scenario, resolution, memory_gb, setting.discrete_actions)
    while True:
        entries = Cache(scenario, resolution, setting, cache and not resolution.is_quick)
        solution = _solve_at(scenario, resolution, setting, entries, memory_bytes, threads, progress)
        solution = solution.speaking(setting.demand_at_end, task.options)
        if tolerance is None or solution.relative_gap <= tolerance:
            return solution
        finer = resolution.refined()
        if finer is None or finer.least_memory_gb(scenario) > memory_gb:
            limit = "the largest grid" if finer is None else f"memory_gb={memory_gb}"
            warnings.warn(
                f"the bounds {solution.bill_bounds} are {solution.relative_gap:.2g} of the savings apart, not "
                f"{tolerance:g}: {limit} stops the grid at {resolution}",
                RuntimeWarning,
                stacklevel=2,
            )
            return solution
        resolution = finer
        del solution  # frees its tables before the next are built


def _refuse_unanswerable(options: Options) -> None:
    if options.hide_peak or options.hide_weather:
        raise ValueError(
            "the optimum needs the whole state, so solve without hide_peak and hide_weather. Benchmark.critic_error "
            "takes them, and checks a critic at the states behind its observations"
        )
    if options.random_start or options.is_recorded:
        raise ValueError(
            "a solution is of the simulated episodes from the scenario's start, so solve without random_start, "
            "recorded and replay. Its actions and values hold at any state"
        )


def _refuse_unfit_aversion(setting: Setting, scenario: Scenario) -> None:
    if setting.risk_aversion and not scenario.billing:
        raise ValueError("risk_aversion needs a finite task: on a chain's scenario, give lattice_kw= too")
    if setting.risk_aversion and setting.is_discounted:
        raise ValueError("under a discount, the aversion to later risks would fade; give gamma or risk_aversion")


def require_solvable(scenario: Scenario) -> None:
    """Raise ValueError, with the cause, if the solver cannot take this tariff at this site."""
    require_solvable_prices(scenario)
    if scenario.billing:
        require_room_on_lattice(scenario, scoring_memory_gb(scenario))
    else:
        solved_charges(scenario, scenario.process.finite_chain(Resolution.preset(scenario).weather_nodes))


def _require_room(scenario: Scenario, resolution: Resolution, memory_gb: float, discrete_actions: int = 0) -> None:
    if scenario.billing:
        require_room_on_lattice(scenario, memory_gb, discrete_actions)
    elif (needed_gb := resolution.least_memory_gb(scenario)) > memory_gb:
        raise OutOfScopeError(
            f"{resolution.states_with(peak_count(scenario)):,} states over {scenario.steps} steps need "
            f"{needed_gb:.2f} GB, above memory_gb={memory_gb}; raise that or lower the resolution"
        )


def solver_for_scoring(scenario: Scenario) -> Callable[[Setting], Solution]:
    """Gives default solutions. An OutOfScopeError comes at once, also for two peaks that would be very slow."""
    resolution = Resolution.preset(scenario)
    memory_gb = scoring_memory_gb(scenario)
    if peak_count(scenario) > 1 and work_to_score(scenario, resolution) > _MOST_UNASKED_WORK:
        raise OutOfScopeError(
            f"two running peaks over {scenario.steps} steps and {math.prod(resolution.weather_nodes)} weather states "
            "would take many minutes to solve; to score against their optimum, pass optimum=solve(scenario)"
        )
    _require_room(scenario, resolution, memory_gb)
    require_solvable(scenario)
    return functools.partial(_solve_for, scenario, resolution, memory_gb)


def scoring_memory_gb(scenario: Scenario) -> float:
    if scenario.billing:
        return min(max(DEFAULT_MEMORY_GB, memory_on_lattice_gb(scenario)), _MOST_LATTICE_MEMORY_GB)
    return DEFAULT_MEMORY_GB if peak_count(scenario) == 1 else _TWO_PEAK_MEMORY_GB


def _solve_for(scenario: Scenario, resolution: Resolution, memory_gb: float, setting: Setting) -> Solution:
    return solve(scenario, resolution, memory_gb=memory_gb, **dict(setting))


def work_to_score(scenario: Scenario, resolution: Resolution) -> int:
    """Steps x states, over all the solutions that a score needs."""
    solves = MONTHS_PER_RUN if scenario.has_day_ahead_prices else 1
    if scenario.billing:
        return scenario.steps * scenario.state_count * solves
    return scenario.steps * resolution.states_with(peak_count(scenario)) * solves


def _solve_at(
    scenario: Scenario,
    resolution: Resolution,
    setting: Setting,
    cache: Cache,
    memory_bytes: float,
    threads: int,
    progress: Progress | None,
) -> Solution:
    if scenario.has_day_ahead_prices:
        kind = ExactMarketSolution if scenario.billing else MarketSolution
        return kind(scenario, resolution, setting, cache, memory_bytes, threads)
    if scenario.billing:
        return ExactSolution(scenario, resolution, setting, memory_bytes, threads, progress)
    weather = scenario.process.finite_chain(resolution.weather_nodes)
    charges = solved_charges(scenario, weather)
    table_settings = memory_bytes, threads, resolution.policy_stride
    node_names = [f"peak_nodes_kw_{axis}" for axis in range(len(charges))]
    if entry := cache.load("upper", ["bill", "curved", *node_names]):
        peaks = peak_axes(charges, [entry[name] for name in node_names])
        grid = Grid(scenario, weather, peaks, resolution.energy_nodes, entry["curved"], setting)
        tables = EpisodeTables(grid, *table_settings)
        if checkpoints := cache.load("upper", tables.checkpoint_names):
            tables.restore(checkpoints)
            return Solution(tables, resolution, float(entry["bill"]), cache)
    if resolution.is_quick:
        pilot = guess_without_pilot(scenario, charges, weather)
    else:
        pilot = run_pilot(scenario, charges, setting, memory_bytes, threads)
    peaks = place_peaks(scenario, weather, charges, resolution.peak_nodes, pilot.peaks)
    is_thinned = pilot.curved is not None and resolution.policy_stride > 1  # only a long episode repays it
    curved = np.asarray(pilot.curved) if is_thinned else np.ones(scenario.steps)
    tables = EpisodeTables(Grid(scenario, weather, peaks, resolution.energy_nodes, curved, setting), *table_settings)
    bill = tables.solve(progress)
    nodes_kw = dict(zip(node_names, peaks.nodes_kw, strict=True))
    cache.save("upper", {"bill": np.array(bill), "curved": curved, **nodes_kw, **tables.checkpoints()})
    return Solution(tables, resolution, bill, cache)
