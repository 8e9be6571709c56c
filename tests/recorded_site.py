"""An invented site with ten weeks of hourly readings, of which the last three are held out."""

from pathlib import Path

import numpy as np
import pandas as pd

from batt_env import Battery
from batt_env.io import fit_site, read_tariff

FIRST_LATER_DAY = "2021-02-22"
_RATES = read_tariff(Path(__file__).parents[1] / "docs/srp_e27.toml")


def _meter():
    times = pd.date_range("2021-01-04", periods=24 * 70, freq="h")
    hours = times.hour.to_numpy()
    rng = np.random.default_rng(0)
    evening_kw = np.exp(-(((hours - 18) / 1.5) ** 2)) * rng.uniform(2, 4, 70).repeat(24)
    solar_kw = np.cos((hours - 12) * np.pi / 12).round(9).clip(0) * rng.uniform(0.5, 2, 70).repeat(24)
    return pd.DataFrame({"load_kw": evening_kw + rng.uniform(0.5, 1.5, len(times)), "solar_kw": solar_kw}, times)


METER = _meter().round(3)


def fitted(meter=METER, **changes):
    settings = {"model": "gaussian", "days": 7, "step_minutes": 60, "hold_out_from": FIRST_LATER_DAY} | changes
    return fit_site(meter, _RATES, Battery(capacity_kwh=4, max_charge_kw=3, max_discharge_kw=3), **settings).scenario
