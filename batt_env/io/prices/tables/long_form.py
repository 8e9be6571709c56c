"""Rows that share their times, and say in other columns which zone, or which part of a price, each is for."""

import re

import pandas as pd

from batt_env.io.meters.tables.table import Table
from batt_env.io.meters.timeline import listed
from batt_env.io.prices.tables.table import column_named
from batt_env.io.prices.units import names_a_part, words_in
from batt_env.io.prices.zones import is_known_zone, zone_key

_ZONES = (
    "(price|bidding|load|settlement)?(zone|area|region|location)(name|code|id)?|p?node(name)?|hub|country|bzn|mapcode"
)
_WHOLE = re.compile(r"(total )?(lb?mp|price)( prc)?|total")
_FEW_REPEATS = 0.05  # of the rows; clock changes make fewer


def with_whole_prices(table: Table, labels: list[int]) -> Table:
    """A node's price may come with its parts: energy, congestion and losses."""
    for column in labels:
        cells = table.cells[column]
        kinds = list(cells.unique())
        if len(kinds) > 10 or not any(map(names_a_part, kinds)):
            continue
        wholes = [kind for kind in kinds if _WHOLE.fullmatch(" ".join(words_in(kind)))]
        if len(wholes) != 1:
            raise ValueError(f"its rows hold the parts of a price ({listed(kinds)}), and not the whole price")
        table.notes.append(f"of the price and its parts in {table.name_of(column)!r}, {wholes[0]} was read")
        return table._replace(cells=table.cells[cells == wholes[0]])
    return table


def zones_of_rows(
    table: Table, clock_columns: list[int], labels: list[int], wanted: str | None, knows_zones: bool
) -> pd.Series | None:
    """A column of zones, joined to any others that tell the rows of one time apart.

    It is the one that holds the `wanted` zone, or is named as one, or, if it `knows_zones`, holds known ones.
    """
    cells = table.cells
    values = {column: cells[column].unique() for column in labels}
    holding = [k for k in labels if wanted and zone_key(wanted) in map(zone_key, values[k])]
    named = [k for k in [column_named(table, _ZONES)] if k is not None]
    known = [k for k in labels if knows_zones and all(map(is_known_zone, values[k]))]
    chosen = [*holding, *named, *known][:1]

    def repeats(columns: list[int]) -> float:
        return float(cells.duplicated([*clock_columns, *columns]).mean()) if clock_columns else 0.0

    share = repeats(chosen)
    for column in labels:
        if share > _FEW_REPEATS and (fewer := repeats([*chosen, column])) < share - _FEW_REPEATS:
            chosen.append(column)
            share = fewer
    if not chosen:
        return None
    first, *others = (cells[k].str.strip() for k in sorted(chosen))
    return first.str.cat(others, sep=" ") if others else first
