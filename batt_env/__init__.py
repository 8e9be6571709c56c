"""A battery under time-of-use prices and demand charges. Importing this registers the Gymnasium ids."""

import importlib
from types import ModuleType

import gymnasium

from batt_env.battery import Battery
from batt_env.connection import Connection
from batt_env.families import FAMILIES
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
    "fit_weather",
    "load_scenario",
]

_SHIPPED_SCENARIOS = {
    "BatteryDemandCharge-v0": "phoenix_day",
    "BatteryDemandChargeSolarOnly-v0": "phoenix_day_solar_only",
    "BatteryDemandChargeDeterministic-v0": "phoenix_day_deterministic",
    "BatteryDemandChargeMonth-v0": "phoenix_month",
    "BatteryDemandChargeCommercial-v0": "phoenix_store",
    **{env_id: family.name for env_id, family in FAMILIES.items()},
    "BatteryDemandChargeTwoPeaks-v0": "plant_two_peaks",
    "BatteryDemandChargeDayAhead-v0": "plant_day_ahead",
    "BatteryDemandChargeSpot-v0": "home_spot",
}
ENV_IDS = tuple(_SHIPPED_SCENARIOS)

for _env_id, _scenario in _SHIPPED_SCENARIOS.items():
    gymnasium.register(
        _env_id,
        entry_point="batt_env.env:BatteryEnv",
        vector_entry_point="batt_env.vector_env:BatteryVectorEnv",
        kwargs={"scenario": _scenario},
    )


def __getattr__(name: str) -> ModuleType:
    """`batt_env.io` and `batt_env.fit` need pandas, which is slow to import. They and `functional` load on use."""
    if name not in ("io", "fit", "functional"):
        raise AttributeError(f"module 'batt_env' has no attribute {name!r}")
    return importlib.import_module(f"batt_env.{name}")
