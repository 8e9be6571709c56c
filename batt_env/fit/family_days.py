"""The real days of a family's site, from its file."""

import functools
from pathlib import Path

from batt_env.common.intervals import regroup
from batt_env.families import Family
from batt_env.fit.days import Days
from batt_env.fit.hold_out import Kept, kept_days, split_by_date
from batt_env.fit.site_days import site_days, usable_days
from batt_env.io.meters.reader import read_meter
from batt_env.scenario import Scenario, load_scenario
from batt_env.site_files import SITE_FILES, site_file

_TRAIT_ROUNDING = 1e-4


def family_days(family: Family, site: int, step_minutes: int) -> Kept:
    path = site_file(family.name, site).resolve()
    status = path.stat()
    return _read(family, site, step_minutes, path, (status.st_mtime_ns, status.st_size))


@functools.lru_cache(maxsize=32)
def _read(family: Family, site: int, step_minutes: int, path: Path, _version: tuple[int, int]) -> Kept:
    files = SITE_FILES[family.name]
    shipped = load_scenario(family.name, site)
    load, solar, _ = site_days(read_meter(path), None, None, None, None, [])
    load, solar = usable_days(load, solar, files.months, [])
    dates = load.power_kw.index
    split = split_by_date(dates, round(shipped.steps * shipped.step_hours / 24), files.first_later_day)
    if not _was_fitted_to(shipped, load.select(split.fitted), solar.select(split.fitted)):
        raise ValueError(f"{path} is not the file that {shipped.name} was fitted to; run battbench data again")
    own_minutes = round(shipped.step_hours * 60)
    load_kw, solar_kw = (regroup(each.at_step(own_minutes), own_minutes, step_minutes) for each in (load, solar))
    return kept_days(dates, load_kw, solar_kw, split)


def _was_fitted_to(shipped: Scenario, load: Days, solar: Days) -> bool:
    assert shipped.family
    traits = dict(shipped.family.traits)
    means = (days.power_kw.mean(axis=None) / shipped.family.power_unit_kw for days in (load, solar))
    misses = (mean - traits[name] for mean, name in zip(means, ("mean_load", "mean_solar"), strict=True))
    return all(abs(miss) < _TRAIT_ROUNDING for miss in misses)
