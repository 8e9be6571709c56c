"""A table that is written as text, in whichever layout."""

import pandas as pd

from batt_env.io.meters.options import MeterOptions
from batt_env.io.meters.readings import Readings
from batt_env.io.meters.tables.columns import choose_columns
from batt_env.io.meters.tables.commodity import other_commodity_beside
from batt_env.io.meters.tables.day_rows import find_day_rows
from batt_env.io.meters.tables.dotted_times import with_colons_in_times
from batt_env.io.meters.tables.long_form import widen
from batt_env.io.meters.tables.numbers import decimal_mark, parse_numbers
from batt_env.io.meters.tables.stamps import read_stamps
from batt_env.io.meters.tables.table import find_table
from batt_env.io.meters.words import other_commodity_in
from batt_env.io.text import join_quoted_lines


def read_delimited(text: str, options: MeterOptions) -> Readings:
    text = join_quoted_lines(text)
    clock_columns: set[int] = set()
    if found := find_day_rows(text, options):
        table, stamps = found
    else:
        table = with_colons_in_times(find_table(text))
        table, stamps, clock_columns = read_stamps(table, options)
    table, stamps, clock_columns = widen(table, stamps, clock_columns)
    choices: list[str] = []
    columns = choose_columns(table, clock_columns, options, choices)
    chosen = [column for role_columns in columns.values() for column in role_columns]
    for column in [] if options.unit else chosen:
        in_name = None if column.unit else other_commodity_in(column.name)
        if word := in_name or other_commodity_beside(table, column.position):
            raise ValueError(
                f"{word!r} shows that {column.name!r} is not electricity; give the electricity meter's file, or if "
                "this is it, its --unit"
            )
    decimal = options.decimal or decimal_mark([table.cells[each.position] for each in chosen], table.delimiter)
    values = pd.DataFrame(
        {each.position: parse_numbers(table.cells[each.position], decimal, each.name) for each in chosen}
    )
    stamps = stamps._replace(notes=[*table.notes, *stamps.notes, *choices])
    lines = pd.DataFrame({each.position: table.lines_of(each.position) for each in chosen})
    readings = Readings(stamps, values, columns, lines)
    return readings.only(values.notna().any(axis=1).to_numpy()) if _has_rows_between(values) else readings


def _has_rows_between(values: pd.DataFrame) -> bool:
    """Whether the readings mostly have empty rows between them, which belong to a column with a shorter step."""
    filled = values.notna().any(axis=1)
    return bool(filled.sum() > 1 and (filled & filled.shift(fill_value=False)).sum() < filled.sum() / 10)
