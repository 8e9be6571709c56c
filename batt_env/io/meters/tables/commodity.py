"""Tables of gas or water, which look just like those of electricity."""

import re

from batt_env.io.meters.tables.columns import unit_column_for
from batt_env.io.meters.tables.table import Table
from batt_env.io.meters.words import UNIT_WORD, other_commodity_in

_COMMODITY = re.compile(r"\s*((natural )?gas( usage)?|water usage)\s*", re.IGNORECASE)
_UNIT_LINE = re.compile(rf"({UNIT_WORD})\b", re.IGNORECASE)


def other_commodity_beside(table: Table, index: int) -> str | None:
    """A word that shows a column to be of something else: its unit, or a label on all of its rows."""
    stated = list(filter(_UNIT_LINE.match, map(" ".join, table.preamble)))
    if (units := unit_column_for(table, index)) is not None:
        stated += list(table.cells[units].unique())
    labels = (table.cells[k].unique() for k, kind in enumerate(table.kinds) if kind == "text")
    stated += [cells[0] for cells in labels if len(cells) == 1 and _COMMODITY.fullmatch(cells[0])]
    return other_commodity_in(" ".join(stated))
