"""Interval data from utilities, inverters and spreadsheets."""

from typing import Any

import pandas as pd

from batt_env.files import PathLike
from batt_env.io.meters.columns import choose_columns
from batt_env.io.meters.directions import settle_directions
from batt_env.io.meters.gaps import mend_gaps
from batt_env.io.meters.numbers import decimal_mark, parse_numbers
from batt_env.io.meters.options import MeterOptions
from batt_env.io.meters.power import power_kw
from batt_env.io.meters.stamps import read_stamps
from batt_env.io.meters.table import find_table
from batt_env.io.meters.timeline import HOUR, arrange
from batt_env.io.text import naming, read_text

MAX_FILE_MB = 1024  # ten years of one-minute readings take about 140


def read_meter(path: PathLike, **options: Any) -> pd.DataFrame:
    """Mean power in each interval, as those of `load_kw`, `solar_kw`, `import_kw` and `export_kw` that the file has.

    The index is each interval's start on the wall clock, as a tariff sees it: the hour that clocks
    skip is absent, and the one they repeat appears twice. Gaps of up to two hours are filled; longer
    ones drop their days. `attrs["summary"]` says what was understood. Where the file is ambiguous, a
    ValueError names the option of `MeterOptions` that settles it.
    """
    settings = MeterOptions(**options)
    with naming(path):
        table = find_table(read_text(path, MAX_FILE_MB))
        stamps = read_stamps(table, settings)
        columns = choose_columns(table, stamps.columns, settings)
        decimal = settings.decimal or decimal_mark(
            [table.cells[each.position] for each in columns.values()], table.delimiter
        )
        numbers = {
            role: parse_numbers(table.cells[each.position], decimal, each.name) for role, each in columns.items()
        }
        timeline = arrange(pd.DataFrame(numbers, stamps.times), settings.timezone, not stamps.typical_year)
        notes = [*table.notes, *stamps.notes, *timeline.notes]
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
    meter = meter.add_suffix("_kw").rename_axis("start")
    totals = ", ".join(
        f"{name} {meter[name].sum() * (step / HOUR):.2f} kWh (peak {meter[name].max():.3f} kW)" for name in meter
    )
    dates = f"{meter.index[0]:%Y-%m-%d %H:%M} to {meter.index[-1]:%Y-%m-%d %H:%M}"
    if stamps.typical_year:
        notes.append(f"it gives no year, so weekdays are those of {meter.index[0].year}; --year picks another")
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
