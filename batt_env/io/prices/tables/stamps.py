"""Each row's time, and what the file says of its clock and of its intervals."""

import numpy as np
import pandas as pd

from batt_env.io.meters.options import MeterOptions
from batt_env.io.meters.tables.dates import parse_counts, parse_dates, parse_times, range_starts, split_stamps
from batt_env.io.meters.tables.odd_rows import midnight_ends_its_date
from batt_env.io.meters.tables.stamps import Clocks, find_clocks
from batt_env.io.meters.tables.table import Table, kind_of
from batt_env.io.prices.clocks import DAY_SECONDS, HOUR_SECONDS, Stamps, as_seconds, clock_named, marks_ends
from batt_env.io.prices.options import DateOrder, PriceOptions
from batt_env.io.prices.tables.layout import Layout
from batt_env.io.prices.tables.numbered import numbered_stamps
from batt_env.io.prices.tables.table import column_named
from batt_env.io.prices.units import words_in

_CLOCK_LETTERS = r"(?i)(?<![a-z])([a-z]{3,4})\)?\s*$"
_SUMMER_LETTERS = r"(?i)[cew]est|mesz|bst|\w+dt"
_UNIX_SECONDS_FROM = 3e8
_WHOLE_HOUR = r"\s*(0?[1-9]|[12]\d)(:00)+[xX*]?\s*"
_NO_TIMES = "its rows have dates, but no times of day or numbered hours; it takes hourly or shorter prices"


def clock_columns(table: Table) -> Clocks:
    """Or the cause why it has none. Hours ending 01:00 to 24:00 are numbers, since they too may count to 23 or 25."""
    clocks = find_clocks(table, [" ".join(words_in(name)) for name in table.names])
    if not (clocks.datetimes or clocks.dates or clocks.counted or {"year", "month", "day"} <= clocks.parts.keys()):
        if sum(kind_of(name) == "date" for name in table.names) > 1:
            raise ValueError("it has a column for each day, which is not read; give each day or interval a row")
        raise ValueError("its rows have no dates with their year, and each price needs one")
    if not (clocks.datetimes or clocks.times or clocks.counted or clocks.parts.keys() & {"hour", "period"}):
        raise ValueError(_NO_TIMES)
    hours = clocks.parts.get("hour")
    if clocks.times == [hours] and table.cells[hours].str.fullmatch(_WHOLE_HOUR).all():
        return clocks._replace(times=[]) if marks_ends(table.names[clocks.times[0]]) else clocks
    return clocks


def read_price_stamps(layout: Layout, is_priced: np.ndarray, options: PriceOptions) -> tuple[Stamps, np.ndarray]:
    """The stamps, and which rows they are for. Notes go to the table's."""
    table = layout.table
    clocks = clock_columns(table)
    every_row = np.ones(len(is_priced), bool)
    numbers = next((clocks.parts[part] for part in ("period", "hour") if part in clocks.parts), None)
    if clocks.datetimes:
        column = _telling_column(table, clocks.datetimes, options)
        dates, times = split_stamps(table.cells[column])
        # A spreadsheet may add midnight to every date, beside the true times.
        if times.nunique() > 1 or not (clocks.times or numbers is not None):
            return _dated(layout, dates, times, column, clocks.datetimes, options), every_row
    if (dates := _dates(table, clocks)) is not None and clocks.times:
        column = _telling_column(table, clocks.times, options)
        return _dated(layout, dates, table.cells[column].str.strip(), column, clocks.times, options), every_row
    if dates is not None and numbers is not None:
        if (times := _times_of_parts(table, clocks)) is not None:
            return _dated(layout, dates, times, numbers, [], options), every_row
        days = _read_days(table, dates, layout.date_order, options)
        return numbered_stamps(layout, clocks, days, is_priced, options), is_priced
    return _counted(table, clocks), every_row


def _dates(table: Table, clocks: Clocks) -> pd.Series | None:
    if clocks.datetimes:
        return split_stamps(table.cells[clocks.datetimes[0]])[0]
    if clocks.dates:
        return table.cells[clocks.dates[0]]
    if {"year", "month", "day"} <= clocks.parts.keys():
        year, month, day = (table.cells[clocks.parts[part]].str.removesuffix(".0") for part in ("year", "month", "day"))
        return year + "/" + month + "/" + day
    return table.cells[clocks.counted[0]] if clocks.counted else None


def _times_of_parts(table: Table, clocks: Clocks) -> pd.Series | None:
    """An hour is read off a clock, and not counted, if it has its minute beside it or can end at 0."""
    if "period" in clocks.parts:
        return None
    parts = {part: table.cells[k].str.strip().str.removesuffix(".0") for part, k in clocks.parts.items()}
    if "minute" in parts:
        return parts["hour"] + ":" + parts["minute"].str.zfill(2)
    ends_at_zero = marks_ends(table.names[clocks.parts["hour"]]) and parts["hour"].isin(("0", "00")).any()
    return parts["hour"] + ":00" if ends_at_zero else None


def _telling_column(table: Table, columns: list[int], options: PriceOptions) -> int:
    """One that itself says which end of the interval it marks, if any does. Its neighbour's name proves nothing."""
    # A time in UTC can be moved to any zone, as a local one of no named zone cannot.
    wants_utc = bool(options.timezone) and options.clock in (None, "UTC")

    def rank(column: int) -> tuple[bool, ...]:
        name = table.names[column]
        is_in_utc = clock_named(name) == "UTC"
        is_silent = marks_ends(name) is None and not options.stamps
        is_other_end = bool(marks_ends(name)) != (options.stamps == "end")
        return is_in_utc and not wants_utc, is_silent, is_other_end, not is_in_utc

    chosen = min(columns, key=rank)
    telling = [k for k in columns if marks_ends(table.names[k]) is not None]
    if telling and chosen not in telling and not options.stamps:
        raise ValueError(
            f"{table.name_of(chosen)!r} could mark either end of its interval; give --price-stamps start or end, or "
            f"--timezone alone to read {table.name_of(telling[0])!r}"
        )
    return chosen


def _read_days(table: Table, dates: pd.Series, usual_order: DateOrder | None, options: PriceOptions) -> np.ndarray:
    """`usual_order` is that of the publisher's dates."""
    if usual_order and not options.date_order and (days := _in_usual_order(dates, usual_order)) is not None:
        return days
    days, is_yearless, notes = parse_dates(dates, MeterOptions(date_order=options.date_order))
    if is_yearless:
        raise ValueError("its dates have no year")
    table.notes.extend(notes)
    return days


def _in_usual_order(dates: pd.Series, order: DateOrder) -> np.ndarray | None:
    """None if a spreadsheet seems to have written them in another."""
    try:
        days, is_yearless, _ = parse_dates(dates, MeterOptions(date_order=order))
    except ValueError:
        return None
    days_apart = np.diff(np.unique(days)).astype(int)
    return None if is_yearless or (days_apart.size and days_apart.min() >= 28) else days


def _dated(
    layout: Layout, dates: pd.Series, times: pd.Series, column: int, others: list[int], options: PriceOptions
) -> Stamps:
    """`times` are from the `column`. If they are starts, one of the `others` may tell how long each interval is."""
    table = layout.table
    days = _read_days(table, dates, layout.date_order, options)
    name = table.names[column]
    mark_ends = marks_ends(name)
    ends = None
    if (starts := range_starts(times)) is not None:
        ends = pd.Series([whole[len(start) :] for whole, start in zip(times, starts, strict=True)], dtype=object)
        times, mark_ends = starts, False
    elif mark_ends is False:
        alike = (k for k in others if clock_named(table.names[k]) == clock_named(name))
        ends = next((table.cells[k] for k in alike if marks_ends(table.names[k])), None)
    seconds, offset_seconds = parse_times(times)
    if np.isfinite(offset_seconds).any() and (lacking := times.index[np.isnan(offset_seconds)]).size:
        raise ValueError(f"line {lacking[0]}: its time has no offset from UTC, as others have")
    if mark_ends is not False and midnight_ends_its_date(days, seconds):
        seconds = np.where(seconds == 0, DAY_SECONDS, seconds)
    if mark_ends is None and seconds.max() == DAY_SECONDS and seconds.min() > 0:
        mark_ends = True
    stamps = Stamps.at(as_seconds(days) + seconds.round())._replace(offset_seconds=offset_seconds, mark_ends=mark_ends)
    if ends is not None:
        stamps = stamps._replace(length_seconds=_stated_lengths(seconds, ends))
    return stamps if stamps.has_offsets else _with_clock(stamps, table, name, times, options)


def _stated_lengths(start_seconds: np.ndarray, ends: pd.Series) -> np.ndarray:
    """From the minutes alone: at a clock change the end's hour jumps, and SMARD gets its date wrong."""
    end_minutes = ends.str.extract(r"\d:(\d\d)", expand=False).astype(float).to_numpy()
    lengths = HOUR_SECONDS - (start_seconds - 60 * end_minutes) % HOUR_SECONDS
    return np.where(HOUR_SECONDS % lengths == 0, lengths, np.nan)


def _with_clock(stamps: Stamps, table: Table, name: str, times: pd.Series, options: PriceOptions) -> Stamps:
    """Letters such as CEST stand in the column's `name`, after its `times`, or in a column of their own."""
    own_column = column_named(table, "timezone|tz|zeitzone")
    codes, texts = pd.factorize(times if own_column is None else table.cells[own_column])
    letters = pd.Series(texts, dtype=object).str.extract(_CLOCK_LETTERS, expand=False).fillna("")
    is_summer = letters.str.fullmatch(_SUMMER_LETTERS).to_numpy(bool)
    if is_summer.any():
        stamps = stamps._replace(second_pass=np.where(letters == "", np.nan, ~is_summer)[codes])
    if options.clock:
        return stamps
    used = " ".join(letters.unique()).strip()
    clock = clock_named(f"{name} {used}")
    if used and not clock and options.timezone:
        raise ValueError(f"the clock {used[:40]!r} is not known; name its time zone with --price-clock")
    return stamps._replace(clock=clock)


def _counted(table: Table, clocks: Clocks) -> Stamps:
    """Unix time, or a spreadsheet's days."""
    for column in clocks.counted[:1]:
        cells, name = table.cells[column], table.names[column]
        if (times := parse_counts(cells, MeterOptions(timezone="UTC"))) is not None:
            clock = "UTC" if float(cells.iloc[0].replace(",", ".")) > _UNIX_SECONDS_FROM else clock_named(name)
            return Stamps.at(as_seconds(times))._replace(clock=clock, mark_ends=marks_ends(name))
    raise ValueError(_NO_TIMES)
