"""How the top-three task was fitted. `python -m experiments.study.shipped.top_three DATA OUT` makes it again."""

import sys
from pathlib import Path

from batt_env import load_scenario
from batt_env.io import SiteFit, fit_site, read_meter, read_tariff
from batt_env.site_files import SITE_FILES
from experiments.study.shipped.markets import as_shipped

_HOMES = SITE_FILES["sydney_homes"]


def top_three_fit(data: Path) -> SiteFit:
    """The home family's first site and battery, on hourly steps. `data` is the folder of real files."""
    home = load_scenario("sydney_homes", 0)
    return fit_site(
        read_meter(data / _HOMES.folder / _HOMES.names[0]),
        read_tariff(Path(__file__).with_name("tariffs") / "top_three_tariff.toml"),
        home.battery,
        model="chain",
        level_spread=0.0,
        months=_HOMES.months,
        hold_out_from=_HOMES.first_later_day,
        lattice_kw=0.5,
        name="home_top_three",
        credit=f"{home.credit} The home is Australian and the fee Norwegian: Trondheim's of 2022, as Pérez-Piñeiro, "
        "Skogestad and Boyd (2023) give it.",
    )


if __name__ == "__main__":
    data_folder, out_folder = map(Path, sys.argv[1:])
    scenario = as_shipped(top_three_fit(data_folder))
    scenario.save(out_folder / f"{scenario.name}.json")
