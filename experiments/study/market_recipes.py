"""How the shipped market task was fitted. `python -m experiments.study.market_recipes DATA OUT` makes it again."""

import sys
from pathlib import Path

from batt_env import Scenario, load_scenario
from batt_env.io import fit_site, read_meter, read_prices, read_tariff
from batt_env.site_files import SITE_FILES

_TARIFFS = Path(__file__).with_name("tariffs")
_PLANTS = SITE_FILES["german_plants"]


def day_ahead_plant(data: Path) -> Scenario:
    """The plant family's first site and battery, on hourly steps. `data` is the folder of real files."""
    plant = load_scenario("german_plants", 0)
    fit = fit_site(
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
    return fit.scenario.replace(recording=None, earlier=None, notes=())


if __name__ == "__main__":
    data_folder, out_folder = map(Path, sys.argv[1:])
    scenario = day_ahead_plant(data_folder)
    scenario.save(out_folder / f"{scenario.name}.json")
