"""The tasks that ship. Registration, the leaderboard's columns and the commands' help all read this one table."""

from typing import Any, NamedTuple

from batt_env.families import Family, GeneratedFamily


class Listing(NamedTuple):
    """`scenario` is a file in scenarios/, or for a `family` of `site_count` sites a folder.

    `episodes` score a policy at each site. `table` is the leaderboard's table that has this task's column, if any.
    """

    name: str
    env_id: str
    scenario: str
    episodes: int
    table: str | None = None
    site_count: int = 0
    family: type[Family] = Family


CATALOGUE = (
    Listing("day", "BatteryDemandCharge-v0", "phoenix_day", 2000, "single sites"),
    Listing("solar-only", "BatteryDemandChargeSolarOnly-v0", "phoenix_day_solar_only", 2000),
    Listing("deterministic", "BatteryDemandChargeDeterministic-v0", "phoenix_day_deterministic", 2000),
    Listing("month", "BatteryDemandChargeMonth-v0", "phoenix_month", 200, "single sites"),
    Listing("store", "BatteryDemandChargeCommercial-v0", "phoenix_store", 200, "single sites"),
    Listing("homes", "BatteryDemandChargeHome-v0", "sydney_homes", 200, "families", site_count=20),
    Listing("plants", "BatteryDemandChargePlant-v0", "german_plants", 200, "families", site_count=12),
    Listing("two-peaks", "BatteryDemandChargeTwoPeaks-v0", "plant_two_peaks", 200, "single sites"),
    Listing("day-ahead", "BatteryDemandChargeDayAhead-v0", "plant_day_ahead", 200, "markets"),
    Listing("spot", "BatteryDemandChargeSpot-v0", "home_spot", 200, "markets"),
    Listing("generated", "BatteryDemandChargeGenerated-v0", "generated_sites", 50, "others", 10_000, GeneratedFamily),
    Listing("top-three", "BatteryDemandChargeTopThree-v0", "home_top_three", 200, "others"),
)
LISTINGS = {each.env_id: each for each in CATALOGUE}
ENV_IDS = tuple(LISTINGS)
FAMILIES = {each.env_id: each.family(each.scenario, each.site_count) for each in CATALOGUE if each.site_count}

# The leaderboard: the short names in each of its tables, and each one's id.
TABLES = {row.table: [each.name for each in CATALOGUE if each.table == row.table] for row in CATALOGUE if row.table}
BOARD = {each.name: each.env_id for table in TABLES for each in CATALOGUE if each.table == table}


def id_of(scenario: Any) -> str | None:
    """The id that has a shipped scenario of this name."""
    return next((each.env_id for each in CATALOGUE if isinstance(scenario, str) and each.scenario == scenario), None)


def family_named(scenario: Any) -> Family | None:
    return FAMILIES.get(id_of(scenario) or "")


def site_named(scenario_name: str) -> tuple[Family, int] | None:
    """The family and number of a shipped site, by its scenario's name."""
    name, _, number = scenario_name.rpartition("_")
    family = family_named(name)
    return (family, int(number)) if family and number.isdecimal() and int(number) < family.site_count else None
