"""Energy prices that depend on how much the month uses, and their marginal prices at a given use.

As in NREL's System Advisor Model, the month's total picks the tier, and each period pays its share of
what its own ladder asks for that total.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from batt_env.common.frozen import Floats

BILLING_DAYS = 30
_NEARLY_NOTHING = 1e-9


class EnergyTier(NamedTuple):
    """It ends at the lower of its limits. Both count from the month's first kWh; the second is for each kW of peak."""

    price_per_kwh: float
    up_to_kwh: float = math.inf
    up_to_kwh_per_kw: float = math.inf

    @property
    def is_block(self) -> bool:
        return math.isfinite(self.up_to_kwh_per_kw)

    def __str__(self) -> str:
        limits = {"kWh": self.up_to_kwh, "kWh per kW": self.up_to_kwh_per_kw}
        ends = " or ".join(f"{limit:g} {unit}" for unit, limit in limits.items() if math.isfinite(limit))
        return f"${self.price_per_kwh:.4f} " + (f"up to {ends}" if ends else "beyond")


Ladder = tuple[EnergyTier, ...]


class Usage(NamedTuple):
    """Of months: the energy billed, with a last axis of periods, and the peak."""

    energy_kwh: Floats
    peak_kw: Floats

    def mean(self) -> "Usage":
        return Usage(self.energy_kwh.mean(axis=0, keepdims=True), self.peak_kw.mean(keepdims=True))


class Surcharge(NamedTuple):
    """What the earlier tiers add to the last one's price, and how that changes with energy and with the peak."""

    dollars: Floats
    per_kwh: Floats
    per_kw: Floats


def _on_ladder(ladder: Ladder, total_kwh: Floats, peak_kw: Floats) -> Surcharge:
    dollars, per_kwh, per_kw, end_kwh, end_kwh_per_kw = np.zeros((5, len(total_kwh)))
    for tier, following in pairwise(ladder):
        own_end_kwh = np.minimum(tier.up_to_kwh, tier.up_to_kwh_per_kw * peak_kw)
        own_kwh_per_kw = np.where(own_end_kwh < tier.up_to_kwh, tier.up_to_kwh_per_kw, 0.0)
        end_kwh_per_kw = np.where(own_end_kwh > end_kwh, own_kwh_per_kw, end_kwh_per_kw)
        end_kwh = np.maximum(end_kwh, own_end_kwh)
        drop = tier.price_per_kwh - following.price_per_kwh
        dollars += drop * np.minimum(total_kwh, end_kwh)
        per_kwh += drop * (total_kwh < end_kwh)
        per_kw += drop * (total_kwh >= end_kwh) * end_kwh_per_kw
    return Surcharge(dollars, per_kwh, per_kw)


class EnergyTiers(NamedTuple):
    """A ladder for each period, and a calendar of the periods."""

    ladders: tuple[Ladder, ...]
    periods: np.ndarray

    def in_month(self, month: int) -> dict[int, Ladder]:
        """The periods that have tiers."""
        used = np.unique(self.periods[month - 1]).tolist()
        return {period: self.ladders[period] for period in used if len(self.ladders[period]) > 1}

    def billed_kwh(self, month: int, weekends: Sequence[bool], counted_kw: Floats) -> Floats:
        """(months, periods) from the power (months, steps) over these days, scaled to a billing month."""
        minutes = self.periods[month - 1, np.array(weekends, dtype=int)].ravel()
        by_step = minutes[:: len(minutes) // counted_kw.shape[1]]
        shares_of_month = (by_step[:, None] == np.arange(len(self.ladders))) / len(by_step)
        return np.maximum(counted_kw @ shares_of_month * 24 * BILLING_DAYS, 0.0)

    def by_ladder(self, usage: Usage) -> Surcharge:
        """Each (months, periods): as if that period had all of the month's energy."""
        total_kwh = np.maximum(usage.energy_kwh.sum(axis=1), _NEARLY_NOTHING)
        peak_kw = np.maximum(usage.peak_kw, _NEARLY_NOTHING)
        return Surcharge(*np.stack([_on_ladder(ladder, total_kwh, peak_kw) for ladder in self.ladders], axis=-1))

    def surcharge(self, usage: Usage) -> Surcharge:
        """For each month. `per_kwh` has a last axis of periods."""
        each = self.by_ladder(usage)
        total_kwh = np.maximum(usage.energy_kwh.sum(axis=1, keepdims=True), _NEARLY_NOTHING)
        shares = usage.energy_kwh / total_kwh
        mean_per_kwh = each.dollars / total_kwh
        # One more kWh adds to its own period's share, and moves every period along its ladder.
        per_kwh = mean_per_kwh + (shares * (each.per_kwh - mean_per_kwh)).sum(axis=1, keepdims=True)
        return Surcharge((shares * each.dollars).sum(axis=1), per_kwh, (shares * each.per_kw).sum(axis=1))
