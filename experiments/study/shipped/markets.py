"""How the shipped market tasks were fitted. `python -m experiments.study.shipped.markets DATA OUT` makes them again."""

import sys
from pathlib import Path

from batt_env import Scenario, load_scenario
from batt_env.io import SiteFit, fit_site, read_meter, read_prices, read_tariff
from batt_env.site_files import SITE_FILES
from experiments.study.site_folder import symmetric_battery

_TARIFFS = Path(__file__).with_name("tariffs")
_HOMES = SITE_FILES["sydney_homes"]
_PLANTS = SITE_FILES["german_plants"]


def day_ahead_fit(data: Path) -> SiteFit:
    """The plant family's first site and battery, on hourly steps. `data` is the folder of real files."""
    plant = load_scenario("german_plants", 0)
    return fit_site(
        read_meter(data / _PLANTS.folder / _PLANTS.names[0]),
        read_tariff(_TARIFFS / "day_ahead_tariff.toml"),
        plant.battery,
        prices=read_prices(sorted(data.glob("prices/de_day_ahead*"))),
        model="chain",
        level_spread=0.0,
        step_minutes=60,
        hold_out_from=_PLANTS.first_later_day,
        name="plant_day_ahead",
        credit=f"{plant.credit} Prices are fitted to Germany's day-ahead prices of 2023 and 2024 "
        "(Bundesnetzagentur, SMARD.de; CC BY 4.0).",
    )


def spot_fit(data: Path) -> SiteFit:
    """The home family's first site, through the whole year, with a larger battery that wears."""
    return fit_site(
        read_meter(data / _HOMES.folder / _HOMES.names[0]),
        read_tariff(_TARIFFS / "spot_tariff.toml"),
        symmetric_battery(10, 5, 0.9).replace(wear_cost_per_kwh=0.05),
        real_time_prices=read_prices(sorted(data.glob("prices/nsw_real_time*")), timezone="Australia/Sydney"),
        hold_out_from=_HOMES.first_later_day,
        name="home_spot",
        credit="Fitted to customer 074 of Ausgrid's Solar home electricity data (CC BY 3.0 AU; Ratnam, Weller, Kellett "
        "and Murray 2017, doi:10.1080/14786451.2015.1100196), July 2010 to June 2012. Prices are fitted to New South "
        "Wales's real-time prices of 2024 and 2025 (AEMO).",
    )


def as_shipped(fit: SiteFit) -> Scenario:
    return fit.scenario.replace(recording=None, earlier=None, notes=())


if __name__ == "__main__":
    data_folder, out_folder = map(Path, sys.argv[1:])
    for scenario in (as_shipped(recipe(data_folder)) for recipe in (day_ahead_fit, spot_fit)):
        scenario.save(out_folder / f"{scenario.name}.json")
