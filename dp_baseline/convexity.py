"""Which prices the solver and the linear programs can take, and how a demand charge splits into convex pieces."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from batt_env import DemandCharge, Scenario
from batt_env.common.frozen import Floats
from batt_env.tariff import distinct_charges


def require_solvable_prices(scenario: Scenario) -> None:
    """Raise ValueError, with the cause, if export earns money and more than import costs.

    The bounds would then lie far apart. At negative prices the step's cost is not convex either, but only just. A
    market is judged by its usual prices. A finite task may have any.
    """
    if scenario.billing:
        return
    tariff = scenario.at_usual_prices().tariff
    import_price, export_price = np.array([tariff.import_price_per_kwh, tariff.export_price_per_kwh])
    if (steps := np.flatnonzero(export_price > np.maximum(import_price, 0))).size:
        raise ValueError(
            "the scenario is not convex, so it cannot be solved exactly: "
            f"the export price is above the import price at step {steps[0]}"
        )


def require_fixed_prices(scenario: Scenario) -> None:
    """And demand charges that a linear program can hold."""
    if scenario.billing:
        raise ValueError("a linear program cannot hold a billing rule; Benchmark.hindsight plans under one")
    if scenario.market:
        raise ValueError("a plan needs its prices, and this scenario's follow a market; give scenario.at_prices(...)")


def may_be_concave(import_price: ArrayLike, export_price: ArrayLike) -> np.ndarray:
    """For each step, whether its cost can fail to be convex."""
    return np.less(export_price, 0) | np.greater(export_price, import_price)


def full_battery_cost(scenario: Scenario) -> float:
    """At the largest price: a scale for what counts as no money."""
    tariff = scenario.at_usual_prices().tariff
    largest_price = np.abs([tariff.import_price_per_kwh, tariff.export_price_per_kwh]).max()
    return float(scenario.battery.capacity_kwh * (largest_price or 1.0))


def highest_draw_kw(scenario: Scenario) -> float:
    """No policy draws more, in a simulated episode or a recorded one."""
    recorded_kw = [max(row) for days in (scenario.recording, scenario.earlier) if days for row in days.load_kw]
    return max([scenario.process.load_ceiling_kw, *recorded_kw]) + scenario.battery.max_charge_kw


def within_reach(charge: DemandCharge, scenario: Scenario) -> DemandCharge:
    """The charge without those tiers that fall in price, or follow one that does, beyond any peak."""
    top_kw = max(highest_draw_kw(scenario), scenario.start.peak_kw)
    is_beyond = [from_kw >= top_kw and rise < 0 for from_kw, rise in charge.hinges()]
    return charge.replace(tiers=charge.tiers[: is_beyond.index(True)]) if any(is_beyond) else charge


def unclaimed_rebate(scenario: Scenario) -> float:
    """The most that negative demand tiers can pay for a higher peak."""
    reach_kw = (scenario.start.peak_kw, max(highest_draw_kw(scenario), scenario.start.peak_kw))
    rebate = 0.0
    for charge in distinct_charges(scenario.tariff.demand_charges).values():
        edges_kw = np.clip([*(tier.from_kw for tier in charge.tiers), np.inf], *reach_kw)
        rebate -= np.diff(charge.cost(edges_kw)).clip(max=0).sum()
    return rebate


class ConvexPiece(NamedTuple):
    """A convex cost that never falls: `base_cost`, and `prices_per_kw` in the tiers of the charge it is cut from.

    It is the charge itself through a run of rising tiers that begins at `from_kw`, and flat below.
    """

    from_kw: float
    base_cost: float
    prices_per_kw: Floats


def convex_pieces(charge: DemandCharge) -> list[ConvexPiece]:
    """At any peak outside a negative tier, the lowest of these is the charge. A convex charge has one.

    Within a negative tier it is the charge at that tier's end, as if the draw could be raised for free.
    A last tier that is negative has no end, and counts as free.
    """
    prices = np.array([tier.price_per_kw for tier in charge.tiers])
    begins_run = np.append(True, (np.diff(prices) < 0) | (prices[:-1] < 0))
    runs = begins_run.cumsum()
    pieces = []
    for first in np.flatnonzero(begins_run):
        if prices[first] < 0 and first < len(prices) - 1:
            continue
        own = np.where(runs == runs[first], prices, prices.max()).clip(min=0)
        from_kw = charge.tiers[first].from_kw
        pieces.append(ConvexPiece(from_kw, float(charge.cost(from_kw)), own * (runs >= runs[first])))
    return pieces
