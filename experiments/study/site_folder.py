"""Fit every meter file in a folder by one rule."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from batt_env import Battery
from batt_env.fit import SiteFit, fit_site
from batt_env.io import read_meter, read_tariff
from batt_env.io.meters.reader import SUFFIXES
from experiments.study.flags.meters import MeterFlags

_METER_SUFFIXES = (*SUFFIXES, *(f"{suffix}.gz" for suffix in SUFFIXES), ".zip")
MAX_SITES = 10_000


@dataclass(frozen=True, kw_only=True)
class _FolderFlags:
    folder: Path
    """Meter files, one for each site, as .csv, .tsv, .dat, .xml, .xlsx or .parquet, perhaps in .gz or .zip."""
    tariff: Path
    """The price list that every site pays: typed in TOML, or JSON from OpenEI's Utility Rate Database."""
    hold_out_from: str
    """The first day that no fit sees, such as 2012-07-01."""
    battery_kw: float | None = None
    """The battery's power, the same at every site."""
    battery_share_of_peak: float | None = None
    """Or its power as a share of each site's highest fitted load."""
    battery_hours: float = 2.0
    """How long it lasts at full power."""
    round_trip: float = 0.9025
    """The share of the energy put in that comes back out. The default is 95% each way."""
    months: str = "1,2,3,4,5,6,7,8,9,10,11,12"
    """Months to fit and replay, such as 7,8. They must share one season of the tariff."""
    days: int = 28
    """Days in an episode. Monthly demand prices are scaled by days / 30."""
    step_minutes: int | None = None
    """By default the time over which the tariff averages the peak, or else the load's step but at least 30."""


@dataclass(frozen=True, kw_only=True)
class FolderSettings(MeterFlags, _FolderFlags):  # the help lists the last base first
    """Where the meter files are, and how each is read and fitted."""


def parse_months(text: str) -> list[int]:
    if not all(month.strip().isdigit() for month in text.split(",")):
        raise ValueError(f"--months must be numbers with commas between, such as 7,8; got {text!r}")
    return [int(month) for month in text.split(",")]


def symmetric_battery(capacity_kwh: float, power_kw: float, round_trip: float) -> Battery:
    if not 0 < round_trip <= 1:
        raise ValueError(f"--round-trip must be above 0 and at most 1, got {round_trip}")
    return Battery(
        capacity_kwh=capacity_kwh,
        max_charge_kw=power_kw,
        max_discharge_kw=power_kw,
        charge_efficiency=math.sqrt(round_trip),
        discharge_efficiency=math.sqrt(round_trip),
    )


class SiteFolder:
    """`files` maps each site's name to its file, in the order of the names."""

    def __init__(self, settings: FolderSettings) -> None:
        if (settings.battery_kw is None) == (settings.battery_share_of_peak is None):
            raise ValueError("give either --battery-kw or --battery-share-of-peak")
        self._settings = settings
        self._battery(1.0)  # refuses a bad one before any file is read
        self._meter_options = settings.meter_options()
        self._months = parse_months(settings.months)
        self.rates = read_tariff(settings.tariff)
        paths = sorted(path for path in settings.folder.iterdir() if path.name.lower().endswith(_METER_SUFFIXES))
        self.files = {path.name: path for path in paths if not path.name.startswith(".")}
        if not 1 <= len(self.files) <= MAX_SITES:
            raise ValueError(
                f"{settings.folder} must hold 1 to {MAX_SITES} files that end in {', '.join(_METER_SUFFIXES)}; "
                f"it holds {len(self.files)}"
            )

    def _battery(self, peak_kw: float) -> Battery:
        settings = self._settings
        power_kw = settings.battery_kw or float(f"{(settings.battery_share_of_peak or 0) * peak_kw:.4g}")
        return symmetric_battery(power_kw * settings.battery_hours, power_kw, settings.round_trip)

    def read(self, name: str) -> pd.DataFrame:
        return read_meter(self.files[name], **self._meter_options)

    def fit(self, name: str, meter: pd.DataFrame, **model: Any) -> SiteFit:
        """`model` holds further keywords of `fit_site`."""
        settings = self._settings
        fit = fit_site(
            meter,
            self.rates,
            self._battery(1.0),
            months=self._months,
            days=settings.days,
            step_minutes=settings.step_minutes,
            hold_out_from=settings.hold_out_from,
            timezone=settings.timezone,
            name=name,
            **model,
        )
        return replace(fit, scenario=fit.scenario.replace(battery=self._battery(fit.load_kw.max())))
