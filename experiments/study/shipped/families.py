"""How the shipped families were fitted. `python -m experiments.study.shipped.families DATA OUT` makes them again."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from batt_env import FAMILIES, Battery, Scenario
from batt_env.fit import SiteFit
from batt_env.scenario import FamilyLayout
from batt_env.site_files import SITE_FILES
from experiments.study.site_folder import FolderSettings, SiteFolder, symmetric_battery

_TARIFFS = Path(__file__).with_name("tariffs")  # as in docs/, which a wheel does not hold
_HOMES = SITE_FILES["sydney_homes"]
_PLANTS = SITE_FILES["german_plants"]
_HIGHEST_POWER = 2.0
_BASE_LOAD_QUANTILE = 0.05


class FamilyRecipe(NamedTuple):
    """Without a `power_unit_kw`, each site's unit is its highest fitted load."""

    settings: FolderSettings
    power_unit_kw: float | None
    credit: str


def recipes(data: Path) -> dict[str, FamilyRecipe]:
    """By id. `data` is the folder of real files."""
    homes = FolderSettings(
        folder=data / _HOMES.folder,
        tariff=_TARIFFS / "home_tariff.toml",
        hold_out_from=_HOMES.first_later_day,
        battery_kw=3,
        months=",".join(map(str, _HOMES.months)),
        days=30,
        step_minutes=30,
    )
    plants = FolderSettings(
        folder=data / _PLANTS.folder,
        tariff=_TARIFFS / "plant_tariff.toml",
        hold_out_from=_PLANTS.first_later_day,
        battery_share_of_peak=0.25,
        days=30,
        step_minutes=15,
    )
    return {
        "BatteryDemandChargeHome-v0": FamilyRecipe(
            homes,
            10.0,
            "Fitted to {site} of Ausgrid's Solar home electricity data (CC BY 3.0 AU; Ratnam, Weller, Kellett and "
            "Murray 2017, doi:10.1080/14786451.2015.1100196), October to March of 2010 to 2012.",
        ),
        "BatteryDemandChargePlant-v0": FamilyRecipe(
            plants,
            None,
            "Fitted to {site} of F. Braeuer 2020, Load profile data of 50 industrial plants in Germany for one year "
            "(CC BY 4.0; doi:10.5281/zenodo.3899018), January to July 2016.",
        ),
    }


def fit_family_site(env_id: str, site: int, data: Path) -> tuple[Scenario, SiteFit]:
    """The scenario as it ships, with no readings; and its fit, whose scenario has the later months to replay."""
    recipe = recipes(data)[env_id]
    folder = SiteFolder(recipe.settings)
    if len(folder.files) != (count := FAMILIES[env_id].site_count):
        raise ValueError(f"{env_id} has {count} sites, but {recipe.settings.folder} holds {len(folder.files)} files")
    file_name = list(folder.files)[site]
    fit = folder.fit(file_name, folder.read(file_name), model="chain", level_spread=0.0)
    if share := recipe.settings.battery_share_of_peak:
        fit = replace(fit, scenario=fit.scenario.replace(battery=_battery_for_swing(fit, share, recipe.settings)))
    scenario = fit.scenario.replace(
        name=f"{FAMILIES[env_id].name}_{site:02}",
        credit=recipe.credit.format(site=file_name.partition(".")[0].replace("_", " ")),
        family=_layout(fit, recipe.power_unit_kw or float(f"{fit.load_kw.max():.4g}")),
        recording=None,
        earlier=None,
    )
    return scenario, fit


def _battery_for_swing(fit: SiteFit, share: float, settings: FolderSettings) -> Battery:
    """A share of the peak above the base load, which no battery can shave."""
    swing_kw = fit.load_kw.max() - np.quantile(fit.load_kw, _BASE_LOAD_QUANTILE)
    power_kw = float(f"{share * swing_kw:.3g}")
    return symmetric_battery(power_kw * settings.battery_hours, power_kw, settings.round_trip)


def _layout(fit: SiteFit, unit_kw: float) -> FamilyLayout:
    """Peaks are the weekdays' highest net loads in the hours of the demand charge."""
    per_day = fit.load_kw.shape[1]
    weekdays_kw = (fit.load_kw - fit.solar_kw)[~fit.weekends]
    peaks_kw = weekdays_kw[:, fit.scenario.tariff.on_peak()[:per_day, 0]].max(axis=1)
    deviations_kw = weekdays_kw - weekdays_kw.mean(axis=0)
    hour = per_day // 24
    traits = {
        "size": np.log10(unit_kw) / 4,
        "battery_power": fit.scenario.battery.max_discharge_kw / unit_kw,
        "mean_load": fit.load_kw.mean() / unit_kw,
        "mean_solar": fit.solar_kw.mean() / unit_kw,
        "usual_peak": np.median(peaks_kw) / unit_kw,
        "high_peak": np.quantile(peaks_kw, 0.95) / unit_kw,
        "persistence": np.corrcoef(deviations_kw[:, hour:].ravel(), deviations_kw[:, :-hour].ravel())[0, 1],
    }
    rounded = tuple((name, round(float(value), 4)) for name, value in traits.items())
    return FamilyLayout(power_unit_kw=unit_kw, highest_power=_HIGHEST_POWER, traits=rounded)


if __name__ == "__main__":
    data_folder, out_folder = map(Path, sys.argv[1:])
    for each_id in recipes(data_folder):
        family = FAMILIES[each_id]
        for number in range(family.site_count):
            fit_family_site(each_id, number, data_folder)[0].save(out_folder / family.file_name(number))
