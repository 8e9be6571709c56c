"""Dates and times of day as people and spreadsheets write them."""

import calendar
import re
from datetime import date

import numpy as np
import pandas as pd

from batt_env.io.meters.options import MeterOptions
from batt_env.io.meters.yearless import TYPICAL_LEAP_YEAR, TYPICAL_YEAR

_CLOCK = re.compile(
    r"(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.? ?m\.?)?"
    r"\s*(?:(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?"
    r"|[a-z]{3,4}|(?:-|to) ?\d{1,2}:\d\d.*)\s*$",  # or a zone's name, or the interval's end
    re.IGNORECASE,
)
_CLOCK_BEGINS = re.compile(r"(?:(?<![\d:])\d{1,2}(?::\d\d| ?[ap]\.?m\b))", re.IGNORECASE)
_MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr) if name}


def split_stamps(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    cuts = [found.start() if (found := _CLOCK_BEGINS.search(cell)) else len(cell) for cell in cells]
    dates = [cell[:cut] for cell, cut in zip(cells, cuts, strict=True)]
    times = [cell[cut:] or "0:00" for cell, cut in zip(cells, cuts, strict=True)]
    return pd.Series(dates, cells.index, object), pd.Series(times, cells.index, object)


def _refuse(cells: pd.Series, cell: str, what: str) -> ValueError:
    return ValueError(f"line {cells.index[cells == cell][0]}: {cell.strip()[:40]!r} is not {what}")


def parse_times(cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Seconds after midnight, and the offset from UTC in seconds or NaN."""
    codes, texts = pd.factorize(cells)
    parsed = np.empty((len(texts), 2))
    for row, text in zip(parsed, texts, strict=True):
        if not (found := _CLOCK.match(text.strip())):
            raise _refuse(cells, text, "a time of day")
        hour = int(found["hour"])
        minute = int(found["minute"] or 0)
        half = (found["half"] or "").lower()
        if minute > 59 or hour * 60 + minute > (12 * 60 + 59 if half else 24 * 60):
            raise _refuse(cells, text, "a time of day")
        hour = hour % 12 + 12 * (half == "p") if half else hour
        offset = 3600 * int(found["zone_hours"] or 0) + 60 * int(found["zone_minutes"] or 0)
        row[0] = 3600 * hour + 60 * minute + float((found["second"] or "0").replace(",", "."))
        row[1] = (-offset if found["sign"] == "-" else offset) if found["sign"] or found["utc"] else np.nan
    return parsed[codes].T[0], parsed[codes].T[1]


def _date(text: str, order: str, default_year: int) -> date | None:
    month = next((_MONTHS[word[:3]] for word in re.findall("[a-z]+", text.lower()) if word[:3] in _MONTHS), None)
    fields = re.findall(r"\d+", text)
    if len(fields) == 1 and len(fields[0]) == 8:
        fields = [fields[0][:4], fields[0][4:6], fields[0][6:]]
    order = "ymd" if fields and len(fields[0]) == 4 else order
    order = order.replace("m", "") if month else order
    order = order.replace("y", "") if len(fields) == len(order) - 1 else order
    if len(fields) != len(order) or len(fields) + bool(month) < 2:
        return None
    numbers = {"y": default_year, "m": month or 0, **dict(zip(order, map(int, fields), strict=True))}
    year = numbers["y"] + (0 if numbers["y"] > 99 else 2000 if numbers["y"] < 70 else 1900)
    try:
        return date(year, numbers["m"], numbers["d"]) if 1900 <= year <= 2200 else None
    except (ValueError, OverflowError):
        return None


def parse_dates(cells: pd.Series, options: MeterOptions) -> tuple[np.ndarray, bool, list[str]]:
    """Each row's date, whether the file gives no year, and notes. The order that makes the days consecutive wins."""
    codes, texts = pd.factorize(cells)
    yearless = _date(texts[0], "mdy", 2000) != _date(texts[0], "mdy", 2004) or _date(texts[0], "dmy", 2000) != _date(
        texts[0], "dmy", 2004
    )
    leap = any(date(2000, 2, 29) in (_date(text, "mdy", 2000), _date(text, "dmy", 2000)) for text in texts)
    year = options.year or (TYPICAL_LEAP_YEAR if leap else TYPICAL_YEAR)
    orders = [options.date_order] if options.date_order else ["mdy", "dmy", "ymd"]
    readings = {order: [_date(text, order, year) for text in texts] for order in orders}
    valid = {tuple(days): order for order, days in reversed(readings.items()) if None not in days}
    if not valid:
        order, days = min(readings.items(), key=lambda item: item[1].count(None))
        raise _refuse(cells, texts[days.index(None)], f"a date like the others ({order}); --date-order sets the order")
    candidates = [(np.array(days, "datetime64[D]"), order) for days, order in valid.items()]
    consecutive = [int((np.diff(np.unique(days)).astype(int) == 1).sum()) for days, _ in candidates]
    if consecutive.count(max(consecutive)) > 1:
        raise ValueError(
            f"the date {texts[0].strip()!r} could be read in more than one order; give --date-order mdy, dmy or ymd"
        )
    chosen, order = candidates[int(np.argmax(consecutive))]
    notes = [f"dates were read as {order}, which makes the days consecutive"] if len(candidates) > 1 else []
    return chosen[codes], yearless, notes


def from_utc(stamps: pd.DatetimeIndex, options: MeterOptions) -> pd.DatetimeIndex:
    if not options.timezone:
        raise ValueError(
            "its times are in UTC, and a tariff follows the local clock; give --timezone, such as America/Denver or UTC"
        )
    return stamps.tz_localize("UTC").tz_convert(options.timezone).tz_localize(None)


def parse_counts(cells: pd.Series, options: MeterOptions) -> pd.DatetimeIndex | None:
    """Unix seconds or milliseconds, or a spreadsheet's days since 1900."""
    counts = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
    for low, high, unit in ((2e4, 8e4, "D"), (3e8, 5e9, "s"), (3e11, 5e12, "ms")):
        if low < counts.iloc[0] < high:
            if not (inside := counts.between(low, high)).all():
                raise _refuse(cells, cells[~inside].iloc[0], "a time like the others")
            stamps = pd.DatetimeIndex(pd.to_datetime(counts, unit=unit, origin="1899-12-30" if unit == "D" else "unix"))
            return stamps.round("s") if unit == "D" else from_utc(stamps, options)
    return None
