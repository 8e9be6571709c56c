"""Weather files, through pvlib, on one time convention."""

import re
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from batt_env.common.files import PathLike
from batt_env.io.meters.tables.yearless import TYPICAL_YEAR
from batt_env.io.text import find_delimiter, naming, needing_data_extra, read_text, split_row
from batt_env.io.weather.epw import read_epw
from batt_env.io.weather.open_meteo import read_open_meteo
from batt_env.io.weather.pvgis import read_pvgis
from batt_env.io.weather.rows import Rows
from batt_env.io.weather.sam import read_sam
from batt_env.io.weather.tmy3 import read_tmy3

MAX_FILE_MB = 256
_LOWEST_AND_HIGHEST = {"ghi": (-50, 2000), "temp_air": (-90, 70), "relative_humidity": (0, 110)}
_READERS = {
    "TMY3": read_tmy3,
    "EPW": read_epw,
    "SAM CSV": read_sam,
    "PVGIS CSV": read_pvgis,
    "Open-Meteo CSV": read_open_meteo,
}
_NOON_TOLERANCE_HOURS = 0.75
_NOON_DOUBT_HOURS = 0.4  # the seasons alone move it by a quarter of an hour


def read_weather(path: PathLike) -> pd.DataFrame:
    """Read a TMY3, EPW, NSRDB, SAM CSV, PVGIS CSV or Open-Meteo CSV file.

    The index is each interval's start in local standard time; for a file that names no local zone, in UTC. The
    columns are `ghi` (W/m², the interval's mean) and, where the file has them, `temp_air` (°C) and
    `relative_humidity` (%); missing readings are NaN.
    A typical year is dated 2018. `attrs["summary"]` says what was understood.
    """
    with needing_data_extra("weather files"):
        from pvlib import iotools
    with naming(path):
        kind, rows = _recognise(read_text(path, MAX_FILE_MB, (".epw", ".csv")))
        if sum(bool(re.match(r"\d", row[0])) for row in rows[2:]) < 2:
            raise ValueError(f"it has the header of {kind}, but fewer than two rows of readings")
        try:
            data, site = _READERS[kind](iotools, rows)
        except (KeyError, IndexError, TypeError, AttributeError, OverflowError, ValueError) as error:
            raise ValueError(f"it looks like {kind} but cannot be read: {str(error).splitlines()[0]}") from None
        weather = pd.DataFrame({name: data[name] for name in _LOWEST_AND_HIGHEST if name in data})
        for name in weather:  # each format has its own out-of-range code for a missing reading
            values = pd.to_numeric(weather[name], errors="coerce").astype(float)
            weather[name] = values.where(values.between(*_LOWEST_AND_HIGHEST[name]))
        weather["ghi"] = weather["ghi"].clip(lower=0)
        weather, step = _on_intervals(weather, site["instants"])
        if site["typical"] and len(weather) * step == pd.Timedelta(days=365):
            weather = _within_typical_year(weather)
        doubts = _check_noon(weather["ghi"], step, site)
    total_kwh = weather["ghi"].sum() * (step / pd.Timedelta(hours=1)) / 1000
    missing = weather["ghi"].isna().sum()
    dates = "a typical year" if site["typical"] else f"{weather.index[0]:%Y-%m-%d} to {weather.index[-1]:%Y-%m-%d}"
    weather.attrs = {
        "typical_year": site["typical"],
        "has_local_time": not site.get("is_utc"),
        "step_minutes": step / pd.Timedelta(minutes=1),
        "summary": [
            f"{kind} at {site['latitude']:g}, {site['longitude']:g}, {weather.index.tz}; columns {', '.join(weather)}",
            f"{step / pd.Timedelta(minutes=1):g}-minute steps, {dates}; {missing} missing; {total_kwh:.0f} kWh/m²",
            *doubts,
        ],
    }
    return weather


def _recognise(text: str) -> tuple[str, Rows]:
    """The format, and the rows from its first line on, undoing what a spreadsheet did to them."""
    lines = text.split("\n")
    delimiter = find_delimiter(lines[:60]) or ","
    rows = [row for line in lines if any(row := split_row(line, delimiter))]
    # pvlib splits some lines at every comma, so none may stay inside a cell.
    rows = [
        [cell.replace(",", "." if re.fullmatch(r"-?\d*,\d+", cell) else " ") if "," in cell else cell for cell in row]
        for row in rows
    ]
    for index, row in enumerate(rows[:30]):
        names = {cell.lower() for cell in row}
        if row[0].upper() == "LOCATION":
            return "EPW", rows[index:]
        if index and "date (mm/dd/yyyy)" in names:
            return "TMY3", rows[index - 1 :]
        if "utc_offset_seconds" in names:
            return "Open-Meteo CSV", rows[index:]
        if names & {"latitude", "lat"} and names & {"time zone", "timezone", "tz"}:
            return "SAM CSV", rows[index:]
        if row[0].lower().startswith("latitude (decimal degrees)"):
            return "PVGIS CSV", rows[index:]
    raise ValueError(
        "this is not a TMY3, EPW, NSRDB, SAM CSV, PVGIS or Open-Meteo weather file: none of their headers is in it"
    )


def _on_intervals(weather: pd.DataFrame, instants: bool) -> tuple[pd.DataFrame, pd.Timedelta]:
    """One row for every interval from the first to the last, stamped with its start."""
    weather = weather.sort_index()
    if weather.index.has_duplicates:
        raise ValueError(f"the time {weather.index[weather.index.duplicated()][0]} appears twice")
    if len(weather) < 2 or weather["ghi"].isna().all():
        raise ValueError("it holds fewer than two readings of global horizontal irradiance")
    step = weather.index.to_series().diff().mode()[0]
    if step > pd.Timedelta(hours=1) or (weather.index[-1] - weather.index[0]) / step > 10 * len(weather) + 10_000:
        raise ValueError("its readings must be at most an hour apart, with few gaps")
    weather = weather.asfreq(step).rename_axis("start")
    if instants:
        starts = weather.index.floor(step)
        # Read each interval at its centre, between the instants on either side.
        lead = 0.5 - (weather.index[0] - starts[0]) / step
        neighbours = weather.shift(-1 if lead > 0 else 1).fillna(weather)
        weather = (weather + abs(lead) * (neighbours - weather)).set_axis(starts)
    return weather, step


def _check_noon(ghi: pd.Series, step: pd.Timedelta, site: dict[str, Any]) -> list[str]:
    """Refuse a file whose sun is far from where its longitude and time zone put it, and warn if it is not near."""
    centres = ghi.index + step / 2
    clear_sky = ghi.groupby(centres.hour + centres.minute / 60).quantile(0.9).dropna()
    if len(ghi) * step < pd.Timedelta(days=30) or not clear_sky.any():
        return []
    seen = np.angle((clear_sky * np.exp(2j * np.pi * clear_sky.index / 24)).sum()) * 24 / (2 * np.pi)
    expected = 12 + ghi.index[0].utcoffset() / timedelta(hours=1) - site["longitude"] / 15
    if abs(error_hours := (seen - expected + 12) % 24 - 12) > _NOON_TOLERANCE_HOURS:
        raise ValueError(
            f"its sun peaks {error_hours:+.1f} h from solar noon; correct the time zone or longitude in its header"
        )
    doubt = f"WARNING: its sun peaks {60 * error_hours:+.0f} minutes from solar noon; check its times"
    return [doubt] * bool(abs(error_hours) > _NOON_DOUBT_HOURS)


def _within_typical_year(weather: pd.DataFrame) -> pd.DataFrame:
    """Rows that a change of zone moved past one end of the year come round to the other."""
    new_year = pd.Timestamp(TYPICAL_YEAR, 1, 1, tz=weather.index.tz)
    return weather.set_axis(new_year + (weather.index - new_year) % pd.Timedelta(days=365)).sort_index()
