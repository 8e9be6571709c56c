"""One row for each day, with a column for each interval."""

import csv
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from batt_env.io.meters.options import MeterOptions
from batt_env.io.meters.readings import Stamps
from batt_env.io.meters.tables.dates import parse_dates, parse_times
from batt_env.io.meters.tables.numbers import MISSING
from batt_env.io.meters.tables.table import Table, first_lines, kind_of
from batt_env.io.meters.timeline import on_wall_clock
from batt_env.io.meters.words import unit_in
from batt_env.io.text import find_delimiter, split_row

_DAY_SECONDS = 86_400
_FEWEST_INTERVALS = 23
_MOST_INTERVALS = 1500
_COUNTS = (24, 48, 96, 144, 288, 1440)
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d)?( ?[ap]\.?m\b\.?)?|\d{1,2} ?[ap]\.?m\b", re.IGNORECASE)
_NUMBERED = re.compile(r"([^\d]{0,20}?)(\d{1,4})(\.0)?(\D{0,10})")
_AFTER_THE_HOUR = re.compile(r"(?<=\d)( ?[-–] ?\d\d?|[ABX])$")  # as in 00-01, or 3A and 3B for a repeated one
_DAY_NUMBER = re.compile(r"[2-7]\d{4}(\.0+)?|(19|20)\d{6}")


def find_day_rows(text: str, options: MeterOptions) -> tuple[Table, Stamps] | None:
    """The table with a row for each interval, or None if the text has another layout."""
    head = first_lines(text)
    for line, header_text in enumerate(head):
        delimiter = find_delimiter([header_text])
        if delimiter and _FEWEST_INTERVALS <= header_text.count(delimiter) <= 3 * _MOST_INTERVALS:
            header = split_row(header_text, delimiter)
            if any(kind_of(cell).startswith("date") for cell in header):
                return None  # readings have begun
            if starts := _starts_by_clock(header) or _starts_by_number(header):
                preamble = [split_row(each, delimiter) for each in head[:line] if each.strip(delimiter + " ")]
                lines = text.split("\n")[line + 1 :]
                rows = dict(enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), line + 2))
                table = Table(header, [], pd.DataFrame(), preamble, delimiter, [])
                return _melted(table, rows, starts, options) or _of_one_day(table, rows, starts, options)
    return None


def _starts_by_clock(header: list[str]) -> dict[int, float]:
    """For each interval's column, the second of the day at which it starts."""
    clocks = {k: found[0] for k, cell in enumerate(header) if (found := _CLOCK.search(cell))}
    if len(clocks) < _FEWEST_INTERVALS:
        return {}
    seconds = parse_times(pd.Series(list(clocks.values()), dtype=object))[0]
    if seconds[0] not in (0, seconds[1] - seconds[0]):  # the first interval's start, or its end
        raise ValueError("it has a column for each time of day, but its days do not begin at midnight")
    return dict(zip(clocks, ((seconds - seconds[0]) % _DAY_SECONDS).tolist(), strict=True))


def _starts_by_number(header: list[str]) -> dict[int, float]:
    """Names that differ only in a count from 0 or 1, such as HE1 to HE24."""
    series: dict[tuple[str, str], dict[int, int]] = {}
    for index, cell in enumerate(header):
        if found := _NUMBERED.fullmatch(_AFTER_THE_HOUR.sub("", cell)):
            series.setdefault((found[1], found[4]), {})[index] = int(found[2])
    numbers = max(series.values(), key=len, default={})
    first = min(numbers.values(), default=2)
    count = next((count for count in _COUNTS if len(numbers) in (count, count * 25 // 24)), None)
    distinct = list(dict.fromkeys(numbers.values()))
    if not count or first > 1 or len(distinct) < count or distinct != list(range(first, first + len(distinct))):
        return {}
    has_room_for_a_date = min(numbers) > 0
    return {index: (number - first) * _DAY_SECONDS / count for index, number in numbers.items() if has_room_for_a_date}


def _melted(
    table: Table, rows: dict[int, list[str]], starts: dict[int, float], options: MeterOptions
) -> tuple[Table, Stamps] | None:
    """`table` has the header, and as yet no cells."""
    others = [k for k, name in enumerate(table.names) if k not in starts and (name or k < min(starts))]
    dated = (k for row in rows.values() for k in others if k < len(row) and _is_date(row[k], table.names[k]))
    if (date_column := next(dated, None)) is None:
        return None
    starts = starts | _unnamed_hour(table.names, starts)
    width = max(len(table.names), max(starts) + 1)
    days = {}
    for line, row in rows.items():
        row = [cell.strip() for cell in row] + [""] * (width - len(row))
        if any(row[width:]):
            raise ValueError(f"line {line} has more cells than the {len(table.names)} in its header")
        if _is_date(row[date_column], table.names[date_column]):
            days[line] = row[:width]
        elif any(row) and row[: len(table.names)] != table.names:
            table.notes.append(f"line {line} has no date and was left out: {' '.join(row).strip()[:40]!r}")
    wide = pd.DataFrame(list(days.values()), list(days), dtype=object)
    readings = wide[list(starts)].to_numpy()
    filled = ~wide[list(starts)].apply(lambda cells: cells.str.lower().isin(MISSING)).to_numpy(bool)
    dates, typical, notes = parse_dates(wide[date_column], options)
    day_of_cell = filled.nonzero()[0]
    seconds = np.array(list(starts.values()))[filled.nonzero()[1]]
    step_seconds = np.diff(np.unique(list(starts.values()))).min()
    timezone = None if typical else options.timezone
    times = on_wall_clock(dates[day_of_cell], seconds, step_seconds, day_of_cell, timezone)
    # Numbers after the readings are the day's totals and the like.
    labels = [k for k in others if k != date_column and (k < min(starts) or kind_of(wide[k].iloc[0]) == "text")]
    columns = [wide[k].map(_as_label(table.names[k])).to_numpy()[day_of_cell] for k in labels] + [readings[filled]]
    unit = unit_in(table.names[min(starts)]) or unit_in(table.names[date_column])
    melted = table._replace(
        names=[*(table.names[k] for k in labels), f"reading ({unit})" if unit else "reading"],
        kinds=["text"] * len(labels) + ["number"],
        cells=pd.DataFrame(dict(enumerate(columns)), wide.index[day_of_cell], dtype=object),
        preamble=[*table.preamble, [table.names[date_column]], [table.names[min(starts)]]],  # they may hold a unit
        notes=table.notes[:5],
    )
    return melted, Stamps(times, False, typical, notes)


def _of_one_day(
    table: Table, rows: dict[int, list[str]], starts: dict[int, float], options: MeterOptions
) -> tuple[Table, Stamps] | None:
    """Rows with no date, beneath a title that is one."""
    dates = [row[0] for row in table.preamble if kind_of(row[0]) == "date" and row[0][0].isdigit() and not any(row[1:])]
    if len(dates) != 1:
        return None
    dated = {line: [dates[0], *row] for line, row in rows.items() if any(row)}
    moved = {index + 1: seconds for index, seconds in starts.items()}
    return _melted(table._replace(names=["date", *table.names]), dated, moved, options)


def _is_date(cell: str, name: str) -> bool:
    return kind_of(cell).startswith("date") or bool(_DAY_NUMBER.fullmatch(cell) and re.search("da[ty]", name, re.I))


def _as_label(name: str) -> Callable[[str], str]:
    """So that a customer's number does not pass for a reading."""
    return lambda cell: f"{name} #{cell}" if kind_of(cell) == "number" else cell


def _unnamed_hour(header: list[str], starts: dict[int, float]) -> dict[int, float]:
    """The day on which clocks go back may run an hour past a header that ends with the readings."""
    last = max(starts)
    per_hour = len(starts) // 24
    if any(header[last + 1 :]) or len(starts) % 24:
        return {}
    return {last + 1 + k: _DAY_SECONDS + k * 3600 / per_hour for k in range(per_hour)}
