"""Interval data from utilities, inverters and spreadsheets."""

import re
from typing import Any

import pandas as pd

from batt_env.common.files import PathLike
from batt_env.io.archives import is_workbook, read_unpacked
from batt_env.io.meters.directions import settle_directions
from batt_env.io.meters.formats.delimited import read_delimited
from batt_env.io.meters.formats.green_button import read_green_button
from batt_env.io.meters.formats.nem12 import is_nem, read_nem12
from batt_env.io.meters.formats.parquet import PARQUET_MARK, parquet_csv
from batt_env.io.meters.formats.workbook import workbook_text
from batt_env.io.meters.gaps import mend_gaps
from batt_env.io.meters.options import MeterOptions
from batt_env.io.meters.power import power_kw
from batt_env.io.meters.readings import Readings
from batt_env.io.meters.timeline import HOUR, arrange
from batt_env.io.meters.weekdays import with_true_weekdays
from batt_env.io.text import decode, naming

MAX_FILE_MB = 1024  # ten years of one-minute readings take about 140 as CSV, and 700 as Green Button XML
SUFFIXES = (".csv", ".tsv", ".dat", ".xml", ".xlsx", ".parquet")


def read_meter(path: PathLike, **options: Any) -> pd.DataFrame:
    """Mean power in each interval, as those of `load_kw`, `solar_kw`, `import_kw` and `export_kw` that the file has.

    The index is each interval's start on the wall clock, as a tariff sees it: the hour that clocks
    skip is absent, and the one they repeat appears twice. Gaps of up to two hours are filled; longer
    ones drop their days. `attrs["summary"]` says what was understood. Where the file is ambiguous, a
    ValueError names the option of `MeterOptions` that settles it.
    """
    settings = MeterOptions(**options)
    with naming(path):
        stamps, values, columns = _readings(path, settings)
        may_change_clocks = stamps.may_change_clocks and not stamps.typical_year
        timeline = arrange(values.set_axis(stamps.times), settings.timezone, may_change_clocks)
        notes = [*stamps.notes, *timeline.notes]
        step = timeline.step
        mark_ends = stamps.mark_ends if settings.stamps is None else settings.stamps == "end"
        if mark_ends is None:  # whole days that run from one step after midnight to midnight
            first, last = timeline.rows.index[[0, -1]]
            mark_ends = first - first.normalize() == step and last == last.normalize()
        power, descriptions = zip(
            *(power_kw(timeline, role, each, mark_ends, settings) for role, each in columns.items()), strict=True
        )
        # Row i is the interval that begins at stamp i - 1, so the first row precedes the first stamp.
        starts = timeline.rows.index.insert(0, timeline.rows.index[0] - step)
        meter = pd.DataFrame(dict(zip(columns, power, strict=True)), starts)
        meter = settle_directions(mend_gaps(meter, step, notes), notes).sort_index(kind="stable")
        if stamps.typical_year:
            meter = with_true_weekdays(meter, settings.year is not None, notes)
    meter = meter.add_suffix("_kw").rename_axis("start")
    totals = ", ".join(
        f"{name} {meter[name].sum() * (step / HOUR):.2f} kWh (peak {meter[name].max():.3f} kW)" for name in meter
    )
    dates = f"{meter.index[0]:%Y-%m-%d %H:%M} to {meter.index[-1]:%Y-%m-%d %H:%M}"
    step_minutes = step / pd.Timedelta(minutes=1)
    meter.attrs = {
        "typical_year": stamps.typical_year,
        "step_minutes": step_minutes,
        "clock_changes": timeline.clock_changes,
        "summary": [
            "; ".join(descriptions),
            f"{step_minutes:g}-minute steps, stamped at their {'end' if mark_ends else 'start'}, {dates}",
            totals,
            *notes,
        ],
    }
    return meter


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
