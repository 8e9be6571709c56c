"""The CSV of NREL's System Advisor Model and of the NSRDB."""

import re
from datetime import timedelta, timezone
from typing import Any

import pandas as pd

from batt_env.io.meters.tables.yearless import TYPICAL_YEAR
from batt_env.io.weather.rows import Reading, Rows, as_buffer, is_typical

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


def read_sam(iotools: Any, rows: Rows) -> Reading:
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
    if typical := is_typical(table["Year"].tolist()):
        table = table[(table["Month"].astype(int) != 2) | (table["Day"].astype(int) != 29)].assign(
            Year=str(TYPICAL_YEAR)
        )
    # pvlib takes only whole-hour zones, so the true one is applied afterwards.
    names = ["Latitude", "Longitude", "Time Zone", "Local Time Zone", "Elevation"]
    values = [str(field("latitude", "lat")), str(field("longitude", "lon", "long", "lng")), "0", "0", "0"]
    data, site = iotools.read_nsrdb_psm4(as_buffer([names, values, list(table), *table.fillna("").to_numpy().tolist()]))
    data.index = (data.index - pd.Timedelta(hours=zone_hours)).tz_convert(timezone(timedelta(hours=local_hours)))
    return data, {**site, "typical": typical, "instants": "Minute" in columns}
