"""Interval data from utilities, inverters and spreadsheets."""

import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from batt_env.common.files import PathLike
from batt_env.common.wording import counted
from batt_env.io.archives import is_workbook, read_unpacked
from batt_env.io.meters.directions import settle_directions
from batt_env.io.meters.false_readings import without_codes
from batt_env.io.meters.formats.delimited import read_delimited
from batt_env.io.meters.formats.green_button import read_green_button
from batt_env.io.meters.formats.nem12 import is_nem, read_nem12
from batt_env.io.meters.formats.parquet import PARQUET_MARK, parquet_csv
from batt_env.io.meters.formats.workbook import workbook_text
from batt_env.io.meters.gaps import mend_gaps
from batt_env.io.meters.last_check import check
from batt_env.io.meters.options import MeterOptions, Role
from batt_env.io.meters.power import Source, power_kw
from batt_env.io.meters.readings import Readings, Stamps
from batt_env.io.meters.timeline import HOUR, Timeline, arrange
from batt_env.io.meters.weekdays import with_true_weekdays
from batt_env.io.text import decode, naming

MAX_FILE_MB = 1024  # ten years of one-minute readings take about 140 as CSV, and 700 as Green Button XML
SUFFIXES = (".csv", ".tsv", ".dat", ".xml", ".xlsx", ".parquet")


def read_meter(path: PathLike, **options: Any) -> pd.DataFrame:
    """Mean power in each interval, as those of `load_kw`, `solar_kw`, `import_kw` and `export_kw` that the file has.

    The index is each interval's start on the wall clock, as a tariff sees it: the hour that clocks
    skip is absent, and the one they repeat appears twice. Gaps of up to two hours are filled. A longer one
    drops its day, or leaves that column NaN on it if the load or import is still known.
    `attrs["summary"]` says what was understood. Where the file is ambiguous, or the result cannot be true, a
    ValueError names the option of `MeterOptions` that settles it.
    """
    settings = MeterOptions(**options)
    with naming(path):
        readings = _readings(path, settings)
        stamps = readings.stamps
        notes = list(stamps.notes)
        values = readings.values.apply(without_codes)
        if codes := readings.values.count().sum() - values.count().sum():
            notes.append(f"took {counted(codes, 'code')} such as -9999 for no reading")
        may_change_clocks = stamps.may_change_clocks and not stamps.typical_year
        timeline = arrange(values.set_axis(stamps.times), settings.timezone, may_change_clocks)
        notes += timeline.notes
        step = timeline.step
        mark_ends = _stamps_mark_ends(stamps, timeline, settings)
        sources = {role: power_kw(timeline, role, each, mark_ends, settings) for role, each in readings.columns.items()}
        # Row i is the interval that begins at stamp i - 1, so the first row precedes the first stamp.
        starts = timeline.rows.index.insert(0, timeline.rows.index[0] - step)
        meter = pd.DataFrame({role: each.means_kw for role, each in sources.items()}, starts)
        meter = mend_gaps(meter, step, settings.holds, notes)
        dropped = {role: _dropped(starts[each.was_read], meter[role]) for role, each in sources.items()}
        meter = settle_directions(meter, settings.positive, notes).sort_index(kind="stable")
        notes += check(meter, dropped, settings.accept, partial(_line_of, readings, sources, step))
        if stamps.typical_year:
            meter = with_true_weekdays(meter, settings.year is not None, notes)
    meter = meter.add_suffix("_kw").rename_axis("start")
    totals = ", ".join(
        f"{name} {meter[name].sum() * (step / HOUR):.2f} kWh (peak {meter[name].max():.3f} kW)"
        for name in meter.dropna(axis=1, how="all")
    )
    dates = f"{meter.index[0]:%Y-%m-%d %H:%M} to {meter.index[-1]:%Y-%m-%d %H:%M}"
    step_minutes = step / pd.Timedelta(minutes=1)
    meter.attrs = {
        "typical_year": stamps.typical_year,
        "step_minutes": step_minutes,
        "clock_changes": timeline.clock_changes,
        "summary": [
            "; ".join(each.description for each in sources.values()),
            f"{step_minutes:g}-minute steps, stamped at their {'end' if mark_ends else 'start'}, {dates}",
            totals,
            *notes,
        ],
    }
    return meter


def _stamps_mark_ends(stamps: Stamps, timeline: Timeline, options: MeterOptions) -> bool:
    if options.stamps is not None:
        return options.stamps == "end"
    if stamps.mark_ends is not None:
        return stamps.mark_ends
    first, last = timeline.rows.index[[0, -1]]  # whole days that run from one step after midnight to midnight
    return first - first.normalize() == timeline.step and last == last.normalize()


def _dropped(read: pd.DatetimeIndex, kept_kw: pd.Series) -> pd.Series:
    return pd.Series(~read.isin(kept_kw.dropna().index), read)


def _line_of(
    readings: Readings, sources: dict[Role, Source], step: pd.Timedelta, name: Any, start: pd.Timestamp
) -> int:
    """Of the largest value behind an interval. A column may since have been renamed or split, so any may be it."""
    roles = [name] if name in sources else list(sources)
    stamp = start + step if sources[roles[0]].is_stamped_at_end else start
    distances = np.abs(readings.stamps.times.round(step) - stamp)
    rows = np.flatnonzero(distances == distances.min())
    positions = [column.position for role in roles for column in readings.columns[role]]
    sizes = readings.values[positions].iloc[rows].abs().fillna(-1).to_numpy()
    return int(readings.lines[positions].iloc[rows].fillna(0).to_numpy().flat[sizes.argmax()])


def _readings(path: PathLike, options: MeterOptions) -> Readings:
    """The content tells the format, whatever the file is called."""
    content = read_unpacked(path, MAX_FILE_MB, SUFFIXES, options.part)
    notes = []
    if is_workbook(content):
        text, sheet = workbook_text(content, options.part, MAX_FILE_MB)
        content = text.encode()
        notes = [f"from the sheet {sheet!r}"]
    elif content.startswith(PARQUET_MARK):
        content = parquet_csv(content, MAX_FILE_MB)
    text = decode(content)
    del content
    beginning = text[:1000].lstrip()
    if re.match(r"<(!doctype html|html|table)", beginning, re.IGNORECASE):
        raise ValueError("this is a web page; download the readings, or save its table as CSV")
    if re.match(r'\{\s*"|\[\s*[{\[]', beginning):
        raise ValueError("this is JSON; save the readings as CSV, with a time and a reading on each row")
    if re.match(r"<(\?xml|!|[\w:]+(\s+[\w:]+=|>\s*<))", beginning):
        return read_green_button(text, options)
    readings = (read_nem12 if is_nem(text) else read_delimited)(text, options)
    readings.stamps.notes.extend(notes)
    return readings
