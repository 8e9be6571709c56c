"""The cheapest dispatch for known net loads, as hindsight and MPC need it for many episodes at once."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.tariff import distinct_charges
from dp_baseline.convexity import convex_pieces, require_convex_energy, within_reach
from dp_baseline.linear_program import DispatchProgram
from dp_baseline.planning import convex as kernel
from dp_baseline.threads import core_count, run_in_shares

_SMALLEST_SHARE = 2000  # planned steps for which another thread is worth starting

# From net loads (episodes, steps), stored energy (episodes) and running peaks (episodes, charges) to battery power.
PlanAll = Callable[[Floats, Floats, Floats], Floats]


class Planner:
    """A window with at most one demand charge, which is convex, goes to the compiled solver; any other to HiGHS."""

    def __init__(self, scenario: Scenario) -> None:
        require_convex_energy(scenario)
        self._scenario = scenario
        battery = scenario.battery
        tariff = scenario.tariff
        hours = scenario.step_hours
        ratings = kernel.Ratings(
            capacity_kwh=battery.capacity_kwh,
            retention=battery.retention(hours),
            max_charge_kw=battery.max_charge_kw,
            max_discharge_kw=battery.max_discharge_kw,
            kwh_per_charge_kw=hours * battery.charge_efficiency,
            kwh_per_discharge_kw=hours / battery.discharge_efficiency,
            wear_cost_per_kw=hours * battery.wear_cost_per_kwh,
        )
        self._ratings = np.array(ratings)
        self._costs_per_kw = hours * np.column_stack([tariff.import_price_per_kwh, tariff.export_price_per_kwh])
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
    ) -> PlanAll:
        """The arguments are those of `DispatchProgram`."""
        on_peak = self._on_peak[first:last]
        active = [column for column in self._columns if on_peak[:, column].any()]
        if len(active) > 1 or not all(column in self._convex_hinges for column in active):
            program = DispatchProgram(self._scenario, first, last, demand_weights, worth_per_kwh, premium_per_kwh)
            return functools.partial(plan_each, program)
        window = np.zeros((last - first, 4))
        window[:, [kernel.IMPORT_COST, kernel.EXPORT_COST]] = self._costs_per_kw[first:last]
        window[:, kernel.IMPORT_COST] += self._scenario.step_hours * np.asarray(premium_per_kwh)
        window[:, kernel.WORTH] = worth_per_kwh
        hinges = np.zeros((0, 2))
        for column in active:
            window[:, kernel.ON_PEAK] = on_peak[:, column]
            hinges = self._convex_hinges[column] * [1, np.broadcast_to(demand_weights, on_peak.shape[1])[column]]
        return functools.partial(_plan_compiled, self._ratings, window, hinges, active)


def plan_each(program: DispatchProgram, net_kw: Floats, energy_kwh: Floats, peaks_kw: Floats) -> Floats:
    return np.array([program.solve(*episode) for episode in zip(net_kw, energy_kwh, peaks_kw, strict=True)])


def _plan_compiled(
    ratings: Floats,
    window: Floats,
    hinges: Floats,
    active: list[int],
    net_kw: Floats,
    energy_kwh: Floats,
    peaks_kw: Floats,
) -> Floats:
    plans_kw = np.empty(net_kw.shape)
    peak_kw = peaks_kw[:, active].max(axis=1, initial=0.0)
    episodes = (np.ascontiguousarray(net_kw), energy_kwh.clip(0, ratings[0]), peak_kw, plans_kw)

    def plan_share(share: slice) -> None:
        segments = np.empty((2, 2, kernel.PIECES * len(window) + 1))
        moves = np.zeros((len(window), kernel.MOVE_COLUMNS))
        kernel.plan_dispatch(ratings, window, hinges, *(each[share] for each in episodes), segments, moves)

    run_in_shares(plan_share, len(net_kw), min(core_count(), net_kw.size // _SMALLEST_SHARE))
    if np.isnan(plans_kw[:, 0]).any():
        raise RuntimeError("the search for the best peak did not end")
    return plans_kw
