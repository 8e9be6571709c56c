"""The real days of a family's site, from its file."""

import functools
import hashlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from batt_env.common.frozen import Floats
from batt_env.common.intervals import regroup
from batt_env.families import Family
from batt_env.fit.hold_out import Kept, Split, kept_days, whole_episodes
from batt_env.fit.site_days import site_days, usable_days
from batt_env.io.meters.reader import read_meter
from batt_env.scenario import load_scenario
from batt_env.site_files import SITE_FILES, site_file

_REMEDY = "run battbench data again"


class _Readings(NamedTuple):
    kept: Kept
    earlier_digest: str
    later_digest: str


def family_days(family: Family, site: int, step_minutes: int, with_later: bool) -> Kept:
    """Only days that are the site's own, to the last reading. Training needs no later days in the file."""
    path = site_file(family.name, site).resolve()
    status = path.stat()
    readings = _read(family, site, step_minutes, path, (status.st_mtime_ns, status.st_size))
    earlier_digest, later_digest = SITE_FILES[family.name].digests[site].split()
    name = f"{family.name}_{site:02}"
    if readings.earlier_digest != earlier_digest:
        raise ValueError(f"{path} is not the file that {name} was fitted to; {_REMEDY}")
    if not with_later:
        return readings.kept._replace(recording=None)
    if readings.later_digest != later_digest:
        raise ValueError(f"the later days in {path} are cut short or changed, so they cannot score {name}; {_REMEDY}")
    return readings.kept


@functools.lru_cache(maxsize=32)
def _read(family: Family, site: int, step_minutes: int, path: Path, _version: tuple[int, int]) -> _Readings:
    files = SITE_FILES[family.name]
    shipped = load_scenario(family.name, site)
    try:
        load, solar, _ = site_days(read_meter(path), None, None, None, None, [])
        load, solar = usable_days(load, solar, files.months, [])
    except ValueError as error:
        raise ValueError(f"the readings of {shipped.name} are damaged; {_REMEDY}. {error}") from error
    dates = load.power_kw.index
    is_earlier = np.asarray(dates < pd.Timestamp(files.first_later_day))
    replayed = is_earlier.sum() + whole_episodes(dates[~is_earlier], shipped.days)
    own_minutes = shipped.step_minutes
    own_kw = np.array([each.at_step(own_minutes) for each in (load, solar)])
    load_kw, solar_kw = (regroup(each, own_minutes, step_minutes) for each in own_kw)
    digests = (_digest(dates[chosen], own_kw[:, chosen]) for chosen in (is_earlier, ~is_earlier))
    return _Readings(kept_days(dates, load_kw, solar_kw, Split(is_earlier, replayed)), *digests)


def _digest(dates: pd.DatetimeIndex, power_kw: Floats) -> str:
    """Of what is played, and to single precision, so that neither the file's layout nor a parser's rounding counts."""
    content = dates.to_numpy("M8[D]").astype("<i8").tobytes() + (power_kw + 0.0).astype("<f4").tobytes()
    return hashlib.sha256(content).hexdigest()[:8]
