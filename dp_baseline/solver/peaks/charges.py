"""A scenario's demand charges as the solver takes them: at most two, each convex wherever its peak can end."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from batt_env import DemandCharge, Scenario, Tier
from batt_env.common.frozen import Floats
from batt_env.common.wording import money
from batt_env.processes.process import FiniteChain
from batt_env.tariff import distinct_charges
from dp_baseline.convexity import convex_pieces, within_reach


class OutOfScopeError(ValueError):
    """The solver cannot give this scenario's optimum, but hindsight can still bound it."""


class SolvedCharge(NamedTuple):
    """`column` is its place among the running peaks. From `convex_from_kw` up, where every peak ends, `billed` costs
    `base_cost` + `convex`.
    """

    column: int
    billed: DemandCharge
    convex: DemandCharge
    base_cost: float
    convex_from_kw: float

    def final_cost(self, peak_kw: Floats) -> Floats:
        return self.base_cost + self.convex.cost(peak_kw)


def peak_count(scenario: Scenario) -> int:
    """How many running peaks the solver's state has."""
    return len(_billed_charges(scenario))


def solved_charges(scenario: Scenario, weather: FiniteChain) -> list[SolvedCharge]:
    if scenario.billing:
        raise ValueError("this plans for demand charges, and the scenario has a billing rule in their place")
    return [_made_convex(column, charge, scenario, weather) for column, charge in _billed_charges(scenario).items()]


def require_convex_on_the_way(charges: Sequence[SolvedCharge], scenario: Scenario) -> None:
    """A discount makes the charge on each step's peak count, and not only that on the last."""
    for charge in charges:
        if charge.convex_from_kw > scenario.start.peak_kw:
            raise OutOfScopeError(
                f"under a discount the scenario is not convex: the tiers of the demand charge {charge.billed.name!r} "
                f"fall in price at {charge.convex_from_kw:g} kW, which the peak passes. Use gamma=1 or demand_at_end"
            )


def _billed_charges(scenario: Scenario) -> dict[int, DemandCharge]:
    """With no demand charge, one that costs nothing."""
    charges = distinct_charges(scenario.tariff.demand_charges)
    if len(charges) > 2:
        raise OutOfScopeError(
            f"the exact solver takes up to two demand charges on different hours, and this scenario has {len(charges)}"
        )
    return charges or {0: DemandCharge(active=(False,) * scenario.steps, tiers=(Tier(price_per_kw=0),))}


def _made_convex(column: int, billed: DemandCharge, scenario: Scenario, weather: FiniteChain) -> SolvedCharge:
    """Only the highest convex piece counts, if every policy's peak must end within it."""
    charge = within_reach(billed, scenario)
    piece = convex_pieces(charge)[-1]
    if charge.tiers[-1].price_per_kw < 0:
        raise _refusal(charge, len(charge.tiers) - 1, scenario.currency)
    if piece.from_kw > scenario.start.peak_kw and _can_stay_below(piece.from_kw, charge, scenario, weather.site_chain):
        first = [tier.from_kw for tier in charge.tiers].index(piece.from_kw)
        raise _refusal(charge, first - 1 if charge.tiers[first - 1].price_per_kw < 0 else first, scenario.currency)
    tiers = [tier.replace(price_per_kw=price) for tier, price in zip(charge.tiers, piece.prices_per_kw, strict=True)]
    # The tiers below the piece are all free, so one stands for them.
    tiers = [tier for tier in tiers if not 0 < tier.from_kw < piece.from_kw]
    return SolvedCharge(column, billed, charge.replace(tiers=tiers), piece.base_cost, piece.from_kw)


def _refusal(charge: DemandCharge, index: int, currency: str) -> OutOfScopeError:
    tier = charge.tiers[index]
    named = f"tier {index + 1}, {money(tier.price_per_kw, currency, 'g')} a kW from {tier.from_kw:g} kW"
    if tier.price_per_kw < 0:
        fault = f"the demand charge {charge.name!r} has a negative price in {named}, where this site's peak can lie"
    else:
        fault = (
            f"the tiers of the demand charge {charge.name!r} fall in price at {named}, "
            "and this site's peak can lie on either side"
        )
    return OutOfScopeError(f"the scenario is not convex, so it cannot be solved exactly: {fault}")


def _can_stay_below(level_kw: float, charge: DemandCharge, scenario: Scenario, weather: FiniteChain) -> bool:
    """Whether any start, any path of the weather and any dispatch keep this charge's peak under the level."""
    battery = scenario.battery
    hours = scenario.step_hours
    can_move = weather.transitions > 0
    needed_kwh = np.zeros(weather.size)
    for step in reversed(range(scenario.steps)):
        luckiest_kwh = np.where(can_move[weather.transition_index[step]], needed_kwh, np.inf).min(axis=1)
        room_kw = level_kw - weather.net_load_kw[step] if charge.active[step] else np.full(weather.size, np.inf)
        power_kw = np.minimum(room_kw, battery.max_charge_kw)
        added_kwh = (
            hours * power_kw * np.where(power_kw > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
        )
        needed_kwh = np.maximum(luckiest_kwh / battery.retention(hours) - added_kwh, 0)
        needed_kwh[(power_kw < -battery.max_discharge_kw) | (needed_kwh > battery.capacity_kwh)] = np.inf
    return bool(np.isfinite(needed_kwh).any())
