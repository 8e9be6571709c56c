"""Each row's time on the wall clock."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from batt_env.io.meters.dates import from_utc, parse_counts, parse_dates, parse_times, split_stamps
from batt_env.io.meters.options import MeterOptions
from batt_env.io.meters.table import Table
from batt_env.io.meters.yearless import undated

_ENDS = re.compile(r"(?<![a-z])(end(ing|s|e|time|date)?|to|until|bis|he)(?![a-z])", re.IGNORECASE)
_PARTS = {"year": "year|yr", "month": "month|mo", "day": "day", "hour": "hour.*|hr|he", "minute": "minutes?|min"}


class Stamps(NamedTuple):
    times: pd.DatetimeIndex
    columns: set[int]
    mark_ends: bool | None  # None where the file does not say
    typical_year: bool
    notes: list[str]


def read_stamps(table: Table, options: MeterOptions) -> Stamps:
    names = [name.strip().lower() for name in table.names]
    cells = table.cells
    clocks = {kind: [k for k, each in enumerate(table.kinds) if each == kind] for kind in ("datetime", "date", "time")}
    for columns in clocks.values():  # where a row has both ends of its interval, take the start
        columns.sort(key=lambda k: (bool(_ENDS.search(names[k])), "utc" in names[k], "duration" in names[k]))
    parts = {part: k for part, pattern in _PARTS.items() for k, name in enumerate(names) if re.fullmatch(pattern, name)}
    counted = [
        k
        for k, name in enumerate(names)
        if table.kinds[k] == "number" and re.search(r"^(date|time|epoch|unix)|timestamp", name)
    ]
    cells = cells.copy()
    for k in parts.values():
        cells[k] = cells[k].str.strip().str.removesuffix(".0")
    used = {*parts.values(), *counted, *(k for columns in clocks.values() for k in columns)}
    if len(clocks["time"]) > 3 or sum(bool(re.fullmatch(r"\d\d?:\d\d.*", name)) for name in names) > 3:
        raise ValueError("it has a column for each time of day; save it with one row for each interval")
    if clocks["datetime"]:
        column = clocks["datetime"][0]
        dates, times = split_stamps(cells[column])
    elif clocks["date"] or {"month", "day"} <= set(parts) or (counted and (clocks["time"] or "hour" in parts)):
        if clocks["date"] or counted:
            dates = cells[(clocks["date"] or counted)[0]]
        else:
            dates = cells[parts["month"]] + "/" + cells[parts["day"]]
            dates = cells[parts["year"]] + "/" + dates if "year" in parts else dates
            options = options.replace(date_order="ymd" if "year" in parts else "mdy")
        column = (clocks["time"] or [parts.get("hour", -1)])[0]
        if column < 0:
            raise ValueError(
                "it has dates but no times: too coarse for a demand charge, which needs readings at most an hour apart"
            )
        times = cells[column].str.strip()
        if not clocks["time"]:
            times = times + ":" + (cells[parts["minute"]].str.zfill(2) if "minute" in parts else "00")
    elif counted and (stamps := parse_counts(cells[counted[0]], options)) is not None:
        return Stamps(stamps, used, bool(_ENDS.search(names[counted[0]])) or None, False, [])
    else:
        return Stamps(undated(len(cells), options), used, False, True, [])
    days, typical, notes = parse_dates(dates, options)
    seconds, offset_seconds = parse_times(times)
    stamps = pd.DatetimeIndex(days + (seconds * 1000).round().astype("timedelta64[ms]"))
    if "utc" in names[column] or "gmt" in names[column]:
        offset_seconds = np.nan_to_num(offset_seconds)
    if (offset_seconds == 0).all() or (options.timezone and np.isfinite(offset_seconds).all()):
        stamps = from_utc(stamps - pd.to_timedelta(offset_seconds, "s"), options)
    says_end = bool(_ENDS.search(names[column])) or (seconds.max() == 86400 and seconds.min() > 0)
    return Stamps(
        stamps,
        used,
        True if says_end else False if re.search("start|begin|from", names[column]) else None,
        typical,
        notes,
    )
