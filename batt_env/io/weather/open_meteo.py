"""The CSV of Open-Meteo."""

import re
from datetime import timedelta, timezone
from typing import Any

import pandas as pd

from batt_env.io.weather.rows import Reading, Rows

_MEANS = "shortwave_radiation"
_INSTANTS = "shortwave_radiation_instant"
_NAMES = {"temperature_2m": "temp_air", "relative_humidity_2m": "relative_humidity", _MEANS: "ghi"}


def read_open_meteo(_: Any, rows: Rows) -> Reading:
    """Sunshine is the mean of the interval that ends at its stamp. One offset holds all year, even a summer's."""
    site = dict(zip(map(str.lower, rows[0]), rows[1], strict=False))
    headers = [k for k, row in enumerate(rows) if "time" in map(str.lower, row[:2])]
    if headers[:1] != [2]:
        raise ValueError("it must hold one location")
    tables = (_table(rows[first:end]) for first, end in zip(headers, [*headers[1:], None], strict=True))
    table = max((each for each in tables if {_MEANS, _INSTANTS} & set(each)), key=len, default=None)
    if table is None:
        raise ValueError(f"it has no hourly {_MEANS}; download it again with that")
    offset = timedelta(seconds=float(site["utc_offset_seconds"]))
    times = _in_utc(table.pop("time"), offset)
    data = table.set_axis(pd.DatetimeIndex(times).tz_localize("UTC"))
    if is_mean := _MEANS in data:
        data.index -= times.diff().mode()[0]
    data = data.rename(columns=_NAMES if is_mean else _NAMES | {_INSTANTS: "ghi"})
    year = data.index[0].year
    standard = min(pd.Timestamp(year, month, 1, tz=site["timezone"]).utcoffset() for month in (1, 7))
    return data.tz_convert(timezone(standard)), {
        "latitude": float(site["latitude"]),
        "longitude": float(site["longitude"]),
        "typical": False,
        "instants": not is_mean,
        "is_utc": site["timezone"] in ("GMT", "UTC"),
    }


def _in_utc(stamps: pd.Series, offset: timedelta) -> pd.Series:
    if stamps.str.isdecimal().all():
        return pd.to_datetime(stamps.astype(int), unit="s")
    times = pd.to_datetime(stamps, format="ISO8601", errors="coerce")
    if times.isna().any():
        raise ValueError(f"{stamps[times.isna()].iloc[0][:40]!r} is not a time such as 2024-07-08T13:00")
    return times - offset


def _table(rows: Rows) -> pd.DataFrame:
    """Columns are named without their units, and temperatures are in °C."""
    header = [name.lower() for name in rows[0]]
    body = [row for row in rows[1:] if row[0][:1].isdigit()]
    table = pd.DataFrame(body).reindex(columns=range(len(header)))
    for index, name in enumerate(header):
        if name.endswith("f)"):
            table[index] = (pd.to_numeric(table[index], errors="coerce") - 32) / 1.8
    return table.set_axis([re.sub(r"\s*\(.*", "", name) for name in header], axis=1)
