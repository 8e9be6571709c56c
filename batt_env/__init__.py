"""A battery under time-of-use prices and demand charges. Importing this registers the Gymnasium ids."""

import importlib
from types import ModuleType

import gymnasium

from batt_env import billing
from batt_env.battery import Battery
from batt_env.catalogue import CATALOGUE, ENV_IDS, FAMILIES
from batt_env.connection import Connection
from batt_env.market import Market
from batt_env.processes.chain.tables import Chain
from batt_env.processes.gaussian.weather import Profile, WeatherModel, fit_weather
from batt_env.scenario import Scenario, Start, load_scenario
from batt_env.tariff import DemandCharge, Tariff, Tier

__version__ = "0.4.0"
__all__ = [
    "ENV_IDS",
    "FAMILIES",
    "Battery",
    "Chain",
    "Connection",
    "DemandCharge",
    "Market",
    "Profile",
    "Scenario",
    "Start",
    "Tariff",
    "Tier",
    "WeatherModel",
    "billing",
    "fit_weather",
    "load_scenario",
]

for _listing in CATALOGUE:
    gymnasium.register(
        _listing.env_id,
        entry_point="batt_env.env:BatteryEnv",
        vector_entry_point="batt_env.vector_env:BatteryVectorEnv",
        kwargs={"scenario": _listing.scenario},
    )


def __getattr__(name: str) -> ModuleType:
    """`batt_env.io` and `batt_env.fit` need pandas, which is slow to import. They and `functional` load on use."""
    if name not in ("io", "fit", "functional"):
        raise AttributeError(f"module 'batt_env' has no attribute {name!r}")
    return importlib.import_module(f"batt_env.{name}")
