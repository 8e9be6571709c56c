"""Read the originals as mean kW, by each interval's start, and write them as plain meter files."""

import gzip
import io
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from batt_env.common.files import write_bytes

_FIRST_HOME_DAY = "2010-07-01"
_HALF_HOUR = pd.Timedelta(minutes=30)
_QUARTER_HOUR = pd.Timedelta(minutes=15)
_PLANT_FILES = (("test/2016_train.csv", "test/2016_test.csv"), ("tune/2016_train.csv", "tune/2016_val.csv"))


def home_kw(path: Path) -> pd.DataFrame:
    """The file is PyTorch's. Its arrays are read straight from the zip, so nothing is unpickled."""
    with zipfile.ZipFile(path) as archive:
        energy_kwh = {
            column: np.frombuffer(archive.read(f"{path.stem}/data/{member}"), "<f4").astype(float).round(3)
            for column, member in (("load_kw", 1), ("solar_kw", 2))
        }
    wall_clock = pd.date_range(_FIRST_HOME_DAY, periods=len(energy_kwh["load_kw"]), freq=_HALF_HOUR)
    starts = pd.date_range(wall_clock[0], wall_clock[-1], freq=_HALF_HOUR, tz="Australia/Sydney")
    shown = starts.tz_localize(None)
    passes = 1 + shown.duplicated(keep=False)  # the autumn's repeated hour holds the energy of both
    power_kw = 2 * pd.DataFrame(energy_kwh, wall_clock).loc[shown] / passes[:, None]
    return power_kw.set_axis(starts)


def plants_kw(paths: Mapping[str, Path]) -> pd.DataFrame:
    """A column for each plant, by its number. `paths` goes by the originals' names."""
    years = [_year_kw(paths[first], paths[rest]) for first, rest in _PLANT_FILES]
    return pd.concat(years, axis=1).rename(columns=lambda name: int(name.removeprefix("LG ")))


def _year_kw(first_path: Path, rest_path: Path) -> pd.DataFrame:
    first, rest = (pd.read_csv(each, index_col=0, parse_dates=True) for each in (first_path, rest_path))
    year = pd.concat([first[:-1], rest, first[-1:]]).astype(float)  # the year's last row closes the first file
    starts = (year.index - _QUARTER_HOUR).tz_localize("Europe/Berlin", ambiguous="infer", nonexistent="NaT")
    return year.set_axis(starts)[starts.notna()]


def write_site(power_kw: pd.DataFrame, path: Path) -> None:
    """The same readings give the same bytes."""
    packed = io.BytesIO()
    with gzip.GzipFile(path.name, "wb", compresslevel=6, fileobj=packed, mtime=0) as file:
        power_kw.set_axis(_stamps(power_kw.index)).to_csv(file, index_label="timestamp", lineterminator="\n")
    write_bytes(path, packed.getvalue())


def _stamps(starts: pd.DatetimeIndex) -> np.ndarray:
    """Such as 2016-01-01T00:00+01:00. Both clocks are whole hours ahead of UTC."""
    shown = starts.tz_localize(None)
    hours_ahead = (shown - starts.tz_convert(None)) // pd.Timedelta(hours=1)
    return np.datetime_as_string(shown.to_numpy(), "m") + np.array([f"+{hours:02}:00" for hours in hours_ahead])
