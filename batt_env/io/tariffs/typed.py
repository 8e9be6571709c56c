"""The small tariff format that people type, in TOML."""

import re
from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from batt_env.billing import Fee, daily_peaks, ratchet, top_peaks
from batt_env.common.frozen import Frozen
from batt_env.io.tariffs.rates import CALENDAR_SHAPE, BillingRate, DemandRate, MarketTerms, RateSchedule
from batt_env.tariff import Tier

USUAL_PUBLISHED_HOUR = 13  # on the market's clock
# How each is made, the fields that it needs, and those that it may have.
_RULES: dict[str, tuple[Callable[..., Any], tuple[str, ...], tuple[str, ...]]] = {
    "top_peaks": (top_peaks, ("count",), ()),
    "daily_peaks": (daily_peaks, (), ()),
    "ratchet": (ratchet, ("share",), ("period_days", "earlier_peak_kw")),
}
_RULE_FIELDS = {name for _, needed, optional in _RULES.values() for name in needed + optional}


class _When(Frozen):
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = tuple(range(1, 13))
    days: Literal["all", "weekdays", "weekends"] = "all"
    hours: str = "00:00-24:00"

    @field_validator("days", mode="before")
    @classmethod
    def _in_any_case(cls, days: Any) -> Any:
        return days.strip().lower() if isinstance(days, str) else days

    def mask(self) -> np.ndarray:
        mask = np.zeros(CALENDAR_SHAPE, bool)
        minutes = np.arange(1440)
        days = {"all": [0, 1], "weekdays": [0], "weekends": [1]}[self.days]
        for span in self.hours.split(","):
            found = re.fullmatch(r"\s*(\d\d?):([0-5]\d)\s*[-–]\s*(\d\d?):([0-5]\d)\s*", span)
            begin, end = (60 * int(found[k]) + int(found[k + 1]) for k in (1, 3)) if found else (0, 0)
            if begin == end or max(begin, end) > 1440:
                raise ValueError(f'hours must be spans such as "14:00-20:00", got {self.hours!r}')
            after, before = minutes >= begin, minutes < end
            mask[
                np.ix_(
                    np.array(self.months, int) - 1, np.array(days), after & before if begin < end else after | before
                )
            ] = True
        return mask


class _Energy(_When):
    price_per_kwh: float
    export_price_per_kwh: float | None = None


class _Demand(_When):
    name: str = "demand"
    price_per_kw: float | None = None
    tiers: tuple[Tier, ...] = ()


class _Billing(_When):
    rule: Literal["top_peaks", "daily_peaks", "ratchet"]
    count: int | None = None
    share: float | None = None
    period_days: int | None = None
    earlier_peak_kw: float | None = None
    price_per_kw: float | None = None
    tiers: tuple[Tier, ...] = ()
    up_to_kw: tuple[float, ...] = ()
    amounts: tuple[float, ...] = ()

    def rate(self) -> BillingRate:
        make, needed, optional = _RULES[self.rule]
        given = {name: value for name, value in self if name in _RULE_FIELDS and value is not None}
        if not set(needed) <= set(given) <= {*needed, *optional}:
            raise ValueError(
                f"beside its fee, the rule {self.rule} needs {_listed(needed)}, and may have {_listed(optional)}; "
                f"got {_listed(given)}"
            )
        tiers = self.tiers if self.price_per_kw is None else (Tier(price_per_kw=self.price_per_kw),)
        if not (tiers or self.amounts) or (self.tiers and self.price_per_kw is not None):
            raise ValueError("[billing] needs a fee: up_to_kw with amounts, and/or one of price_per_kw and tiers")
        rule = make(fee=Fee(up_to_kw=self.up_to_kw, amounts=self.amounts or (0.0,), tiers=tiers), **given)
        return BillingRate(rule, self.mask())


def _listed(names: Iterable[str]) -> str:
    return ", ".join(names) or "nothing"


class _Market(Frozen):
    import_factor: float = Field(default=1.0, ge=0)
    export_factor: float = Field(default=1.0, ge=0)
    published_hour: int = Field(default=USUAL_PUBLISHED_HOUR, ge=0, le=23)


class TypedTariff(Frozen):
    format_version: Literal[1, 2, 3]
    name: str = "a typed tariff"
    export_price_per_kwh: float | None = None
    demand_window_minutes: int | None = Field(default=None, gt=0)
    energy: tuple[_Energy, ...]
    demand: tuple[_Demand, ...] = ()
    billing: _Billing | None = None
    market: _Market | None = None
    currency: str | None = Field(default=None, pattern="^[A-Z]{3}$")

    @field_validator("currency", mode="before")
    @classmethod
    def _in_any_case(cls, code: Any) -> Any:
        return code.strip().upper() if isinstance(code, str) else code

    @model_validator(mode="after")
    def _has_the_fields_of_its_format(self) -> Self:
        if self.format_version == 1 and (self.market or self.currency):
            raise ValueError("market and currency need format_version = 2")
        if self.billing and self.format_version < 3:
            raise ValueError("[billing] needs format_version = 3")
        if self.billing and self.demand:
            raise ValueError("a [billing] rule stands in place of [[demand]] charges, so give one or the other")
        return self


def parse_typed(fields: dict[str, Any]) -> RateSchedule:
    if fields.get("format_version") in ("1", "2", "3"):
        fields["format_version"] = int(fields["format_version"])
    if "market" in fields:
        fields.setdefault("energy", [{"price_per_kwh": 0.0}])
    typed = TypedTariff(**fields)
    buy, sell = np.full((2, *CALENDAR_SHAPE), np.nan)
    for entry in typed.energy:
        exports = (entry.export_price_per_kwh, typed.export_price_per_kwh, entry.price_per_kwh)
        buy[entry.mask()] = entry.price_per_kwh
        sell[entry.mask()] = next(price for price in exports if price is not None)
    if np.isnan(buy).any():
        month, _, minute = np.argwhere(np.isnan(buy))[0]
        raise ValueError(
            f"no energy price covers month {month + 1} at {minute // 60}:{minute % 60:02}; begin with an "
            "[[energy]] for all times"
        )
    rates = []
    for charge in typed.demand:
        if (charge.price_per_kw is None) != bool(charge.tiers):
            raise ValueError("each [[demand]] needs either price_per_kw or tiers")
        rates.append(
            DemandRate(charge.name, charge.mask(), charge.tiers or (Tier(price_per_kw=charge.price_per_kw or 0),))
        )
    market = MarketTerms(**dict(typed.market)) if typed.market else None
    return RateSchedule(
        typed.name,
        buy,
        sell,
        rates,
        typed.demand_window_minutes,
        market=market,
        currency=typed.currency,
        billing=typed.billing.rate() if typed.billing else None,
    )
