"""Prices over one episode, step by step."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from batt_env.common.frozen import Floats, Frozen
from batt_env.common.wording import money


class Tier(Frozen):
    """The price of each kW of the peak from `from_kw` up to the next tier."""

    from_kw: float = Field(default=0.0, ge=0)
    price_per_kw: float

    def scaled(self, factor: float) -> Self:
        return self.replace(price_per_kw=factor * self.price_per_kw)

    def describe(self, currency: str) -> str:
        return f"{money(self.price_per_kw, currency, 'g')} a kW from {self.from_kw:g} kW"


class DemandCharge(Frozen):
    """A price on the highest draw among the steps where `active` is true, once an episode."""

    name: str = "demand"
    active: tuple[bool, ...]
    tiers: tuple[Tier, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _tiers_ascend(self) -> Self:
        starts_kw = [tier.from_kw for tier in self.tiers]
        if starts_kw[0] != 0 or any(low >= high for low, high in pairwise(starts_kw)):
            raise ValueError(f"tiers must start at 0 kW and ascend, got from_kw {starts_kw}")
        return self

    def hinges(self) -> Floats:
        """Rows of (from_kw, price rise): the charge is the sum of rise * max(peak - from_kw, 0)."""
        rises = np.diff([tier.price_per_kw for tier in self.tiers], prepend=0.0)
        return np.column_stack([[tier.from_kw for tier in self.tiers], rises])

    def cost(self, peak_kw: ArrayLike) -> Floats:
        return cost_by_hinges(self.hinges(), peak_kw)

    def price_at(self, peak_kw: float) -> float:
        """Of the next kW."""
        return next(tier.price_per_kw for tier in reversed(self.tiers) if tier.from_kw <= peak_kw)

    def plus(self, other: "DemandCharge") -> Self:
        """One charge that costs as much as this and another on the same hours."""
        starts_kw = sorted({tier.from_kw for tier in self.tiers + other.tiers})
        tiers = [Tier(from_kw=kw, price_per_kw=self.price_at(kw) + other.price_at(kw)) for kw in starts_kw]
        return self.replace(name=f"{self.name} and {other.name}", tiers=tiers)


def cost_by_hinges(hinges: Floats, peak_kw: ArrayLike) -> Floats:
    """Any leading axes of `hinges` (..., tiers, 2) broadcast against the peaks."""
    return np.sum(np.maximum(np.asarray(peak_kw)[..., None] - hinges[..., 0], 0.0) * hinges[..., 1], axis=-1)


def demand_bills(hinges: Floats, start_peaks_kw: ArrayLike, peaks_kw: Floats) -> Floats:
    """What the charges of `padded_hinges` add to each bill, as the peaks (episodes, charges) rise from the start."""
    return (cost_by_hinges(hinges, peaks_kw) - cost_by_hinges(hinges, start_peaks_kw)).sum(axis=-1)


def padded_hinges(tariffs: Sequence["Tariff"]) -> Floats:
    """(tariff, demand charge, tier, 2), for tariffs with equally many charges. Tiers that one lacks cost nothing."""
    most_tiers = max((len(charge.tiers) for tariff in tariffs for charge in tariff.demand_charges), default=0)
    hinges = np.zeros((len(tariffs), len(tariffs[0].demand_charges), most_tiers, 2))
    for rows, tariff in zip(hinges, tariffs, strict=True):
        for row, charge in zip(rows, tariff.demand_charges, strict=True):
            row[: len(charge.tiers)] = charge.hinges()
    return hinges


def distinct_charges(charges: Sequence[DemandCharge]) -> dict[int, DemandCharge]:
    """Charges on the same hours share a peak, and so are summed. Each sum is keyed by its first charge's index."""
    first_on: dict[tuple[bool, ...], int] = {}
    sums: dict[int, DemandCharge] = {}
    for index, charge in enumerate(charges):
        first = first_on.setdefault(charge.active, index)
        sums[first] = charge if first == index else sums[first].plus(charge)
    return sums


class Tariff(Frozen):
    """The price of a kWh at each step, and any number of demand charges.

    Demand is the mean draw over a step. `demand_window_minutes` records the utility's own averaging
    window, if it has one, so that a shorter step is refused.
    """

    import_price_per_kwh: tuple[float, ...]
    export_price_per_kwh: tuple[float, ...]
    demand_charges: tuple[DemandCharge, ...] = ()
    demand_window_minutes: float | None = Field(default=None, gt=0)

    @property
    def net_metered(self) -> bool:
        return self.import_price_per_kwh == self.export_price_per_kwh

    def on_peak(self) -> np.ndarray:
        """Booleans of shape (steps, demand charges): where each running peak can rise."""
        steps = len(self.import_price_per_kwh)
        return np.array([charge.active for charge in self.demand_charges], dtype=bool).reshape(-1, steps).T

    def replace(self, **changes: Any) -> Self:
        """A changed copy, with shorthands.

        One number stands for a price at every step; `demand_price_per_kw` gives every demand
        charge that one price; under net metering the export price follows the import price.
        """
        if "import_price_per_kwh" in changes and self.net_metered:
            changes.setdefault("export_price_per_kwh", changes["import_price_per_kwh"])
        for name in ("import_price_per_kwh", "export_price_per_kwh"):
            if name in changes and np.ndim(changes[name]) == 0:
                changes[name] = (changes[name],) * len(self.import_price_per_kwh)
        demand_price_per_kw = changes.pop("demand_price_per_kw", None)
        tariff = super().replace(**changes)
        if demand_price_per_kw is None:
            return tariff
        if not tariff.demand_charges:
            raise ValueError("demand_price_per_kw needs a demand charge to price; give demand_charges")
        tiers = [Tier(price_per_kw=demand_price_per_kw)]
        if tiers[0].price_per_kw < 0:
            raise ValueError(f"demand_price_per_kw cannot be negative, got {demand_price_per_kw}")
        return tariff.replace(demand_charges=[each.replace(tiers=tiers) for each in tariff.demand_charges])
