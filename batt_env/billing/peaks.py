"""The rules that ship. Each is a few numbers, which a scenario stores as they are."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from batt_env.billing.fee import Fee
from batt_env.billing.machine import DECIMALS, Clock, CodedRule, Machine
from batt_env.common.frozen import Floats, Frozen
from batt_env.common.wording import counted
from batt_env.tariff import Tier

FeeLike = Fee | float | Callable[[float], float]
Columns = Mapping[str, np.ndarray]


class PeakRule(Frozen):
    """Only the draws at `active` steps count, by default all."""

    fee: Fee
    active: tuple[bool, ...] | None = None

    def machine(self, columns: Columns, fee: Callable[[Floats], Floats] | None = None) -> Machine:
        steps = len(columns["step"])
        if self.active is not None and len(self.active) != steps:
            raise ValueError(f"the billing rule's active has {len(self.active)} steps, but an episode has {steps}")

        def advance(memories: Floats, draws_kw: Floats, clock: Clock) -> tuple[Floats, Floats]:
            raised = memories.copy()
            raised[:, -1] = np.maximum(memories[:, -1], draws_kw * clock.counts)
            return self._closed(raised, cost(raised)) if clock.closes else (raised, np.zeros(len(raised)))

        def cost(memories: Floats) -> Floats:
            return (fee or self.fee)(self._billed_kw(memories).round(DECIMALS))

        marks = {"counts": np.array(self.active or [True] * steps), "closes": self._closes(columns)}
        return Machine(self._first(), advance, cost, marks)

    def scaled(self, factor: float) -> Self:
        return self.replace(fee=self.fee.scaled(factor))

    def for_longer(self, factor: float) -> Self:
        """For an episode that is so many times as long."""
        return self

    @abstractmethod
    def describe(self, currency: str) -> str: ...

    @abstractmethod
    def _first(self) -> tuple[float, ...]:
        """The last entry of a memory is the one that a draw raises."""

    @abstractmethod
    def _billed_kw(self, memories: Floats) -> Floats: ...

    @abstractmethod
    def _closes(self, columns: Columns) -> np.ndarray:
        """For each step, whether a day or a period ends with it."""

    @abstractmethod
    def _closed(self, memories: Floats, costs: Floats) -> tuple[Floats, Floats]:
        """The memories with which the next one begins, and the money that is settled."""


class TopPeaks(PeakRule):
    """The memory is the `count` - 1 highest peaks of earlier days, then the larger of the next one and today's."""

    rule: Literal["top_peaks"] = "top_peaks"
    count: int = Field(ge=1, le=31)

    def for_longer(self, factor: float) -> Self:
        return self.scaled(factor)

    def machine(self, columns: Columns, fee: Callable[[Floats], Floats] | None = None) -> Machine:
        """An episode of fewer days is billed on all that it has."""
        return PeakRule.machine(self.replace(count=min(self.count, int(columns["day"][-1]) + 1)), columns, fee)

    def describe(self, currency: str) -> str:
        return f"on the mean of the {self.count} highest daily peaks, {self.fee.describe(currency)}"

    def _first(self) -> tuple[float, ...]:
        return (0.0,) * self.count

    def _billed_kw(self, memories: Floats) -> Floats:
        return memories.mean(axis=1)

    def _closes(self, columns: Columns) -> np.ndarray:
        return columns["ends_day"]

    def _closed(self, memories: Floats, costs: Floats) -> tuple[Floats, Floats]:
        return np.sort(memories, axis=1)[:, ::-1], np.zeros(len(memories))


class PeriodPeaks(PeakRule):
    """The memory is the highest peak of earlier periods, if a `share` of it is billed, and then this period's."""

    rule: Literal["period_peaks"] = "period_peaks"
    period_days: int = Field(ge=1)
    share: float = Field(default=0.0, ge=0, le=1)
    earlier_peak_kw: float = Field(default=0.0, ge=0)

    def describe(self, currency: str) -> str:
        floor = f", or {self.share:.0%} of the highest before" * bool(self.share)
        return f"every {counted(self.period_days, 'day')}, on the peak{floor}: {self.fee.describe(currency)}"

    def _first(self) -> tuple[float, ...]:
        return (self.earlier_peak_kw, 0.0) if self.share else (0.0,)

    def _billed_kw(self, memories: Floats) -> Floats:
        return np.maximum(self.share * memories[:, 0], memories[:, -1])

    def _closes(self, columns: Columns) -> np.ndarray:
        """The last period is billed by its cost."""
        return columns["ends_day"] & ((columns["day"] + 1) % self.period_days == 0) & ~columns["is_last"]

    def _closed(self, memories: Floats, costs: Floats) -> tuple[Floats, Floats]:
        following = np.zeros_like(memories)
        following[:, :-1] = memories.max(axis=1, keepdims=True)
        return following, costs


def top_peaks(count: int, fee: FeeLike, *, active: Sequence[bool] | None = None) -> PeakRule | CodedRule:
    """Once an episode, the `fee` on the mean of the `count` highest daily peaks.

    A fee is a `Fee`, a price for each kW, or any function of kW. `active` says for each step whether its draw counts.
    """
    return _with_fee(TopPeaks, fee, count=count, active=active)


def daily_peaks(fee: FeeLike, *, active: Sequence[bool] | None = None) -> PeakRule | CodedRule:
    """Each day, the `fee` on that day's own peak."""
    return _with_fee(PeriodPeaks, fee, period_days=1, active=active)


def ratchet(
    fee: FeeLike,
    share: float,
    period_days: int = 30,
    *,
    earlier_peak_kw: float = 0.0,
    active: Sequence[bool] | None = None,
) -> PeakRule | CodedRule:
    """Each period, the `fee` on its own peak, or on a `share` of the highest before it if that is more.

    `earlier_peak_kw` is the highest before the episode. A last period that is cut short is billed in full.
    """
    fields = {"share": share, "period_days": period_days, "earlier_peak_kw": earlier_peak_kw, "active": active}
    return _with_fee(PeriodPeaks, fee, **fields)


def _with_fee(kind: type[PeakRule], fee: Any, **fields: Any) -> PeakRule | CodedRule:
    if isinstance(fee, Real):
        fee = Fee(tiers=(Tier(price_per_kw=float(fee)),))
    if isinstance(fee, Fee) or not callable(fee):
        return kind(fee=fee, **fields)

    def fee_of_each(billed_kw: Floats) -> Floats:
        distinct_kw, places = np.unique(billed_kw, return_inverse=True)
        return np.array([float(fee(kw)) for kw in distinct_kw.tolist()])[places]

    return CodedRule(functools.partial(kind(fee=Fee(), **fields).machine, fee=fee_of_each))
