"""A utility's rate schedule for the whole year, from which an episode's tariff is cut."""

import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from batt_env.billing.peaks import PeakRule
from batt_env.common.frozen import Floats
from batt_env.common.wording import money
from batt_env.io.prices.units import rough_dollars
from batt_env.io.tariffs.energy_tiers import BILLING_DAYS, EnergyTiers, Usage
from batt_env.tariff import DemandCharge, Tariff, Tier, distinct_charges

CALENDAR_SHAPE = (12, 2, 1440)  # month, weekday or weekend, minute of the day
_PRICE_DIGITS = 12
_DEAREST_USUAL_DOLLARS = 1.0


class DemandRate(NamedTuple):
    name: str
    active: np.ndarray
    tiers: tuple[Tier, ...]


class BillingRate(NamedTuple):
    """A rule, and the times at which a draw counts for it."""

    rule: PeakRule
    active: np.ndarray


class MarketTerms(NamedTuple):
    import_factor: float
    export_factor: float
    published_hour: int


@dataclass(frozen=True)
class RateSchedule:
    """What `read_tariff` returns. Arrays have `CALENDAR_SHAPE`; demand prices are for a month.

    `unmodelled` names what affects dispatch but is left out, and `notes` what else a user should know.
    With `energy_tiers`, the import price is the last tier's until `at_usage` finds the marginal one.
    In each month, its entry of `ratchet_shares` times `last_year_peak_kw` is billed at least.
    With a `market`, the energy prices are added to its own. `currency` is None where the tariff names none.
    A `billing` rule stands in place of demand charges: `tariff` leaves it out, and `rule` gives it.
    """

    name: str
    import_price_per_kwh: Floats = field(repr=False)
    export_price_per_kwh: Floats = field(repr=False)
    demand_rates: Sequence[DemandRate] = field(repr=False)
    demand_window_minutes: float | None = None
    unmodelled: Sequence[str] = ()
    notes: Sequence[str] = ()
    energy_tiers: EnergyTiers | None = field(default=None, repr=False)
    ratchet_shares: Sequence[float] = (0.0,) * 12
    last_year_peak_kw: float = 0.0
    market: MarketTerms | None = None
    currency: str | None = None
    billing: BillingRate | None = None

    def has_tiers(self, month: int) -> bool:
        return self.energy_tiers is not None and bool(self.energy_tiers.in_month(month))

    def usage(self, month: int, weekends: Sequence[bool], grid_kw: Floats) -> Usage:
        """What the energy tiers count of the draws (months, steps) over these days."""
        if self.energy_tiers is None:
            raise ValueError("this tariff has no energy tiers")
        counted_kw = grid_kw if self._is_net_metered else np.maximum(grid_kw, 0.0)
        peaks_kw = np.maximum(grid_kw.max(axis=1), self.floor_kw(month))
        return Usage(self.energy_tiers.billed_kwh(month, weekends, counted_kw), peaks_kw)

    def at_usage(self, usage: Usage) -> Self:
        """With no tiers, but the marginal energy and demand prices of the mean of these months."""
        if self.energy_tiers is None:
            return self
        _, (per_kwh,), (per_kw,) = self.energy_tiers.surcharge(usage.mean())
        buy = self.import_price_per_kwh + per_kwh[self.energy_tiers.periods]
        on_peak = DemandRate(
            "energy tiers", np.ones(CALENDAR_SHAPE, bool), (Tier(price_per_kw=round(per_kw, _PRICE_DIGITS)),)
        )
        return replace(
            self,
            import_price_per_kwh=buy,
            export_price_per_kwh=buy if self._is_net_metered else self.export_price_per_kwh,
            demand_rates=[*self.demand_rates, on_peak],
            energy_tiers=None,
        )

    @property
    def _is_net_metered(self) -> bool:
        return np.array_equal(self.import_price_per_kwh, self.export_price_per_kwh)

    def floor_kw(self, month: int) -> float:
        return self.ratchet_shares[month - 1] * self.last_year_peak_kw

    def start_peak_kw(self, month: int) -> float:
        """The ratchet's floor, unless it holds for only some charges: `tariff` then makes it their free first tier."""
        return 0.0 if self._has_both_kinds(month) else self.floor_kw(month)

    def _priced_rates(self, month: int) -> list[DemandRate]:
        in_force = (rate for rate in self.demand_rates if rate.active[month - 1].any())
        return [rate for rate in in_force if any(tier.price_per_kw for tier in rate.tiers)]

    def _has_both_kinds(self, month: int) -> bool:
        """Beside a charge on some hours, a ratchet is taken to hold for the all-hours one alone."""
        return len({rate.active[month - 1].all() for rate in self._priced_rates(month)}) == 2

    def tariff(self, month: int, weekends: Sequence[bool], step_minutes: int, demand_share: float = 1.0) -> Tariff:
        """Days of one month, each a weekend day or not. `demand_share` scales the monthly demand prices.

        Charges on the same steps become one.
        """
        if self.has_tiers(month):
            warnings.warn(
                "the energy tiers are priced at the last one; fit_site finds where a site's month lies", stacklevel=2
            )

        by_step = functools.partial(_by_step, month, weekends, step_minutes)
        charges = []
        for rate in self._priced_rates(month):
            tiers = tuple(tier.scaled(demand_share) for tier in rate.tiers)
            charge = DemandCharge(name=rate.name, active=np.any(by_step(rate.active), axis=1).tolist(), tiers=tiers)
            if self.floor_kw(month) and self._has_both_kinds(month) and rate.active[month - 1].all():
                charge = _free_below(charge, self.floor_kw(month))
            charges += [charge] * any(charge.active)
        buy, sell = (
            by_step(prices).mean(axis=1).round(_PRICE_DIGITS).tolist()
            for prices in (self.import_price_per_kwh, self.export_price_per_kwh)
        )
        return Tariff(
            import_price_per_kwh=buy,
            export_price_per_kwh=sell,
            demand_charges=tuple(distinct_charges(charges).values()),
            demand_window_minutes=self.demand_window_minutes,
        )

    def rule(self, month: int, weekends: Sequence[bool], step_minutes: int) -> PeakRule | None:
        """For the same days as `tariff`, with a month's fee scaled to them. None where no draw counts."""
        if self.billing is None:
            return None
        active = _by_step(month, weekends, step_minutes, self.billing.active).any(axis=1)
        rule = self.billing.rule.for_longer(len(weekends) / BILLING_DAYS)
        return rule.replace(active=None if active.all() else active.tolist()) if active.any() else None

    def ratchet_note(self, month: int) -> str:
        charges = "the all-hours demand charge" if self._has_both_kinds(month) else "each demand charge"
        return (
            f"The ratchet's floor of {self.floor_kw(month):g} kW counts as already paid on {charges}. "
            "What this month's peak does to later months' bills is not modelled, so shaving may be worth more."
        )

    def doubts_about_level(self, currency: str | None) -> list[str]:
        """A critical peak may cost over a dollar a kWh, but a usual hour does not."""
        usual = {"costs": np.median(self.import_price_per_kwh), "earns": np.median(self.export_price_per_kwh)}
        beside = " beside the market's price" if self.market else ""
        return [
            f"WARNING: a kWh usually {verb} {money(price, currency or 'USD', 'g')}{beside}. If that fee or price was "
            f"typed in cents, write {price / 100:g}"
            for verb, price in usual.items()
            if abs(rough_dollars(price, currency)) >= _DEAREST_USUAL_DOLLARS
        ]

    def summary(self, month: int) -> list[str]:
        tariff = replace(self, energy_tiers=None).tariff(month, [False, True], 1)

        currency = self.currency or "USD"

        def span(prices: Sequence[float]) -> str:
            return " to ".join(money(price, currency) for price in sorted({min(prices), max(prices)}))

        export = "net metering" if tariff.net_metered else f"export at {span(tariff.export_price_per_kwh)}"
        lines = [self.name, f"in month {month}: energy at {span(tariff.import_price_per_kwh)} a kWh, {export}"]
        if self.market:
            lines.append(
                f"plus the market's price, times {self.market.import_factor:g} on import and "
                f"{self.market.export_factor:g} on export"
            )
        if self.energy_tiers and (ladders := self.energy_tiers.in_month(month)):
            lines[-1] += " (in the last tier)"
            lines += [f"energy, period {period}: {', '.join(map(str, tiers))}" for period, tiers in ladders.items()]
        for charge in tariff.demand_charges:
            prices = ", ".join(tier.describe(currency) for tier in charge.tiers)
            weekday_hours, weekend_hours = np.reshape(charge.active, (2, -1)).sum(axis=1) / 60
            lines.append(
                f"demand, {charge.name}: {prices}; {weekday_hours:g} h a weekday, {weekend_hours:g} h a weekend day"
            )
        if self.billing and self.billing.active[month - 1].any():
            lines.append(f"billing: {self.billing.rule.describe(currency)}")
        return [*lines, *(f"LEFT OUT: {item}" for item in self.unmodelled), *self.notes]


def _by_step(month: int, weekends: Sequence[bool], step_minutes: int, calendar: np.ndarray) -> np.ndarray:
    """(step, minute)."""
    return calendar[month - 1, np.array(weekends, dtype=int)].reshape(-1, step_minutes)


def _free_below(charge: DemandCharge, floor_kw: float) -> DemandCharge:
    above = [tier for tier in charge.tiers if tier.from_kw > floor_kw]
    at_floor = Tier(from_kw=floor_kw, price_per_kw=charge.price_at(floor_kw))
    return charge.replace(tiers=[Tier(price_per_kw=0), at_floor, *above])
