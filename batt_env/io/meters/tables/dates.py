"""Dates and times of day as people and spreadsheets write them."""

import calendar
import re
from datetime import date

import numpy as np
import pandas as pd

from batt_env.io.meters.options import MeterOptions
from batt_env.io.meters.tables.yearless import TYPICAL_LEAP_YEAR, in_typical_years

_CLOCK = re.compile(
    r"(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.? ?m\.?)?"
    r"\s*(?:(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?"
    r"|\(?[a-z]{3,4}(?:/[a-z]{3,4})?\)?)\s*$",  # or a zone's name
    re.IGNORECASE,
)
_CLOCK_BEGINS = re.compile(r"(?:(?<![\d:])\d{1,2}(?::\d\d| ?[ap]\.?m\b))", re.IGNORECASE)
# What stands between an interval's two ends. A bare dash between two short times could also begin an offset.
_UNTIL = re.compile(r"\s(?:to|until|bis|tot|au?|à|-)\s|\s*[–—]\s*|\s*(?:/|-|to)\s*(?=\d{1,4}[-./]\d)|\s*to\s*", re.I)
_DASHED_TIMES = re.compile(r"\d{1,2}:\d\d(?::\d\d)?(?: ?[ap]\.?m\.?)?(?=\s*-\s*\d{1,2}:\d\d)", re.IGNORECASE)
_MOST_OFFSETS = 3
_SPREADSHEET_DAYS = (2e4, 8e4)
_SPREADSHEET_EPOCH = "1899-12-30"
MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr) if name}


def split_stamps(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    cuts = [found.start() if (found := _CLOCK_BEGINS.search(cell)) else len(cell) for cell in cells]
    dates = [cell[:cut] for cell, cut in zip(cells, cuts, strict=True)]
    times = [cell[cut:] or "0:00" for cell, cut in zip(cells, cuts, strict=True)]
    return pd.Series(dates, cells.index, object), pd.Series(times, cells.index, object)


def range_starts(times: pd.Series) -> pd.Series | None:
    """If these are ranges, from a time of day to the interval's end, their first times."""
    sample = times.iloc[:100].tolist()
    if all(_UNTIL.search(cell) for cell in sample):
        return times.str.replace(f"(?:{_UNTIL.pattern}).*", "", regex=True, flags=re.IGNORECASE)
    ends = {cell.rpartition("-")[2] for cell in sample if _DASHED_TIMES.match(cell.strip())}
    if len(ends) > _MOST_OFFSETS or len(ends) == len(sample):
        return times.str.replace(r"\s*-.*", "", regex=True)
    return None


def range_ends(cells: pd.Series) -> tuple[pd.Series, pd.Series] | None:
    """If these are ranges with a date and time at each end, those two."""
    if not _CLOCK_BEGINS.search(_halves(cells.iloc[0])[1], 1):
        return None
    pairs = pd.DataFrame(map(_halves, cells), cells.index, dtype=object)
    return pairs[0], pairs[1]


def _halves(cell: str) -> tuple[str, str]:
    clock = _CLOCK_BEGINS.search(cell)
    until = clock and _UNTIL.search(cell, clock.end())
    return (cell[: until.start()], cell[until.end() :]) if until else (cell, "")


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
    month = next((MONTHS[word[:3]] for word in re.findall("[a-z]+", text.lower()) if word[:3] in MONTHS), None)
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
    if _SPREADSHEET_DAYS[0] < pd.to_numeric(texts[0].strip().replace(",", "."), errors="coerce") < _SPREADSHEET_DAYS[1]:
        return _counts(cells, *_SPREADSHEET_DAYS, "D").to_numpy("datetime64[D]"), False, []
    yearless = any(_date(texts[0], order, 2000) != _date(texts[0], order, 2004) for order in ("mdy", "dmy"))
    orders = [options.date_order] if options.date_order else ["mdy", "dmy", "ymd"]
    readings = {order: [_date(text, order, TYPICAL_LEAP_YEAR) for text in texts] for order in orders}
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
    return in_typical_years(chosen[codes], options.year) if yearless else chosen[codes], yearless, notes


def from_utc(stamps: pd.DatetimeIndex, options: MeterOptions) -> pd.DatetimeIndex:
    if not options.timezone:
        raise ValueError(
            "its times are in UTC, and a tariff follows the local clock; give --timezone, such as America/Denver or UTC"
        )
    return stamps.tz_localize("UTC").tz_convert(options.timezone).tz_localize(None)


def parse_counts(cells: pd.Series, options: MeterOptions) -> pd.DatetimeIndex | None:
    """Unix seconds or milliseconds, or a spreadsheet's days since 1900."""
    first = pd.to_numeric(cells.iloc[0].strip().replace(",", "."), errors="coerce")
    for low, high, unit in ((*_SPREADSHEET_DAYS, "D"), (3e8, 5e9, "s"), (3e11, 5e12, "ms")):
        if low < first < high:
            stamps = _counts(cells, low, high, unit)
            return stamps if unit == "D" else from_utc(stamps, options)
    return None


def parse_between(cells: pd.Series, low: float, high: float, what: str) -> np.ndarray:
    numbers = pd.to_numeric(cells.str.strip().str.replace(",", "."), errors="coerce")
    if not (inside := numbers.between(low, high)).all():
        raise _refuse(cells, cells[~inside].iloc[0], what)
    return numbers.to_numpy(float)


def _counts(cells: pd.Series, low: float, high: float, unit: str) -> pd.DatetimeIndex:
    counts = parse_between(cells, low, high, "a time like the others")
    stamps = pd.DatetimeIndex(pd.to_datetime(counts, unit=unit, origin=_SPREADSHEET_EPOCH if unit == "D" else "unix"))
    return stamps.round("s") if unit == "D" else stamps
