"""Each row's time, and what the file says of its clock and of its intervals."""

import re

import numpy as np
import pandas as pd

from batt_env.io.meters.options import MeterOptions
from batt_env.io.meters.tables.dates import parse_counts, parse_dates, parse_times, range_starts, split_stamps
from batt_env.io.meters.tables.odd_rows import midnight_ends_its_date
from batt_env.io.meters.tables.stamps import ENDS, Clocks, find_clocks, read_stamps
from batt_env.io.meters.tables.table import Table
from batt_env.io.prices.clocks import DAY_SECONDS, HOUR_SECONDS, Stamps, as_seconds, clock_named
from batt_env.io.prices.options import DateOrder, PriceOptions
from batt_env.io.prices.table import column_named
from batt_env.io.prices.units import words_in

_CLOCK_LETTERS = r"(?i)(?<![a-z])([a-z]{3,4})\)?\s*$"
_SUMMER_LETTERS = r"(?i)[cew]est|mesz|bst|\w+dt"
_UNIX_SECONDS_FROM = 3e8


def clock_columns(table: Table) -> Clocks:
    return find_clocks(table, [" ".join(words_in(name)) for name in table.names])


def read_price_stamps(table: Table, usual_order: DateOrder | None, options: PriceOptions) -> Stamps:
    """`usual_order` is that of the publisher's dates. Notes go to the table's."""
    clocks = clock_columns(table)
    # A time in UTC can be moved to any zone, as a local one of no named zone cannot.
    in_utc = [k for k in clocks.datetimes if options.timezone and "utc" in words_in(table.names[k])]
    datetimes = [k for k in in_utc if not _names_an_end(table.names[k])] + clocks.datetimes
    if datetimes:
        dates, times = split_stamps(table.cells[datetimes[0]])
        # A spreadsheet may add midnight to every date, beside the true times.
        if times.nunique() > 1 or not (clocks.times or clocks.parts.keys() & {"hour", "period"}):
            return _dated(table, read_days(table, dates, usual_order, options), times, datetimes, options)
    elif clocks.dates:
        dates = table.cells[clocks.dates[0]]
    if (datetimes or clocks.dates) and clocks.times:
        days = read_days(table, dates, usual_order, options)
        return _dated(table, days, table.cells[clocks.times[0]].str.strip(), clocks.times, options)
    return _numbered(table, clocks, options)


def read_days(table: Table, dates: pd.Series, usual_order: DateOrder | None, options: PriceOptions) -> np.ndarray:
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


def _names_an_end(name: str) -> bool:
    return bool(ENDS.search(" ".join(words_in(name))))


def _dated(table: Table, days: np.ndarray, times: pd.Series, columns: list[int], options: PriceOptions) -> Stamps:
    """`times` are from the first of the `columns`. Another may hold the intervals' ends."""
    name = table.names[columns[0]]
    ends = next((table.cells[k] for k in columns if k != columns[0] and _names_an_end(table.names[k])), None)
    if (starts := range_starts(times)) is not None:
        ends = pd.Series([whole[len(start) :] for whole, start in zip(times, starts, strict=True)], dtype=object)
        times = starts
    seconds, offset_seconds = parse_times(times)
    if np.isfinite(offset_seconds).any() and (lacking := times.index[np.isnan(offset_seconds)]).size:
        raise ValueError(f"line {lacking[0]}: its time has no offset from UTC, as others have")
    says_start = ends is not None or bool(re.search("start|begin|from", name, re.IGNORECASE))
    if not says_start and midnight_ends_its_date(days, seconds):
        seconds = np.where(seconds == 0, DAY_SECONDS, seconds)
    says_end = _names_an_end(name) or (seconds.max() == DAY_SECONDS and seconds.min() > 0)
    stamps = Stamps.at(as_seconds(days) + seconds.round())._replace(
        offset_seconds=offset_seconds, mark_ends=False if says_start else says_end or None
    )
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


def _numbered(table: Table, clocks: Clocks, options: PriceOptions) -> Stamps:
    """Hours or periods that are numbered within a day, Unix time, or a spreadsheet's days."""
    as_meter = MeterOptions(date_order=options.date_order, timezone="UTC")
    if clocks.parts.keys() & {"hour", "period"} or (clocks.counted and clocks.times):
        _, stamps, _ = read_stamps(table, as_meter)
        if not stamps.typical_year:
            table.notes.extend(stamps.notes)
            clock = clock_named(table.names[clocks.parts["hour"]]) if "hour" in clocks.parts else None
            return Stamps.at(as_seconds(stamps.times))._replace(clock=clock, mark_ends=stamps.mark_ends)
    elif clocks.counted and (times := parse_counts(cells := table.cells[clocks.counted[0]], as_meter)) is not None:
        name = table.names[clocks.counted[0]]
        clock = "UTC" if float(cells.iloc[0].replace(",", ".")) > _UNIX_SECONDS_FROM else clock_named(name)
        return Stamps.at(as_seconds(times))._replace(clock=clock, mark_ends=_names_an_end(name) or None)
    raise ValueError("its rows need a date with its year, and a time of day; download hourly or shorter prices")
