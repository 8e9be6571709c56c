"""Readers for users' own files. The fit that turns them into a scenario can be imported from here too."""

import importlib
from typing import TYPE_CHECKING, Any

from batt_env.io.meters.reader import read_meter
from batt_env.io.prices.reader import read_prices
from batt_env.io.tariffs.rates import RateSchedule
from batt_env.io.tariffs.reader import read_tariff
from batt_env.io.weather.reader import read_weather

if TYPE_CHECKING:
    from batt_env.fit import SiteFit, fit_site

__all__ = ["RateSchedule", "SiteFit", "fit_site", "read_meter", "read_prices", "read_tariff", "read_weather"]


def __getattr__(name: str) -> Any:
    """`batt_env.fit` imports the readers, so its names load on first use."""
    if name not in ("SiteFit", "fit_site"):
        raise AttributeError(f"module 'batt_env.io' has no attribute {name!r}")
    return getattr(importlib.import_module("batt_env.fit"), name)
