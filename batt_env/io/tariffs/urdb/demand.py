"""A URDB rate's demand charges and ratchet."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.io.tariffs.rates import CALENDAR_SHAPE, DemandRate
from batt_env.io.tariffs.urdb.fields import Fields, by_month, number, period_calendar, period_numbers, periods_of, price
from batt_env.io.tariffs.urdb.remarks import Remarks
from batt_env.tariff import Tier

_UNIT_KEYS = {
    "flatdemandstructure": ("flatdemandunit", "flatdemandunits"),
    "demandratestructure": ("demandrateunit", "demandrateunits"),
}


def kw_per_unit(unit: str, power_factor: float | None, remarks: Remarks) -> float:
    if unit.lower() == "kva" and power_factor:
        remarks.notes.append(f"kVA are taken as kW / {power_factor:g}, whatever the battery does")
        return power_factor
    if unit.lower() != "kw":
        remedy = "; --power-factor converts it" * (unit.lower() == "kva")
        remarks.unmodelled.append(f"demand in {unit} (it would be read as kW a month{remedy})")
    return 1.0


def _unit(rate: Fields, structure: str, period: list[Fields]) -> str:
    """A tier, the structure or the whole rate may name it. kW is what they say when nobody chose."""
    stated = [rate[key] for key in _UNIT_KEYS[structure] if key in rate]
    stated += [tier["unit"] for tier in period if "unit" in tier]
    units = {str(unit).strip().lower(): str(unit).strip() for unit in stated or [rate.get("demandunits", "kW")]}
    return " and ".join(unit for key, unit in units.items() if key != "kw") or "kW"


def _tiers(period: list[Fields], unit_kw: float) -> tuple[Tier, ...]:
    if any("max" not in tier for tier in period[:-1]):
        raise ValueError("every demand tier but the last needs a max")
    starts = [0.0, *(number(tier["max"]) for tier in period[:-1])]
    return tuple(
        Tier(from_kw=start * unit_kw, price_per_kw=price(tier) / unit_kw)
        for start, tier in zip(starts, period, strict=True)
    )


def demand_rates(rate: Fields, power_factor: float | None, remarks: Remarks) -> list[DemandRate]:
    calendars = {}
    if "flatdemandstructure" in rate:
        months = period_numbers(rate, "flatdemandmonths", (12,), "flatdemandstructure")
        calendars["flatdemandstructure"] = np.broadcast_to(months[:, None, None], CALENDAR_SHAPE)
    if "demandratestructure" in rate:
        calendars["demandratestructure"] = period_calendar(rate, "demand")
    rates = []
    for structure, calendar in calendars.items():
        for index, period in enumerate(periods_of(rate, structure)):
            if any(map(price, period)):
                tiers = _tiers(period, kw_per_unit(_unit(rate, structure, period), power_factor, remarks))
                name = "all hours" if structure == "flatdemandstructure" else f"period {index}"
                rates.append(DemandRate(name, calendar == index, tiers))
    if any(price(tier) for period in periods_of(rate, "coincidentratestructure") for tier in period):
        remarks.unmodelled.append("a coincident demand charge")
    return rates


def ratchet_shares(rate: Fields) -> Floats:
    """For each month, the share of an earlier peak that is billed at least."""
    shares = np.maximum(by_month(rate, "demandratchetpercentage"), number(rate.get("lookbackpercent")))
    if shares.max() > 100:
        raise ValueError(f"its ratchet is {shares.max():g} per cent")
    return np.where(shares > 1, shares / 100, shares)  # both fractions and per cents occur
