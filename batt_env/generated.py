"""A one-day site from its number. Released sites never change, so neither may this file's arithmetic or its ranges."""

import functools
import hashlib
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from batt_env.common.frozen import Floats

RANGES_FILE = Path(__file__).parent / "scenarios" / "generated_sites" / "ranges.json"
STEPS = 48
_STEP_HOURS = 24 / STEPS
_DAYS_IN_A_MONTH = 30
_DECIMALS = 4
_DRAWS = 32

# Our own choices. Power is a share of the site's size.
_BATTERY_POWER = (0.2, 0.8)
_BATTERY_HOURS = (1.0, 4.0)
_ROUND_TRIP = (0.85, 0.95)
_LOAD_CEILING_DEVIATIONS = 4
_SOLAR_CEILING_DEVIATIONS = 2
_MOST_OF_LOAD_COVERED = 0.5

_POWER_UNIT_KW = 5.0
_HIGHEST_POWER = 8.0
_PRICE_UNIT_PER_KWH = 0.25
_DEMAND_PRICE_UNIT_PER_KW = 1.0


@functools.cache
def _ranges() -> dict[str, Any]:
    return json.loads(RANGES_FILE.read_text(encoding="utf-8"))


def _uniforms(site: int) -> Iterator[float]:
    """From a hash, which no library's release can change."""
    digest = hashlib.shake_128(f"generated site {site}".encode()).digest(4 * _DRAWS)
    return iter((np.frombuffer(digest, "<u4") / 2**32).tolist())


def _within(quantiles: Any, draws: Iterator[float]) -> float:
    return float(np.interp(next(draws) * (len(quantiles) - 1), range(len(quantiles)), quantiles))


def _blend(days: list[dict[str, Any]], draws: Iterator[float]) -> tuple[Floats, Floats, float]:
    """The mean, the deviation and the persistence, somewhere between those of two measured sites."""
    first, second = (days[int(next(draws) * len(days))] for _ in range(2))
    share = next(draws)
    mean, deviation, persistence = (
        share * np.array(first[name]) + (1 - share) * np.array(second[name])
        for name in ("mean", "deviation", "persistence")
    )
    return mean, deviation, _rounded(persistence)


def _rounded(values: Any) -> Any:
    return np.asarray(values).round(_DECIMALS).tolist()


def _profile(variable: str, mean_kw: Floats, std_kw: Floats, ceiling_deviations: int) -> dict[str, Any]:
    max_kw = (mean_kw + ceiling_deviations * std_kw).max()
    return {"mean_kw": _rounded(mean_kw), "std_kw": _rounded(std_kw), "variable": variable, "max_kw": _rounded(max_kw)}


def _on_peak_steps(draws: Iterator[float]) -> range:
    """Whole hours."""
    middle_hour, hours = (_within(_ranges()[name], draws) for name in ("on_peak_middle_hour", "on_peak_hours"))
    first_hour = min(max(round(middle_hour - hours / 2), 0), 24 - round(hours))
    return range(round(first_hour / _STEP_HOURS), round((first_hour + round(hours)) / _STEP_HOURS))


def _weather(persistences: tuple[float, float], draws: Iterator[float]) -> dict[str, Any]:
    """Rounding down keeps each variance within 1, so that all sites have the same bounds.

    Which draw moves which variable, and which way, differs by site. So one seed is not lucky at all of them.
    """
    spreads = [math.floor(math.sqrt(1 - each * each) * 10**_DECIMALS) / 10**_DECIMALS for each in persistences]
    signed = np.diag([each if next(draws) < 0.5 else -each for each in spreads])
    by_draw = signed if next(draws) < 0.5 else signed[:, ::-1]
    return {"variables": ("load", "solar"), "A": np.diag(persistences).tolist(), "B": by_draw.tolist()}


def site_fields(site: int) -> dict[str, Any]:
    """Those of a `Scenario`, but for its name."""
    ranges = _ranges()
    draws = _uniforms(site)
    steps = _on_peak_steps(draws)
    on_peak = np.array([step in steps for step in range(STEPS)])
    off_peak_price = _rounded(_within(ranges["off_peak_price_per_kwh"], draws))
    on_peak_price = _rounded(off_peak_price * _within(ranges["on_peak_price_ratio"], draws))
    demand_price = _rounded(_within(ranges["demand_price_per_kw"], draws) / _DAYS_IN_A_MONTH)
    prices = np.where(on_peak, on_peak_price, off_peak_price).tolist()

    size_kw = _within(ranges["size_kw"], draws)
    load, load_deviation, load_persistence = _blend(ranges["load_days"], draws)
    load_kw, load_std_kw = size_kw * load, size_kw * load_deviation
    solar, solar_deviation, solar_persistence = _blend(ranges["solar_days"], draws)
    # With more solar there would be no peak to shave, and so no savings to score.
    most_solar_kw = _MOST_OF_LOAD_COVERED * (load_kw[on_peak] / np.maximum(solar[on_peak], 1e-9)).max()
    solar_kw = min(size_kw * _within(ranges["solar_share"], draws), most_solar_kw)

    battery_kw = _rounded(size_kw * _within(_BATTERY_POWER, draws))
    battery_hours = _within(_BATTERY_HOURS, draws)
    efficiency = _rounded(math.sqrt(_within(_ROUND_TRIP, draws)))

    net_kw = (load_kw - solar_kw * solar)[on_peak]
    traits = {
        "battery_power": battery_kw / _POWER_UNIT_KW / 2,
        "battery_hours": battery_hours / _BATTERY_HOURS[1],
        "round_trip": efficiency * efficiency,
        "mean_load": load_kw.mean() / _POWER_UNIT_KW,
        "mean_solar": solar_kw * solar.mean() / _POWER_UNIT_KW,
        "on_peak_load": net_kw.mean() / _POWER_UNIT_KW / 2,
        "usual_peak": net_kw.max() / _POWER_UNIT_KW / 2,
        "load_deviation": load_std_kw[on_peak].mean() / _POWER_UNIT_KW,
        "persistence": load_persistence,
        "on_peak_start": steps.start / STEPS,
        "on_peak_end": steps.stop / STEPS,
        "off_peak_price": off_peak_price / _PRICE_UNIT_PER_KWH,
        "on_peak_price": on_peak_price / _PRICE_UNIT_PER_KWH,
        "demand_price": demand_price / _DEMAND_PRICE_UNIT_PER_KW,
    }
    return {
        "credit": ranges["credit"],
        "step_hours": _STEP_HOURS,
        "battery": {
            "capacity_kwh": _rounded(battery_kw * battery_hours),
            "max_charge_kw": battery_kw,
            "max_discharge_kw": battery_kw,
            "charge_efficiency": efficiency,
            "discharge_efficiency": efficiency,
        },
        "tariff": {
            "import_price_per_kwh": prices,
            "export_price_per_kwh": prices,
            "demand_charges": [{"active": on_peak.tolist(), "tiers": [{"price_per_kw": demand_price}]}],
        },
        "load": _profile("load", load_kw, load_std_kw, _LOAD_CEILING_DEVIATIONS),
        "solar": _profile("solar", solar_kw * solar, solar_kw * solar_deviation, _SOLAR_CEILING_DEVIATIONS),
        "weather": _weather((load_persistence, solar_persistence), draws),
        "family": {
            "power_unit_kw": _POWER_UNIT_KW,
            "highest_power": _HIGHEST_POWER,
            "price_unit_per_kwh": _PRICE_UNIT_PER_KWH,
            "is_generated": True,
            "traits": tuple(zip(traits, _rounded(list(traits.values())), strict=True)),
        },
    }
