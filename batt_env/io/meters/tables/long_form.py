"""Rows that each say what they measure, turned into a column for each thing measured."""

import numpy as np
import pandas as pd

from batt_env.io.meters.readings import Stamps
from batt_env.io.meters.tables.columns import is_identifier, reading_columns
from batt_env.io.meters.tables.table import Table
from batt_env.io.meters.words import is_no_reading, names_unit_column, role_in, unit_in

MAX_LABELS = 50
_FEW_REPEATS = 0.1  # of the rows; clock changes and repeated pages make fewer
_CELLS_FOR_A_ROW = 10  # more than this, and the labels hardly share their times


def widen(table: Table, stamps: Stamps, clock_columns: set[int]) -> tuple[Table, Stamps, set[int]]:
    """The same three for the wide form. A table that is wide already comes back as it is, with any label it has."""
    distinct = {
        index: table.cells[index].unique()
        for index, name in enumerate(table.names)
        if index not in clock_columns and (table.kinds[index] != "number" or not (role_in(name) or unit_in(name)))
    }
    labelling = _label_columns(table, stamps.times, distinct)
    if not labelling:
        constants = (cells[0] for cells in distinct.values() if len(cells) == 1)
        return table._replace(label=next(filter(role_in, constants), table.label)), stamps, clock_columns
    codes, labels = _labels(table, labelling)
    time_codes, _ = pd.factorize(stamps.times)
    turns = pd.Series(codes).groupby([time_codes, codes]).cumcount().to_numpy()  # a repeated hour has two
    rows, _ = pd.factorize(time_codes * (turns.max() + 1) + turns)
    first_rows = np.unique(rows, return_index=True)[1]
    if len(first_rows) * len(labels) > _CELLS_FOR_A_ROW * len(rows):
        raise ValueError(f"its rows measure {len(labels)} different things at different times; keep those of one meter")
    # Where each interval has one row, for whichever way the power flowed, the other way had none.
    absent = "0" if len(first_rows) == len(rows) else ""
    readings = _readings(table, clock_columns | set(labelling))
    names = []
    columns = []
    lines = []
    for index in readings:
        for code, label in enumerate(labels):
            column = np.full(len(first_rows), absent, object)
            column[rows[codes == code]] = table.cells[index].to_numpy()[codes == code]
            columns.append(column)
            lines.append(table.cells.index[first_rows].to_numpy(copy=True))
            lines[-1][rows[codes == code]] = table.cells.index[codes == code]
            names.append(_name(label, table.names[index], is_alone=len(readings) == 1))
    cells = pd.DataFrame(dict(enumerate(columns)), table.cells.index[first_rows], dtype=object)
    wide = table._replace(names=names, kinds=["number"] * len(names), cells=cells, lines=lines)
    return wide, stamps.only(first_rows), set()


def _label_columns(table: Table, times: pd.DatetimeIndex, distinct: dict[int, np.ndarray]) -> list[int]:
    """Those that tell the rows of one time apart, or import from export; then a column of units."""
    roles = {k: set(map(role_in, cells)) for k, cells in distinct.items() if 1 < len(cells) <= MAX_LABELS}
    chosen = [k for k, found in roles.items() if {"export", "solar"} & found and {"import", "load"} & found][:1]
    keys, _ = pd.factorize(times)
    for index in chosen:
        keys = _split_by(keys, table.cells[index])
    # A column of numbers may be the readings, so it is tried last, and only if it names or numbers something.
    for index in sorted(roles, key=lambda k: (roles[k] == {None}, table.kinds[k] == "number")):
        if _repeats(keys) > _FEW_REPEATS and (table.kinds[index] != "number" or _counts_things(table, index)):
            finer = _split_by(keys, table.cells[index])
            if _repeats(finer) < _repeats(keys) - _FEW_REPEATS / 2:
                keys = finer
                chosen.append(index)
    units = [k for k in distinct if names_unit_column(table.names[k]) and k not in chosen]
    return chosen and chosen + units


def _counts_things(table: Table, index: int) -> bool:
    cells = table.cells[index].unique()
    is_whole = all(cell.strip(" '").isdecimal() for cell in cells)
    others = [k for k, kind in enumerate(table.kinds) if kind == "number" and k > index]
    return is_whole and (bool(others) or is_no_reading(table.names[index]))


def _split_by(keys: np.ndarray, cells: pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(cells)
    return pd.factorize(keys * len(distinct) + codes)[0]


def _repeats(keys: np.ndarray) -> float:
    return 1 - (keys.max() + 1) / len(keys)


def _labels(table: Table, labelling: list[int]) -> tuple[np.ndarray, list[str]]:
    codes = np.zeros(len(table.cells), np.int64)
    for index in labelling:
        codes = _split_by(codes, table.cells[index])
    if codes.max() >= MAX_LABELS:
        raise ValueError(f"its rows measure more than {MAX_LABELS} different things; keep those of one meter")
    first_rows = table.cells[labelling].iloc[np.unique(codes, return_index=True)[1]]
    return codes, [" ".join(" ".join(cells).split()) for cells in first_rows.itertuples(index=False)]


def _readings(table: Table, taken: set[int]) -> list[int]:
    found = [k for k in reading_columns(table, taken) if not (is_no_reading(table.names[k]) or is_identifier(table, k))]
    return [k for k in found if table.cells[k].nunique() > 1] or found


def _name(label: str, reading: str, is_alone: bool) -> str:
    """The label tells the role if it can, since "Usage" heads the exports too."""
    if not (is_alone and role_in(label)):
        return f"{label} {reading}".strip()
    unit = unit_in(reading)
    return f"{label} ({unit})" if unit and not unit_in(label) else label
