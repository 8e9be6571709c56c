"""What a billed power costs."""

from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from batt_env.common.frozen import Floats, Frozen
from batt_env.common.wording import money
from batt_env.tariff import DemandCharge, Tier


class Fee(Frozen):
    """A stepped amount, plus a price for each kW in `tiers`. Either may fall as the power rises.

    `amounts[i]` is due up to `up_to_kw[i]`, that power included. One more amount is due above them all.
    """

    up_to_kw: tuple[float, ...] = ()
    amounts: tuple[float, ...] = (0.0,)
    tiers: tuple[Tier, ...] = ()

    @model_validator(mode="after")
    def _steps_ascend(self) -> Self:
        if len(self.amounts) != len(self.up_to_kw) + 1:
            raise ValueError(
                f"{len(self.up_to_kw)} limits in up_to_kw need {len(self.up_to_kw) + 1} amounts, the last for any "
                f"higher power; got {len(self.amounts)}"
            )
        if min(self.up_to_kw, default=0) < 0 or any(low >= high for low, high in pairwise(self.up_to_kw)):
            raise ValueError(f"up_to_kw must ascend from 0 or more, got {list(self.up_to_kw)}")
        self._by_tiers()  # it checks them
        return self

    def _by_tiers(self) -> DemandCharge:
        return DemandCharge(active=(), tiers=self.tiers or (Tier(price_per_kw=0),))

    def __call__(self, billed_kw: ArrayLike) -> Floats:
        return np.take(self.amounts, np.searchsorted(self.up_to_kw, billed_kw)) + self._by_tiers().cost(billed_kw)

    def describe(self, currency: str) -> str:
        limits = [f" up to {kw:g} kW" for kw in self.up_to_kw] + [" above" * bool(self.up_to_kw)]
        steps = [money(amount, currency, "g") + limit for amount, limit in zip(self.amounts, limits, strict=True)]
        prices = [tier.describe(currency) for tier in self.tiers]
        return ", ".join(steps * any(self.amounts) + prices) or "nothing"

    def scaled(self, factor: float) -> Self:
        tiers = [tier.scaled(factor) for tier in self.tiers]
        return self.replace(amounts=[factor * amount for amount in self.amounts], tiers=tiers)
