"""NEM12, the interval data of Australia's electricity market, through nemreader."""

import csv
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from batt_env.io.meters.formats.channels import Channel, channel_readings
from batt_env.io.meters.options import MeterOptions, Role
from batt_env.io.meters.readings import Readings
from batt_env.io.meters.tables.dates import from_utc
from batt_env.io.meters.units import UNITS, is_energy
from batt_env.io.text import find_delimiter, needing_data_extra

_BEGINS = re.compile(r'\s*"?(100"?[,;\t] *"?NEM1[23]|200"?[,;\t][^\n]*\n"?300"?[,;\t])', re.IGNORECASE)
_ROLES: dict[str, Role] = {"E": "import", "B": "export"}  # by the first letter of a channel's suffix
_FIELDS_AFTER_READINGS = 5
_MARKET_HOURS = 10  # ahead of UTC, all year
_WESTERN_MARKET_HOURS = 8

Row = list[str]


def is_nem(text: str) -> bool:
    return bool(_BEGINS.match(text))


def read_nem12(text: str, options: MeterOptions) -> Readings:
    if "NEM13" in text[:40].upper():
        raise ValueError("NEM13 holds meter reads months apart: too coarse for a demand charge; ask for NEM12")
    days: dict[tuple[str, str], list[tuple[np.ndarray, ...]]] = {}
    for line, details, records in _days(text):
        unit = details[7].lower()
        is_import_or_export = details[4][:1].upper() in _ROLES
        if is_import_or_export and unit not in UNITS and "va" not in unit:
            raise ValueError(f"line {line}: its channel {details[4][:20]} is in {details[7][:20]!r}, which is no unit")
        if is_import_or_export and is_energy(unit):
            starts, lengths, values = _day(line, details, records)
            day = (starts, lengths, values * UNITS[unit].size, np.full(len(starts), line))
            days.setdefault((details[1], details[4]), []).append(day)
    channels = [
        Channel(meter, suffix, _ROLES[suffix[0].upper()], *map(np.concatenate, zip(*found, strict=True)))
        for (meter, suffix), found in days.items()
    ]
    if not options.timezone:
        notes = ["its times are market time, with no daylight saving; --timezone moves them to the local clock"]
        readings = channel_readings(channels, options, lambda times: times, notes)
        return readings._replace(stamps=readings.stamps._replace(may_change_clocks=False))
    ahead = pd.Timedelta(hours=_WESTERN_MARKET_HOURS if options.timezone == "Australia/Perth" else _MARKET_HOURS)
    return channel_readings(channels, options, lambda times: from_utc(times - ahead, options), [])


def _days(text: str) -> Iterator[tuple[int, Row, list[Row]]]:
    """Each day's line, its channel's record, and its own records. A day at a time keeps memory small."""
    lines = text.split("\n")
    details: Row = []
    day = None
    for line, row in enumerate(csv.reader(lines, delimiter=find_delimiter(lines[:20]) or ","), 1):
        row = [cell.strip() for cell in row] or [""]
        if day and row[0] in ("200", "300"):
            yield day
            day = None
        if row[0] == "200" and len(row) > 8:
            details = row
        elif row[0] == "300" and details:
            day = (line, details, [row])
        elif row[0] == "400" and day:
            day[2].append(row)
        elif any(row) and row[0] not in ("100", "500", "900"):
            raise ValueError(f"line {line} is not a NEM12 record in its place: {','.join(row)[:40]!r}")
    if day:
        yield day


def _day(line: int, details: Row, records: list[Row]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Starts and lengths in seconds, and readings."""
    with needing_data_extra("NEM12 files"):
        from nemreader.nem_reader import parse_nem12_rows
    if details[8].lstrip("0") not in ("1", "5", "10", "15", "30", "60"):
        raise ValueError(f"line {line}: its channel's intervals cannot be {details[8][:20]!r} minutes long")
    minutes = int(details[8])
    count = 1440 // minutes
    day, *events = records
    # nemreader would skip a short row, and read a long one or a word with no more than a log entry.
    numbers = [cell.replace(",", ".") for cell in day[2 : 2 + count]]
    quality = "".join(day[2 + count : 3 + count])
    if not (
        quality[:1].isalpha() and all(re.fullmatch(r"(-?\d*\.?\d+(e-?\d+)?)?", each, re.I) for each in set(numbers))
    ):
        raise ValueError(f"line {line} does not hold {count} readings and then a quality flag")
    padded = [*day[:2], *numbers, *day[2 + count :], *[""] * _FIELDS_AFTER_READINGS]
    try:
        readings = parse_nem12_rows([details, padded, *events, ["900"]]).readings[details[1]][details[4]]
    except ValueError:
        raise ValueError(f"line {line} has no date such as 20230710, or the records after it are damaged") from None
    values = np.array([None if each.quality_method == "N" else each.read_value for each in readings], float)
    starts = np.datetime64(readings[0].t_start, "s").astype(np.int64) + 60 * minutes * np.arange(count)
    return starts, np.full(count, 60 * minutes), values
