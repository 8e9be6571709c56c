"""EnergyPlus weather."""

import re
from typing import Any

import pandas as pd

from batt_env.io.meters.tables.yearless import TYPICAL_YEAR
from batt_env.io.weather.rows import Reading, Rows, as_buffer, is_typical


def read_epw(iotools: Any, rows: Rows) -> Reading:
    """Rows are numbered by the hour's end, and pvlib stamps them with its start."""
    header = next(index for index, row in enumerate(rows) if row[0].upper() == "DATA PERIODS")
    body = [row[:35] + [""] * (35 - len(row)) for row in rows[header + 1 :]]
    per_hour = int(rows[header][2])
    typical = is_typical([row[0] for row in body])
    body = [row for row in body if not (typical and (int(row[1]), int(row[2])) == (2, 29))]
    data, site = iotools.read_epw(as_buffer([rows[0], *[["-"]] * 7, *body]), TYPICAL_YEAR if typical else None)
    data.index += pd.to_timedelta(
        data.groupby(level=0).cumcount().to_numpy() * (60 // per_hour) * (per_hour > 1), "min"
    )
    header_text = " ".join(cell for row in rows[:header] for cell in row)
    offset = re.search(r"Irradiance Time Offset \(h\): *(-?\d+(?:[. ]\d+)?)", header_text, re.IGNORECASE)
    if not (offset or "ECMWF/ERA" in rows[0]):
        return data, {**site, "typical": typical, "instants": False}
    # PVGIS: each row is an instant in UTC, so long after its hour's end, though the header names the local zone.
    offset_hours = float(offset[1].replace(" ", ".")) if offset else -1.0
    after_start = pd.Timedelta(seconds=round(3600 * (1 + offset_hours)))
    data.index = (data.index.tz_localize(None) + after_start).tz_localize("UTC").tz_convert(data.index.tz)
    return data, {**site, "typical": typical, "instants": True}
