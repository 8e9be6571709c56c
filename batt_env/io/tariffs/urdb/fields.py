"""The rate inside a URDB file, and its numbers, tiers and schedules."""

import json
import math
from typing import Any

import numpy as np

Fields = dict[str, Any]


def _filled(fields: Fields) -> Fields:
    """Exports differ in the case of their keys, and in whether they leave an empty field out."""
    return {key.lower(): value for key, value in fields.items() if value not in (None, "", [])}


def unwrap(content: Any, label: str | None) -> Fields:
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
    return _filled(chosen[0])


def number(value: Any) -> float:
    if not math.isfinite(found := float(value or 0)):
        raise ValueError(f"it holds the number {value!r}")
    return found


def price(tier: Fields) -> float:
    if not {"rate", "adj", "sell"} & tier.keys():
        raise ValueError(f"the tier {tier} has no rate")
    return number(tier.get("rate")) + number(tier.get("adj"))


def periods_of(rate: Fields, structure: str) -> list[list[Fields]]:
    """Each period's tiers."""
    periods = [[_filled(tier) for tier in period] for period in rate.get(structure, [])]
    if not all(periods):
        raise ValueError(f"a period of {structure} has no tier")
    return periods


def period_numbers(rate: Fields, key: str, shape: tuple[int, ...], structure: str) -> np.ndarray:
    try:
        periods = np.array(rate[key], dtype=float)
    except (KeyError, ValueError):
        periods = np.empty(0)
    if periods.shape != shape or not np.isin(periods, range(len(rate[structure]))).all():
        raise ValueError(f"{key} must be {' x '.join(map(str, shape))} numbers of periods in {structure}")
    return periods.astype(int)


def period_calendar(rate: Fields, kind: str) -> np.ndarray:
    """The period of every minute, for the `kind` "energy" or "demand"."""
    days = [
        period_numbers(rate, f"{kind}{day}schedule", (12, 24), f"{kind}ratestructure") for day in ("weekday", "weekend")
    ]
    return np.repeat(np.stack(days, axis=1), 60, axis=2)


def by_month(rate: Fields, key: str) -> np.ndarray:
    values = rate.get(key, [0] * 12)
    if not isinstance(values, list) or len(values) != 12:
        raise ValueError(f"{key} must have 12 numbers")
    return np.array([number(value) for value in values])
