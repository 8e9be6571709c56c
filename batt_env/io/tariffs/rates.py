"""A utility's rate schedule for the whole year, from which an episode's tariff is cut."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from batt_env.frozen import Floats
from batt_env.tariff import DemandCharge, Tariff, Tier

CALENDAR_SHAPE = (12, 2, 1440)  # month, weekday or weekend, minute of the day


class DemandRate(NamedTuple):
    name: str
    active: np.ndarray
    tiers: tuple[Tier, ...]


@dataclass(frozen=True)
class RateSchedule:
    """What `read_tariff` returns. Arrays have `CALENDAR_SHAPE`; demand prices are for a month.

    `unmodelled` names what affects dispatch but is left out, and `notes` what else a user should know.
    """

    name: str
    import_price_per_kwh: Floats = field(repr=False)
    export_price_per_kwh: Floats = field(repr=False)
    demand_rates: Sequence[DemandRate] = field(repr=False)
    demand_window_minutes: float | None = None
    unmodelled: Sequence[str] = ()
    notes: Sequence[str] = ()

    def tariff(self, month: int, weekends: Sequence[bool], step_minutes: int, demand_share: float = 1.0) -> Tariff:
        """Days of one month, each a weekend day or not. `demand_share` scales the monthly demand prices."""

        def by_step(calendar: np.ndarray) -> np.ndarray:
            return calendar[month - 1, np.array(weekends, dtype=int)].reshape(-1, step_minutes)

        charges = tuple(
            DemandCharge(
                name=rate.name,
                active=tuple(np.any(by_step(rate.active), axis=1)),
                tiers=tuple(tier.replace(price_per_kw=tier.price_per_kw * demand_share) for tier in rate.tiers),
            )
            for rate in self.demand_rates
            if by_step(rate.active).any() and any(tier.price_per_kw for tier in rate.tiers)
        )
        buy, sell = (
            by_step(prices).mean(axis=1).round(12).tolist()
            for prices in (self.import_price_per_kwh, self.export_price_per_kwh)
        )
        return Tariff(
            import_price_per_kwh=buy,
            export_price_per_kwh=sell,
            demand_charges=charges,
            demand_window_minutes=self.demand_window_minutes,
        )

    def summary(self, month: int) -> list[str]:
        tariff = self.tariff(month, [False, True], 1)

        def span(prices: Sequence[float]) -> str:
            return f"${min(prices):.4f}" + (f" to ${max(prices):.4f}" if max(prices) > min(prices) else "")

        export = "net metering" if tariff.net_metered else f"export at {span(tariff.export_price_per_kwh)}"
        lines = [self.name, f"in month {month}: energy at {span(tariff.import_price_per_kwh)} a kWh, {export}"]
        for charge in tariff.demand_charges:
            prices = ", ".join(f"${tier.price_per_kw:g} a kW from {tier.from_kw:g} kW" for tier in charge.tiers)
            weekday_hours, weekend_hours = np.reshape(charge.active, (2, -1)).sum(axis=1) / 60
            lines.append(
                f"demand, {charge.name}: {prices}; {weekday_hours:g} h a weekday, {weekend_hours:g} h a weekend day"
            )
        return [*lines, *(f"LEFT OUT: {item}" for item in self.unmodelled), *self.notes]
