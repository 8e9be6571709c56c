"""Weather files, through pvlib, on one time convention."""

import io
import re
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from batt_env.files import PathLike
from batt_env.io.meters.stamps import TYPICAL_YEAR
from batt_env.io.text import find_delimiter, naming, read_text, split_row

MAX_FILE_MB = 256
_LOWEST_AND_HIGHEST = {"ghi": (-50, 2000), "temp_air": (-90, 70), "relative_humidity": (0, 110)}
_SAM_COLUMNS = {
    "Year": ("year", "yr"),
    "Month": ("month", "mo"),
    "Day": ("day",),
    "Hour": ("hour", "hr"),
    "Minute": ("minute", "min"),
    "GHI": ("ghi", "gh", "global", "global horizontal", "global horizontal irradiance"),
    "Temperature": ("temperature", "tdry", "dry bulb", "dry bulb temp", "ambient", "ambient temp"),
    "Relative Humidity": ("relative humidity", "rh", "rhum", "humidity"),
}
_NOON_TOLERANCE_HOURS = 0.75

Rows = list[list[str]]
Reading = tuple[pd.DataFrame, dict[str, Any]]


def read_weather(path: PathLike) -> pd.DataFrame:
    """Read a TMY3, EPW, NSRDB or SAM CSV file.

    The index is each interval's start in local standard time. The columns are `ghi` (W/m², the
    interval's mean) and, where the file has them, `temp_air` (°C) and `relative_humidity` (%); missing
    readings are NaN. A typical year is dated 2018. `attrs["summary"]` says what was understood.
    """
    try:
        from pvlib import iotools
    except ImportError:
        raise ImportError('weather files need the data extra; from the checkout: pip install ".[data]"') from None
    with naming(path):
        kind, rows = _recognise(read_text(path, MAX_FILE_MB))
        try:
            data, site = {"TMY3": _read_tmy3, "EPW": _read_epw, "SAM CSV": _read_sam}[kind](iotools, rows)
        except (KeyError, IndexError, TypeError, AttributeError, ValueError) as error:
            raise ValueError(f"it looks like {kind} but cannot be read: {str(error).splitlines()[0]}") from None
        weather = pd.DataFrame({name: data[name] for name in _LOWEST_AND_HIGHEST if name in data})
        for name in weather:  # each format has its own out-of-range code for a missing reading
            values = pd.to_numeric(weather[name], errors="coerce").astype(float)
            weather[name] = values.where(values.between(*_LOWEST_AND_HIGHEST[name]))
        weather["ghi"] = weather["ghi"].clip(lower=0)
        weather, step = _on_intervals(weather, site["instants"])
        _check_noon(weather["ghi"], step, site)
    total_kwh = weather["ghi"].sum() * (step / pd.Timedelta(hours=1)) / 1000
    missing = weather["ghi"].isna().sum()
    dates = "a typical year" if site["typical"] else f"{weather.index[0]:%Y-%m-%d} to {weather.index[-1]:%Y-%m-%d}"
    weather.attrs = {
        "typical_year": site["typical"],
        "step_minutes": step / pd.Timedelta(minutes=1),
        "summary": [
            f"{kind} at {site['latitude']:g}, {site['longitude']:g}, {weather.index.tz}; columns {', '.join(weather)}",
            f"{step / pd.Timedelta(minutes=1):g}-minute steps, {dates}; {missing} missing; {total_kwh:.0f} kWh/m²",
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
        if names & {"latitude", "lat"} and names & {"time zone", "timezone", "tz"}:
            return "SAM CSV", rows[index:]
    raise ValueError("this is not a TMY3, EPW, NSRDB or SAM CSV weather file: none of their headers is in it")


def _buffer(rows: Rows) -> io.StringIO:
    return io.StringIO("".join(",".join(row) + "\n" for row in rows))


def _is_typical(years: list[str]) -> bool:
    """A typical year is pieced together from months of different years, where a record moves on once a year."""
    numbers = np.array(years, dtype=float)
    return bool(
        np.count_nonzero(np.diff(numbers)) > len(years) / 8760 + 1 or np.abs(np.diff(numbers)).max(initial=0) > 1
    )


def _read_tmy3(iotools: Any, rows: Rows) -> Reading:
    """Each row is the mean of the hour that ends at its stamp."""
    wanted = ["Date (MM/DD/YYYY)", "Time (HH:MM)", "GHI (W/m^2)", "Dry-bulb (C)", "RHum (%)"]
    columns = [[cell.lower() for cell in rows[1]].index(name.lower()) for name in wanted]
    body = [[row[column] for column in columns] for row in rows[2:]]
    for row in body:
        date = re.fullmatch(r"(\d\d?)/(\d\d?)/\d+", row[0])
        time = re.fullmatch(r"(\d\d?):00(:00)?", row[1])
        if not (date and time):
            raise ValueError(f"{row[0]} {row[1]} is not MM/DD/YYYY and a whole hour")
        # Stamped at the hour's start in one year, pvlib's handling of 24:00 and leap days cannot move a row.
        row[:2] = f"{date[1]}/{date[2]}/{TYPICAL_YEAR}", f"{(int(time[1]) - 1) % 24:02}:00"
    data, site = iotools.read_tmy3(_buffer([rows[0], wanted, *body]))
    return data, {**site, "typical": True, "instants": False}


def _read_epw(iotools: Any, rows: Rows) -> Reading:
    """Rows are numbered by the hour's end, and pvlib stamps them with its start."""
    header = next(index for index, row in enumerate(rows) if row[0].upper() == "DATA PERIODS")
    body = [row[:35] + [""] * (35 - len(row)) for row in rows[header + 1 :]]
    per_hour = int(rows[header][2])
    typical = _is_typical([row[0] for row in body])
    body = [row for row in body if not (typical and (int(row[1]), int(row[2])) == (2, 29))]
    data, site = iotools.read_epw(_buffer([rows[0], *[["-"]] * 7, *body]), TYPICAL_YEAR if typical else None)
    data.index += pd.to_timedelta(
        data.groupby(level=0).cumcount().to_numpy() * (60 // per_hour) * (per_hour > 1), "min"
    )
    return data, {**site, "typical": typical, "instants": False}


def _read_sam(iotools: Any, rows: Rows) -> Reading:
    """With a Minute column each row is an instant; without, it is the mean of the hour that it begins."""
    fields = {name.lower(): value for name, value in zip(rows[0], rows[1], strict=False)}

    def field(*names: str) -> float:
        return float(next((fields[name] for name in names if name in fields), "nan"))

    zone_hours = field("time zone", "timezone", "tz")
    local_hours = field("local time zone", "time zone", "timezone", "tz")
    header = next(index for index in range(2, 5) if {"month", "mo"} & {cell.lower() for cell in rows[index]})
    labels = [re.sub(r"\s*[(\[].*", "", cell).lower() for cell in rows[header]]
    columns = {name: k for name, known in _SAM_COLUMNS.items() for k, label in enumerate(labels) if label in known}
    if absent := {"Year", "Month", "Day", "Hour", "GHI"} - set(columns):
        raise ValueError(f"it has no column for {', '.join(sorted(absent))}")
    table = pd.DataFrame([row for row in rows[header + 1 :] if row[columns["Month"]][:1].isdigit()])
    table = pd.DataFrame({"Minute": "0", **{name: table[column] for name, column in columns.items()}})
    if typical := _is_typical(table["Year"].tolist()):
        table = table[(table["Month"].astype(int) != 2) | (table["Day"].astype(int) != 29)].assign(
            Year=str(TYPICAL_YEAR)
        )
    # pvlib takes only whole-hour zones, so the true one is applied afterwards.
    names = ["Latitude", "Longitude", "Time Zone", "Local Time Zone", "Elevation"]
    values = [str(field("latitude", "lat")), str(field("longitude", "lon", "long", "lng")), "0", "0", "0"]
    data, site = iotools.read_nsrdb_psm4(_buffer([names, values, list(table), *table.fillna("").to_numpy().tolist()]))
    data.index = (data.index - pd.Timedelta(hours=zone_hours)).tz_convert(timezone(timedelta(hours=local_hours)))
    return data, {**site, "typical": typical, "instants": "Minute" in columns}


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


def _check_noon(ghi: pd.Series, step: pd.Timedelta, site: dict[str, Any]) -> None:
    """Refuse a file whose sun is not where its longitude and time zone put it."""
    centres = ghi.index + step / 2
    clear_sky = ghi.groupby(centres.hour + centres.minute / 60).quantile(0.9).dropna()
    if len(ghi) * step < pd.Timedelta(days=30) or not clear_sky.any():
        return
    seen = np.angle((clear_sky * np.exp(2j * np.pi * clear_sky.index / 24)).sum()) * 24 / (2 * np.pi)
    expected = 12 + ghi.index[0].utcoffset() / timedelta(hours=1) - site["longitude"] / 15
    if abs(error_hours := (seen - expected + 12) % 24 - 12) > _NOON_TOLERANCE_HOURS:
        raise ValueError(
            f"its sun peaks {error_hours:+.1f} h from solar noon; correct the time zone or longitude in its header"
        )
