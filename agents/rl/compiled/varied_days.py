"""A few sites' earlier days, made into many sites, so that a network cannot learn them by heart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.functional.processes import RecordedParams
from batt_env.simulation.observation import Observer
from batt_env.simulation.recorded import history_entries

_LEAD_IN_WEEKS = 4  # which are only history
_MOST_STEPS = 3_000_000  # they take 300 MB


@dataclass(frozen=True)
class Variety:
    """A made-up site is a run of one real site's weeks, now and then jumping to another of its weeks.

    Its load is shifted in time and may be blended with another site's. Spreads are those of a factor's logarithm.
    """

    weeks: int = 16
    jump_chance: float = 0.3
    size_spread: float = 0.25
    week_spread: float = 0.05
    shift_hours: float = 1.0
    blend_chance: float = 0.3


def varied_days(
    scenarios: Sequence[Scenario], variety: Variety, steps: int, generator: np.random.Generator
) -> RecordedParams:
    """About so many steps for the first site's environment. Every other site is scaled to that one's battery."""
    first = scenarios[0]
    observer = Observer(first)
    sites = [_weeks_kw(each) * first.battery.max_discharge_kw / each.battery.max_discharge_kw for each in scenarios]
    per_day = sites[0].shape[-1]
    per_site = variety.weeks * 7 * per_day
    count = max(min(steps, _MOST_STEPS) // per_site, len(sites))
    mondays = np.arange(_LEAD_IN_WEEKS * 7 * per_day, per_site - first.steps + 1, 7 * per_day)
    if not len(mondays):
        raise ValueError(f"jax_recorded takes episodes of at most {variety.weeks - _LEAD_IN_WEEKS} weeks")
    made_kw = np.concatenate([_made_up(sites, k % len(sites), variety, generator) for k in range(count)], axis=1)
    load_kw, solar_kw = made_kw.reshape(2, -1, per_day)
    # One run of days, in which each site's first weeks flush out the one before's history.
    history = history_entries(observer, load_kw - solar_kw, np.arange(len(load_kw)) % 7)
    weather = np.zeros((load_kw.size, len(observer.process.variables)))
    readings = np.concatenate([made_kw.reshape(2, -1).T, weather, history], axis=1, dtype=np.float32)
    first_rows = (per_site * np.arange(count)[:, None] + mondays).ravel()
    return RecordedParams(readings, first_rows, np.arange(first.steps) == first.steps - 1)


def _weeks_kw(scenario: Scenario) -> Floats:
    """(load or solar, week, day, step of the day)."""
    assert scenario.earlier
    weeks = scenario.earlier.in_runs(7)
    if not (count := len(weeks["first_days"])):
        raise ValueError(f"the fitted days of {scenario.name} hold no whole week from a Monday")
    return np.array([weeks["load_kw"], weeks["solar_kw"]]).reshape(2, count, 7, -1)


def _made_up(sites: list[Floats], site: int, variety: Variety, generator: np.random.Generator) -> Floats:
    power_kw = _run_of_weeks(sites[site], variety, generator)
    if generator.random() < variety.blend_chance:
        share = generator.uniform(0, 0.5)
        other_kw = _run_of_weeks(sites[generator.integers(len(sites))], variety, generator)
        power_kw = (1 - share) * power_kw + share * other_kw
    return power_kw * generator.lognormal(0, variety.size_spread, (2, 1, 1, 1))


def _run_of_weeks(weeks_kw: Floats, variety: Variety, generator: np.random.Generator) -> Floats:
    count = weeks_kw.shape[1]
    jumps = generator.random(variety.weeks) < variety.jump_chance
    moves = np.where(jumps, generator.integers(count, size=variety.weeks), generator.choice([-1, 1]))
    power_kw = weeks_kw[:, (generator.integers(count) + moves.cumsum()) % count]
    most_steps = round(variety.shift_hours * weeks_kw.shape[-1] / 24)
    power_kw[0] = np.roll(power_kw[0], generator.integers(-most_steps, most_steps + 1))
    power_kw[0] *= generator.lognormal(0, variety.week_spread, (variety.weeks, 1, 1))
    return power_kw
