"""The cheapest dispatch for known net loads, as hindsight and MPC need it for many episodes at once."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.tariff import distinct_charges
from dp_baseline.convexity import convex_pieces, full_battery_cost, require_fixed_prices, within_reach
from dp_baseline.linear_program import DispatchProgram, solar_for_planning
from dp_baseline.planning.bending import CurveScratch, plan_bending
from dp_baseline.planning.branching import Scratch, plan_dispatch
from dp_baseline.planning.convex import ON_PEAK, WORTH, Store
from dp_baseline.planning.step_cost import EXPORT_COST, IMPORT_COST, TERM_COUNT, step_terms
from dp_baseline.threads import core_count, run_in_shares

_SMALLEST_SHARE = 2000  # planned steps for which another thread is worth starting
_MOST_SEARCHED_STEPS = 40_000  # over all of an episode's trials
_MOST_TRIALS_BEFORE_CURVES = 20
# Of `full_battery_cost`.
_PROVED_TOLERANCE = 1e-7
_QUICK_TOLERANCE = 1e-4

# From net loads (episodes, steps), stored energy (episodes) and running peaks (episodes, charges) to battery power.
# Where the connection curtails solar, that follows, in the shape of the net loads.
PlanAll = Callable[..., Floats]


class Planner:
    """A window with at most one demand charge, which is convex, goes to the compiled solver; any other to HiGHS.

    At negative prices the plan must be searched for. Where branching does not soon end, a `quick` planner keeps the
    best plan found so far. Any other goes on with curves, and if those grow too long, with HiGHS.
    """

    def __init__(self, scenario: Scenario, quick: bool = False) -> None:
        require_fixed_prices(scenario)
        self._scenario = scenario
        self._quick = quick
        battery = scenario.battery
        tariff = scenario.tariff
        hours = scenario.step_hours
        rates = (hours * battery.charge_efficiency, hours / battery.discharge_efficiency)
        self._store = np.array(Store(battery.capacity_kwh, battery.retention(hours), *rates))
        self._terms = step_terms(scenario)
        self._tolerance = (_QUICK_TOLERANCE if quick else _PROVED_TOLERANCE) * full_battery_cost(scenario)
        self._on_peak = tariff.on_peak()
        charges = distinct_charges(tariff.demand_charges)
        self._columns = list(charges)
        self._convex_hinges = {}
        for column, billed in charges.items():
            charge = within_reach(billed, scenario)
            piece, *others = convex_pieces(charge)
            if not others:
                rises = np.diff(piece.prices_per_kw, prepend=0.0)
                self._convex_hinges[column] = np.column_stack([charge.hinges()[:, 0], rises])

    def window(
        self,
        first: int,
        last: int,
        demand_weights: ArrayLike = 1.0,
        worth_per_kwh: ArrayLike = 0.0,
        premium_per_kwh: ArrayLike = 0.0,
        export_premium_per_kwh: ArrayLike = 0.0,
    ) -> PlanAll:
        """The arguments are those of `DispatchProgram`."""
        settings = (first, last, demand_weights, worth_per_kwh, premium_per_kwh, export_premium_per_kwh)

        def program() -> DispatchProgram:
            return DispatchProgram(self._scenario, *settings, quick=self._quick)

        on_peak = self._on_peak[first:last]
        active = [column for column in self._columns if on_peak[:, column].any()]
        if len(active) > 1 or not all(column in self._convex_hinges for column in active):
            return functools.partial(plan_each, program())
        window = np.zeros((last - first, TERM_COUNT + 2))
        window[:, :TERM_COUNT] = self._terms[first:last]
        window[:, IMPORT_COST] += self._scenario.step_hours * np.asarray(premium_per_kwh)
        window[:, EXPORT_COST] += self._scenario.step_hours * np.asarray(export_premium_per_kwh)
        window[:, WORTH] = worth_per_kwh
        hinges = np.zeros((0, 2))
        for column in active:
            window[:, ON_PEAK] = on_peak[:, column]
            hinges = self._convex_hinges[column] * [1, np.broadcast_to(demand_weights, on_peak.shape[1])[column]]
        return functools.partial(self._plan_compiled, window, hinges, active, program)

    def _plan_compiled(
        self,
        window: Floats,
        hinges: Floats,
        active: list[int],
        program: Callable[[], DispatchProgram],
        net_kw: Floats,
        energy_kwh: Floats,
        peaks_kw: Floats,
        solar_kw: Floats | None = None,
    ) -> Floats:
        solar_kw = np.ascontiguousarray(solar_for_planning(self._scenario, net_kw, solar_kw))
        plans_kw = np.empty(net_kw.shape)
        doubts = np.empty(len(net_kw))
        start = (energy_kwh.clip(0, self._store[0]), peaks_kw[:, active].max(axis=1, initial=0.0))
        episodes = (np.ascontiguousarray(net_kw), solar_kw, *start, plans_kw, doubts)
        shared = (self._store, window, hinges)
        trials = max(_MOST_SEARCHED_STEPS // len(window), 1) if self._quick else _MOST_TRIALS_BEFORE_CURVES

        def plan_share(share: slice) -> None:
            own = (*(each[share] for each in episodes), tuple(Scratch.for_steps(len(window))))
            plan_dispatch(*shared, self._tolerance, trials, *own)
            if not self._quick and (doubts[share] > 0).any():
                plan_bending(*shared, self._tolerance, *own, tuple(CurveScratch.for_steps(len(window))))

        run_in_shares(plan_share, len(net_kw), min(core_count(), net_kw.size // _SMALLEST_SHARE))
        if np.isnan(doubts).any():
            raise RuntimeError("the search for the best peak did not end")
        if not self._quick and (unproved := doubts > 0).any():
            plans_kw[unproved] = plan_each(
                program(), *(each[unproved] for each in (net_kw, energy_kwh, peaks_kw, solar_kw))
            )
        return plans_kw


def plan_each(
    program: DispatchProgram, net_kw: Floats, energy_kwh: Floats, peaks_kw: Floats, solar_kw: Floats | None = None
) -> Floats:
    solar = [None] * len(net_kw) if solar_kw is None else solar_kw
    return np.array([program.solve(*episode) for episode in zip(net_kw, energy_kwh, peaks_kw, solar, strict=True)])
