"""NREL's typical meteorological year."""

import re
from typing import Any

from batt_env.io.meters.tables.yearless import TYPICAL_YEAR
from batt_env.io.weather.rows import Reading, Rows, as_buffer


def read_tmy3(iotools: Any, rows: Rows) -> Reading:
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
    data, site = iotools.read_tmy3(as_buffer([rows[0], wanted, *body]))
    return data, {**site, "typical": True, "instants": False}
