"""The CSV of the European Commission's PVGIS: a typical year, or an hourly record."""

import re
from typing import Any

import pandas as pd

from batt_env.io.meters.tables.yearless import TYPICAL_YEAR
from batt_env.io.weather.rows import Reading, Rows

_NAMES = {"T2m": "temp_air", "RH": "relative_humidity"}
_IRRADIANCES = (("G(h)",), ("G(i)",), ("Gb(i)", "Gd(i)", "Gr(i)"))


def read_pvgis(_: Any, rows: Rows) -> Reading:
    """Each row is an instant in UTC. pvlib's own parser takes only a whole year that no spreadsheet has touched."""
    header = next((k for k, row in enumerate(rows[:40]) if row[0].lower() in ("time", "time(utc)")), None)
    if header is None:
        raise ValueError("it has no time column; download the hourly data or the typical year")
    above = [".".join(filter(None, row)).lower() for row in rows[:header]]

    def stated(name: str) -> float | None:
        numbers = (re.search(r":\s*(-?\d+(?:[. ]\d+)?)", line) for line in above if line.startswith(name))
        return next((float(found[1].replace(" ", ".")) for found in numbers if found), None)

    body = [row for row in rows[header + 1 :] if row[0][:1].isdigit()]
    table = pd.DataFrame(body).iloc[:, : len(rows[header])]
    table.columns = rows[header][: table.shape[1]]
    parts = next((list(names) for names in _IRRADIANCES if set(names) <= set(table)), None)
    if parts is None or (parts != ["G(h)"] and stated("slope") != 0):
        raise ValueError("it has no irradiance on the horizontal; download it again with a slope of 0")
    stamps = table.iloc[:, 0]
    if typical := any(line.startswith("month") for line in above):
        table = table[stamps.str[4:8] != "0229"]
        stamps = str(TYPICAL_YEAR) + table.iloc[:, 0].str[4:]
    data = table.rename(columns=_NAMES).assign(
        ghi=table[parts].apply(pd.to_numeric, errors="coerce").sum(axis=1, skipna=False)
    )
    times = pd.to_datetime(stamps, format="%Y%m%d:%H%M", utc=True, errors="coerce")
    if times.isna().any():
        raise ValueError(f"{stamps[times.isna()].iloc[0][:40]!r} is not a time such as 20180101:1300")
    data.index = pd.DatetimeIndex(times) + pd.Timedelta(seconds=round(3600 * (stated("irradiance time offset") or 0)))
    site = {name: stated(name) for name in ("latitude", "longitude")}
    if None in site.values():
        raise ValueError("it has no latitude and longitude")
    return data, {**site, "typical": typical, "instants": True, "is_utc": True}
