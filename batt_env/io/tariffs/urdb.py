"""Tariffs in the JSON of OpenEI's Utility Rate Database."""

import json
import math
from typing import Any

import numpy as np

from batt_env.io.tariffs.rates import CALENDAR_SHAPE, DemandRate, RateSchedule
from batt_env.tariff import Tier

Rate = dict[str, Any]


def _unwrap(content: Any, label: str | None) -> Rate:
    """The one rate inside a JSON string, an `items` object or a list."""
    while isinstance(content, str):
        content = json.loads(content)
    rates = content.get("items", [content]) if isinstance(content, dict) else content
    if not isinstance(rates, list) or not rates or not all(isinstance(rate, dict) for rate in rates):
        raise ValueError("it holds no rate")
    chosen = [rate for rate in rates if label in (None, rate.get("label"))]
    if len(chosen) != 1:
        labels = ", ".join(f"{rate.get('label')} ({rate.get('name')})" for rate in rates[:10])
        raise ValueError(f"it holds {len(rates)} rates; choose one with --tariff-label: {labels}")
    return {key.lower(): value for key, value in chosen[0].items() if value not in (None, "", [])}


def _number(value: Any) -> float:
    if not math.isfinite(number := float(value or 0)):
        raise ValueError(f"it holds the number {value!r}")
    return number


def _price(tier: dict[str, Any]) -> float:
    if not {"rate", "adj", "sell"} & tier.keys():
        raise ValueError(f"the tier {tier} has no rate")
    return _number(tier.get("rate")) + _number(tier.get("adj"))


def _period_numbers(rate: Rate, key: str, shape: tuple[int, ...], structure: str) -> np.ndarray:
    try:
        periods = np.array(rate[key], dtype=float)
    except (KeyError, ValueError):
        periods = np.empty(0)
    if periods.shape != shape or not np.isin(periods, range(len(rate[structure]))).all():
        raise ValueError(f"{key} must be {' x '.join(map(str, shape))} numbers of periods in {structure}")
    return periods.astype(int)


def _periods(rate: Rate, kind: str) -> np.ndarray:
    days = [
        _period_numbers(rate, f"{kind}{day}schedule", (12, 24), f"{kind}ratestructure")
        for day in ("weekday", "weekend")
    ]
    return np.repeat(np.stack(days, axis=1), 60, axis=2)


def _tiers(period: list[dict[str, Any]]) -> tuple[Tier, ...]:
    if any("max" not in tier for tier in period[:-1]):
        raise ValueError("every demand tier but the last needs a max")
    starts_kw = [0.0, *(_number(tier["max"]) for tier in period[:-1])]
    return tuple(Tier(from_kw=kw, price_per_kw=_price(tier)) for kw, tier in zip(starts_kw, period, strict=True))


def _demand_rates(rate: Rate) -> list[DemandRate]:
    rates = []
    if "flatdemandstructure" in rate:
        months = _period_numbers(rate, "flatdemandmonths", (12,), "flatdemandstructure")
        for number, period in enumerate(rate["flatdemandstructure"]):
            rates.append(
                DemandRate(
                    "all hours", np.broadcast_to((months == number)[:, None, None], CALENDAR_SHAPE), _tiers(period)
                )
            )
    if "demandratestructure" in rate:
        periods = _periods(rate, "demand")
        rates += [
            DemandRate(f"period {k}", periods == k, _tiers(period))
            for k, period in enumerate(rate["demandratestructure"])
        ]
    return rates


def _unmodelled(rate: Rate) -> list[str]:
    units = {str(rate.get(key, "kW")) for key in ("flatdemandunit", "flatdemandunits") if "flatdemandstructure" in rate}
    units |= {
        str(rate.get(key, "kW")) for key in ("demandrateunit", "demandrateunits") if "demandratestructure" in rate
    }
    ratchets = np.append(rate.get("demandratchetpercentage", 0), rate.get("lookbackpercent", 0))
    present = {
        "energy tiers (the first tier's price would apply throughout)": any(
            len({(_price(tier), tier.get("sell")) for tier in period}) > 1 for period in rate["energyratestructure"]
        ),
        "a demand ratchet": any(map(_number, ratchets)),
        "a coincident demand charge": any(
            _price(tier) for period in rate.get("coincidentratestructure", []) for tier in period
        ),
        f"demand in {', '.join(sorted(units - {'kW'}))} (it would be read as kW a month)": {
            unit.lower() for unit in units
        }
        - {"kw"},
        "buy-all sell-all metering (net billing would apply)": "buy all" in str(rate.get("dgrules", "")).lower(),
    }
    return [name for name, found in present.items() if found]


def parse_urdb(content: Any, label: str | None) -> RateSchedule:
    rate = _unwrap(content, label)
    if "energyratestructure" not in rate:
        raise ValueError("it is not a URDB rate: it has no energyratestructure")
    periods = _periods(rate, "energy")
    first_tiers = [period[0] for period in rate["energyratestructure"]]
    fuel = [_number(price) for price in rate.get("fueladjustmentsmonthly", [0] * 12)]
    if len(fuel) != 12:
        raise ValueError("fueladjustmentsmonthly must have 12 numbers")
    buy = np.array([_price(tier) for tier in first_tiers])[periods] + np.reshape(fuel, (12, 1, 1))
    sell = np.array([_number(tier.get("sell")) for tier in first_tiers])[periods]
    rules = str(rate.get("dgrules", "")).lower()
    notes = []
    if rules.startswith("net metering") or not (rules or sell.any()):
        sell = buy
        notes.append(
            ("" if rules else "it has no export rule, so net metering is assumed; ")
            + "a surplus over the whole month is credited in full"
        )
    elif "hourly" in rules:
        notes.append("exports are netted in each step, not in each hour")
    for keys, note in (
        (
            ("mincharge", "minmonthlycharge", "annualmincharge"),
            "its minimum charge is left out, which matters only where the bill would fall below it",
        ),
        (("demandreactivepowercharge", "demandreactpwrcharge"), "its reactive power charge is left out"),
        (("fixedchargefirstmeter", "fixedmonthlycharge"), "its fixed charge is left out"),
    ):
        notes += [note] * any(rate.get(key) for key in keys)
    name = ": ".join(str(rate[key]) for key in ("utility", "name") if key in rate) or "an unnamed URDB rate"
    return RateSchedule(
        name, buy, sell, _demand_rates(rate), _number(rate.get("demandwindow")) or None, _unmodelled(rate), notes
    )
