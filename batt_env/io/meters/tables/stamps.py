"""Which columns tell the time, and each row's time on the wall clock."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from batt_env.common.wording import counted
from batt_env.io.meters.options import MeterOptions
from batt_env.io.meters.readings import Stamps
from batt_env.io.meters.tables.dates import (
    MONTHS,
    from_utc,
    parse_between,
    parse_counts,
    parse_dates,
    parse_times,
    range_ends,
    range_starts,
    split_stamps,
)
from batt_env.io.meters.tables.numbered import interval_seconds, parse_numbered
from batt_env.io.meters.tables.odd_rows import midnight_ends_its_date, spans_many_intervals
from batt_env.io.meters.tables.table import Table
from batt_env.io.meters.tables.yearless import from_months, undated
from batt_env.io.meters.timeline import listed, on_wall_clock

ENDS = re.compile(r"(?<![a-z])(end(ing|s|e|time|date)?|to|until|bis|tot|til|fin|he)(?![a-z])", re.IGNORECASE)
_PARTS = {
    "year": "year|yr",
    "month": "month|mo",
    "day": "day",
    "hour": "(delivery |trading |opr )?(hour(?!ly).*|hr([ _]end(ing)?)?)|he|hora|heure|stunde|uur|ora|godzina",
    "minute": "minutes?|min",
    "period": "(settlement |trading )?(periodo?|interval|slot)( ?(no|number|index))?",
}
_COUNTED = re.compile(r"^(dat[eau]|time|epoch|unix|fecha)|timestamp|date.?time|(start|end) ?(date|time)")
_BOOKKEEPING = re.compile(r"revis|updat|modif|creat|publish|download|insert|version|received|processed|billing")
_SAMPLE_ROWS = 2000


class Clocks(NamedTuple):
    """Columns by what they hold. `counted` ones have a number for a date or a time."""

    datetimes: list[int]
    dates: list[int]
    times: list[int]
    counted: list[int]
    parts: dict[str, int]


def _not_the_clock(table: Table, names: list[str]) -> set[int]:
    """Dates of something else, such as a revision: by their names, or since they tell far fewer rows apart."""
    dated = {k for k, kind in enumerate(table.kinds) if kind.startswith("date")}
    aside = {k for k in dated if _BOOKKEEPING.search(names[k])}
    other_kinds = {kind for k, kind in enumerate(table.kinds) if k not in aside}
    has_hours = any(re.fullmatch(_PARTS[part], name) for part in ("hour", "period") for name in names)
    if not ("datetime" in other_kinds or ("date" in other_kinds and ("time" in other_kinds or has_hours))):
        aside = set()  # there is no other clock
    if len(rest := sorted(dated - aside)) < 2:
        return aside
    sample = table.cells.iloc[:_SAMPLE_ROWS]
    times = [k for k, kind in enumerate(table.kinds) if kind == "time"][:1]
    counts = {k: len(sample[[k, *times * (table.kinds[k] == "date")]].drop_duplicates()) for k in rest}
    return aside | {k for k in rest if table.kinds[k] == "datetime" and 2 * counts[k] < max(counts.values())}


def _unnamed_parts(table: Table) -> dict[str, int]:
    """With no header: a date, or its year, month and day, and then a count that rises by one."""
    sample = table.cells.iloc[:_SAMPLE_ROWS].apply(pd.to_numeric, errors="coerce")
    has_date = table.kinds[0] == "date"
    ranges = {} if has_date else {"year": (1900, 2200), "month": (1, 12), "day": (1, 31)}
    count = len(ranges) or 1
    if "number" not in table.kinds[count + 1 :] or (sample[count].diff() == 1).mean() <= 0.5:
        return {}
    if not all(sample[k].between(*span).all() for k, span in enumerate(ranges.values())):
        return {}
    return {part: k for k, part in enumerate(ranges)} | {"hour" if sample[count].max() <= 25 else "period": count}


def find_clocks(table: Table, names: list[str]) -> Clocks:
    aside = _not_the_clock(table, names)

    def of_kind(kind: str) -> list[int]:
        """Where a row has both ends of its interval, the start comes first."""
        columns = [k for k, each in enumerate(table.kinds) if each == kind and k not in aside]
        return sorted(columns, key=lambda k: (bool(ENDS.search(names[k])), "utc" in names[k], "duration" in names[k]))

    last_to_first = list(enumerate(names))[::-1]  # so that the first of a kind stays
    parts = {part: k for part, pattern in _PARTS.items() for k, name in last_to_first if re.fullmatch(pattern, name)}
    parts = parts if any(names) else _unnamed_parts(table)
    if "period" in parts and (table.kinds[parts["period"]] != "number" or table.cells[parts["period"]].nunique() < 23):
        del parts["period"]  # it names a tariff's period, or the interval's length
    numbers = [k for k in of_kind("number") if _COUNTED.search(names[k])]
    return Clocks(of_kind("datetime"), of_kind("date"), of_kind("time"), numbers, parts)


def read_stamps(table: Table, options: MeterOptions) -> tuple[Table, Stamps, set[int]]:
    """The table without its summary rows, the stamps, and the columns that tell the time."""
    names = [name.strip().lower() for name in table.names]
    clocks = find_clocks(table, names)
    used = {*clocks.datetimes, *clocks.dates, *clocks.times, *clocks.counted, *clocks.parts.values()}
    ends = _both_ends(table.cells, clocks)
    if ends and (is_summary := spans_many_intervals(*ends, options)).any():
        lines = listed(list(map(str, table.cells.index[is_summary])))
        note = f"left out {counted(is_summary.sum(), 'row')} spanning many intervals: line {lines}"
        table = table._replace(cells=table.cells[~is_summary], notes=[*table.notes, note])
    return table, _stamps(table.cells, names, clocks, options), used


def _both_ends(cells: pd.DataFrame, clocks: Clocks) -> tuple[pd.Series, pd.Series] | None:
    """The dates and times at which each row begins and ends, if it seems to give both."""
    if len(clocks.datetimes) > 1:
        return cells[clocks.datetimes[0]], cells[clocks.datetimes[1]]
    if len(clocks.dates) > 1 and len(clocks.times) > 1:
        starts, ends = (cells[clocks.dates[k]] + " " + cells[clocks.times[k]] for k in (0, 1))
        return starts, ends
    return range_ends(cells[clocks.datetimes[0]]) if clocks.datetimes else None


def _stamps(cells: pd.DataFrame, names: list[str], clocks: Clocks, options: MeterOptions) -> Stamps:
    parts = {part: cells[k].str.strip().str.removesuffix(".0") for part, k in clocks.parts.items()}
    numbered = list(clocks.counted)
    if clocks.datetimes:
        dates, times = split_stamps(cells[clocks.datetimes[0]])
        # A spreadsheet may add midnight to every date, beside the true times.
        if not (clocks.times or parts.keys() & {"hour", "period"}) or times.nunique() > 1:
            return _dated(dates, times, names[clocks.datetimes[0]], options)
    elif clocks.dates:
        dates = cells[clocks.dates[0]]
    elif {"month", "day"} <= parts.keys():
        dates = parts["month"] + "/" + parts["day"]
        dates = parts["year"] + "/" + dates if "year" in parts else dates
        options = options.replace(date_order="ymd" if "year" in parts else "mdy")
    elif numbered and (clocks.times or parts.keys() & {"hour", "period"} or _has_day_fractions(cells, numbered[1:])):
        dates = cells[numbered.pop(0)]
    elif numbered and (counts := parse_counts(cells[numbered[0]], options)) is not None:
        return Stamps(counts, bool(ENDS.search(names[numbered[0]])) or None, False, [])
    else:
        return _without_days(parts, cells[clocks.times[0]] if clocks.times else None, len(cells), options)
    if clocks.times:
        return _dated(dates, cells[clocks.times[0]].str.strip(), names[clocks.times[0]], options)
    if "period" in parts or ("hour" in parts and (parts["hour"] == "25").any()):
        return _by_period(dates, parts["period" if "period" in parts else "hour"], options)
    if "hour" in parts:
        times = parts["hour"] + ":" + (parts["minute"].str.zfill(2) if "minute" in parts else "00")
        return _dated(dates, times, names[clocks.parts["hour"]], options)
    if _has_day_fractions(cells, numbered):
        seconds = (parse_between(cells[numbered[0]], 0, 1, "a share of a day") * 86_400).round().astype(int)
        times = pd.Series([f"{each // 3600}:{each // 60 % 60:02}:{each % 60:02}" for each in seconds], cells.index)
        return _dated(dates, times, names[numbered[0]], options)
    raise ValueError(
        "it has dates but no times: too coarse for a demand charge, which needs readings at most an hour apart"
    )


def _has_day_fractions(cells: pd.DataFrame, numbered: list[int]) -> bool:
    """Whether the first of these columns holds times as a spreadsheet does."""
    return bool(numbered) and bool(cells[numbered[0]].iloc[:50].str.fullmatch(r"\s*(0([.,]\d+)?|1([.,]0+)?)\s*").all())


def _dated(dates: pd.Series, times: pd.Series, name: str, options: MeterOptions) -> Stamps:
    """`name` is that of the times' column."""
    starts = range_starts(times)
    days, typical, notes = parse_dates(dates, options)
    seconds, offset_seconds = parse_times(times if starts is None else starts)
    says_start = starts is not None or bool(re.search("start|begin|from", name))
    if not says_start and midnight_ends_its_date(days, seconds):
        seconds = np.where(seconds == 0, 86_400, seconds)
    stamps = pd.DatetimeIndex(days + (seconds * 1000).round().astype("timedelta64[ms]"))
    if "utc" in name or "gmt" in name:
        offset_seconds = np.nan_to_num(offset_seconds)
    if (offset_seconds == 0).all() or (options.timezone and np.isfinite(offset_seconds).all()):
        stamps = from_utc(stamps - pd.to_timedelta(offset_seconds, "s"), options)
    if starts is None and (ENDS.search(name) or (seconds.max() == 86_400 and seconds.min() > 0)):
        return Stamps(stamps, True, typical, notes)
    return Stamps(stamps, False if says_start else None, typical, notes)


def _by_period(dates: pd.Series, periods: pd.Series, options: MeterOptions) -> Stamps:
    """Each day's intervals are numbered, straight through any clock change."""
    numbers, _ = parse_numbered(periods)
    numbers = numbers - min(numbers.min(), 1)
    days, typical, notes = parse_dates(dates, options)
    step_seconds = interval_seconds(days, numbers)
    timezone = None if typical else options.timezone
    return Stamps(on_wall_clock(days, numbers * step_seconds, step_seconds, days, timezone), False, typical, notes)


def _without_days(parts: dict[str, pd.Series], times: pd.Series | None, rows: int, options: MeterOptions) -> Stamps:
    if "month" not in parts:
        return Stamps(undated(rows, options), False, True, [])
    numbered = parts["month"].map(lambda cell: str(MONTHS.get(cell[:3].lower(), cell)))
    months = parse_between(numbered, 1, 12, "a month")
    hours = None
    if times is not None:
        hours = parse_times(times)[0] // 3600
    elif "hour" in parts and (counts := parse_between(parts["hour"], 0, 8784, "an hour")).max() <= 24:
        hours = counts
    year = int(parse_between(parts["year"], 1900, 2200, "a year")[0]) if "year" in parts else None
    return Stamps(from_months(months, hours, year or options.year), False, year is None, [])
