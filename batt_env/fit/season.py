"""The one tariff of the chosen months, with its energy tiers priced where the site's month lies."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from batt_env.billing.peaks import PeakRule
from batt_env.common.frozen import Floats
from batt_env.common.wording import figure
from batt_env.io.tariffs.energy_tiers import BILLING_DAYS, EnergyTiers, Usage
from batt_env.io.tariffs.rates import RateSchedule
from batt_env.scenario import Scenario
from batt_env.simulation.simulator import Simulator
from batt_env.tariff import Tariff

_SIMULATED_MONTHS = 200
_OFTEN = 0.1  # of the months
_CAP_HALVINGS = 10


class Season(NamedTuple):
    """`notes` say where it departs from the real tariff."""

    tariff: Tariff
    start_peak_kw: float
    rule: PeakRule | None
    notes: list[str]


def weekends_of(days: int) -> list[bool]:
    """An episode starts on a Monday."""
    return [day % 7 >= 5 for day in range(days)]


def fit_season(
    rates: RateSchedule, months: Sequence[int], days: int, step_minutes: int, site_under: Callable[[Tariff], Scenario]
) -> Season:
    """`site_under` gives the fitted site for as many days as a tariff has."""
    first = months[0]
    priced = dict.fromkeys(months, rates)
    notes = []
    if rates.energy_tiers and any(map(rates.has_tiers, months)):
        no_prices = (0.0,) * (BILLING_DAYS * 1440 // step_minutes)
        site = site_under(Tariff(import_price_per_kwh=no_prices, export_price_per_kwh=no_prices))
        idle_kw = idle_draws_kw(site)
        weekends = weekends_of(BILLING_DAYS)
        priced = {month: rates.at_usage(rates.usage(month, weekends, idle_kw)) for month in months}
        idle, shaved = (rates.usage(first, weekends, draws_kw) for draws_kw in (idle_kw, _shaved_kw(site, idle_kw)))
        notes += _tier_notes(rates.energy_tiers, first, idle, shaved, priced[first].import_price_per_kwh[first - 1])
    seasons = {
        month: (
            each.tariff(month, weekends_of(days), step_minutes, days / BILLING_DAYS),
            each.start_peak_kw(month),
            each.rule(month, weekends_of(days), step_minutes),
        )
        for month, each in priced.items()
    }
    for month, season in seasons.items():
        if season != seasons[first]:
            raise ValueError(
                f"the tariff differs between months {first} and {month}; choose --months within one season"
            )
    if rates.floor_kw(first):
        notes.append(priced[first].ratchet_note(first))
    if days % getattr(seasons[first][2], "period_days", 1):
        notes.append(f"An episode of {days} days ends within a billing period, which is billed in full.")
    return Season(*seasons[first], notes)


def idle_draws_kw(site: Scenario) -> Floats:
    """(months, steps). The seeds lie far below those that score."""
    simulator = Simulator(_SIMULATED_MONTHS, site)
    simulator.reset(np.arange(_SIMULATED_MONTHS), range(_SIMULATED_MONTHS))
    draws_kw = np.empty((_SIMULATED_MONTHS, site.steps))
    for step in range(site.steps):
        draws_kw[:, step] = simulator.states().net_load_kw
        simulator.step(np.zeros(_SIMULATED_MONTHS))
    return draws_kw


def _shaved_kw(site: Scenario, idle_kw: Floats) -> Floats:
    """The draws when the battery holds each month's lowest possible peak."""
    battery = site.battery

    def under(caps_kw: Floats) -> Floats:
        energy_kwh = np.full(len(caps_kw), battery.capacity_kwh)
        draws_kw = np.empty_like(idle_kw)
        for step, net_kw in enumerate(idle_kw.T):
            power_kw = np.clip(caps_kw - net_kw, *battery.power_limits_kw(energy_kwh, site.step_hours))
            efficiency = np.where(power_kw > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
            energy_kwh = battery.retention(site.step_hours) * (energy_kwh + power_kw * efficiency * site.step_hours)
            draws_kw[:, step] = net_kw + power_kw
        return draws_kw

    high_kw = idle_kw.max(axis=1).clip(min=0)
    low_kw = (high_kw - battery.max_discharge_kw).clip(min=0)
    for _ in range(_CAP_HALVINGS):
        caps_kw = (low_kw + high_kw) / 2
        holds = under(caps_kw).max(axis=1) <= caps_kw + 1e-9
        high_kw = np.where(holds, caps_kw, high_kw)
        low_kw = np.where(holds, low_kw, caps_kw)
    return under(high_kw)


def _tier_notes(tiers: EnergyTiers, month: int, idle: Usage, shaved: Usage, prices_per_kwh: Floats) -> list[str]:
    usual = idle.mean()
    margin = tiers.surcharge(usual)
    low, high = prices_per_kwh.min(), prices_per_kwh.max()
    prices = f"${low:.4f}" + f" to ${high:.4f}" * bool(high > low) + " a kWh"
    if per_kw := margin.per_kw.item():
        prices += f", and ${per_kw:.2f} a kW on the highest draw"
    periods = list(tiers.in_month(month))
    # Within a tier the slopes stay as they are.
    usual_slopes, *slopes = (np.array(tiers.by_ladder(each)[1:])[..., periods] for each in (usual, idle, shaved))
    idle_share, shaved_share = (1 - np.isclose(each, usual_slopes).all(axis=(0, 2)).mean() for each in slopes)
    notes = [
        f"Energy tiers are priced at the margin of this site's mean month, {usual.energy_kwh.sum():,.0f} kWh "
        f"with a peak of {figure(usual.peak_kw.item(), 4)} kW: {prices}. "
        "Within a tier that gets the savings right, but not the size of the bill.",
        f"Of {len(idle.peak_kw)} simulated months, {idle_share:.0%} cross a tier's boundary with an idle battery, "
        f"and {shaved_share:.0%} with one that shaves the peak.",
    ]
    if max(idle_share, shaved_share) >= _OFTEN:
        true_savings = tiers.surcharge(idle).dollars - tiers.surcharge(shaved).dollars
        savings = (idle.energy_kwh - shaved.energy_kwh) @ margin.per_kwh[0] + (idle.peak_kw - shaved.peak_kw) * per_kw
        notes.append(
            f"So the prices are approximate: they misjudge that battery's savings by "
            f"${np.abs(savings - true_savings).mean():,.2f} a month."
        )
    return notes
