"""Readers for users' own files, and the fit that turns them into a scenario."""

from batt_env.io.meter import read_meter
from batt_env.io.rates import RateSchedule
from batt_env.io.site import SiteFit, fit_site
from batt_env.io.tariff import read_tariff
from batt_env.io.weather import read_weather

__all__ = ["RateSchedule", "SiteFit", "fit_site", "read_meter", "read_tariff", "read_weather"]
