"""Which column is which, and in what unit, by what the file says."""

import re
from itertools import pairwise

import pandas as pd

from batt_env.io.meters.options import MeterOptions, Role
from batt_env.io.meters.readings import Column
from batt_env.io.meters.tables.numbers import MISSING
from batt_env.io.meters.tables.table import Table, kind_of
from batt_env.io.meters.units import is_energy
from batt_env.io.meters.words import (
    UNIT_WORD,
    is_no_reading,
    names_circuit,
    names_register,
    names_self_consumption,
    names_unit_column,
    role_in,
    unit_in,
)

_COARSER_SHARE = 0.55  # of the finest column's readings: its step is at least twice as long


def choose_columns(
    table: Table, clock_columns: set[int], options: MeterOptions, notes: list[str]
) -> dict[Role, list[Column]]:
    """Each role's columns, which are to be summed."""
    candidates = [
        Column(index, table.name_of(index), (options.unit or _unit_of(table, index) or "").lower() or None)
        for index in reading_columns(table, clock_columns)
    ]
    if options.columns:
        return named_columns(candidates, options)
    found = _by_role(candidates, table, options)
    chosen = {role: _narrowed(columns, table, notes) for role, columns in found.items()}
    if not chosen or not all(chosen.values()):
        raise cannot_tell(candidates)
    known = {column.position for columns in found.values() for column in columns}
    if unread := [each for each in candidates if each.position not in known and unit_in(each.name)]:
        notes.append(f"not read: {_listed(unread)}; --columns gives a column its role")
    return chosen


def reading_columns(table: Table, clock_columns: set[int]) -> list[int]:
    """Those with a number in them."""
    named = (k for k, name in enumerate(table.names) if k not in clock_columns and (name or table.kinds[k] == "number"))
    return [k for k in named if _first_number(table.cells[k])]


def is_identifier(table: Table, index: int) -> bool:
    """Whether a column that says nothing of itself holds one long number throughout, such as the meter's."""
    name = table.names[index]
    if role_in(name) or unit_in(name) or not re.fullmatch(r"'?\d{6,}", table.cells[index].iloc[0].strip()):
        return False
    return table.cells[index].nunique() == 1


def named_columns(candidates: list[Column], options: MeterOptions) -> dict[Role, list[Column]]:
    by_name = {column.name.lower(): column for column in candidates}
    names = [name for role in options.columns for name in options.names_for(role)]
    if unknown := [name for name in names if name.lower() not in by_name]:
        raise ValueError(f"it has no column of numbers named {unknown[0]!r}; it has {_listed(candidates)}")
    if len({name.lower() for name in names}) < len(names) or not all(options.columns.values()):
        raise ValueError("--columns must name a column for each of its roles, and none twice")
    return {role: [by_name[name.lower()] for name in options.names_for(role)] for role in options.columns}


def cannot_tell(candidates: list[Column]) -> ValueError:
    return ValueError(
        f"cannot tell which of its columns ({_listed(candidates)}) to read; name them with --columns, such as "
        "load=NAME solar=NAME (roles: load, solar, import, export, net; a role named twice is summed)"
    )


def _listed(columns: list[Column]) -> str:
    return ", ".join(repr(column.name) for column in columns) or "none with numbers"


def _first_number(cells: pd.Series) -> str | None:
    return next((cell for cell in cells.unique() if kind_of(cell) == "number"), None)


def unit_column_for(table: Table, index: int) -> int | None:
    unit_columns = [k for k, name in enumerate(table.names) if names_unit_column(name)]
    return next((k for k in unit_columns if k > index), unit_columns[-1] if unit_columns else None)


def _unit_of(table: Table, index: int) -> str | None:
    """From the name, a reading, the nearest column of units to its right, a label, or what stands above the header."""
    suffix = re.sub(r"[\d.,]+", " ", _first_number(table.cells[index]) or "")
    if unit := unit_in(table.names[index]) or unit_in(suffix):
        return unit
    if (nearest := unit_column_for(table, index)) is not None:
        units = {cell.strip().lower() for cell in table.cells[nearest].unique()} - MISSING
        if len(units) > 1:
            raise ValueError(
                f"the column {table.names[nearest]!r} mixes the units {sorted(units)}; keep the rows of one"
            )
        return unit_in(" ".join(units))
    return unit_in(table.label) or _unit_above(table.preamble)


def _unit_above(preamble: list[list[str]]) -> str | None:
    """In a line that speaks of units, or beneath a heading that does."""
    lines = [" ".join(row) for row in preamble]
    stated = [line for line in lines if re.search(rf"\b({UNIT_WORD}|values in)\b", line, re.IGNORECASE)]
    for headings, row in pairwise(preamble):
        stated += [cell for heading, cell in zip(headings, row, strict=False) if names_unit_column(heading)]
    return unit_in(" ".join(stated))


def _by_role(candidates: list[Column], table: Table, options: MeterOptions) -> dict[Role, list[Column]]:
    found: dict[Role, list[Column]] = {}
    unnamed = []
    for column in candidates:
        if role := role_in(column.name):
            found.setdefault(role, []).append(column)
        elif not (is_no_reading(column.name) or is_identifier(table, column.position)):
            unnamed.append(column)
    if not found.keys() & {"load", "import", "net", options.holds}:
        registers = [column for column in unnamed if names_register(column.name)]
        with_unit = [column for column in unnamed if unit_in(column.name)]
        role = role_in(table.label) or options.holds
        if len(registers) > 1:
            found["import" if "export" in found else role] = registers
        elif len(with_unit) == 1 or (unnamed and not found):
            found[role] = with_unit or unnamed
    if found.keys() & {"load", "import"}:
        found.pop("net", None)
    elif "net" in found:
        found.pop("export", None)
    return found


def _narrowed(columns: list[Column], table: Table, notes: list[str]) -> list[Column]:
    """Of several columns with one role, those to sum; none if that is unclear."""
    columns = [column for column in columns if not names_self_consumption(column.name)] or columns
    if len(columns) == 1:
        return columns
    registers = [column._replace(takes_turns=True) for column in columns if names_register(column.name)]
    circuits = [column for column in columns if names_circuit(column.name)]
    if len(circuits) == len(columns):
        return circuits
    if len(registers) > 1 and len(columns) - len(registers) <= 1:
        totals = [column for column in columns if not names_register(column.name)]
        return registers if all(re.search("total|sum|gesamt|1.8.0|2.8.0", each.name, re.I) for each in totals) else []
    energies = [column for column in columns if is_energy(column.unit)]
    if len(columns) == 2 and len(energies) == 1 and all(column.unit for column in columns):
        return energies  # the power beside an energy is often the interval's highest, not its mean
    return _finest(columns, table, notes)


def _finest(columns: list[Column], table: Table, notes: list[str]) -> list[Column]:
    """The one with the shortest step, where each of the others has a longer one."""
    filled = {each: ~table.cells[each.position].str.strip().str.lower().isin(MISSING) for each in columns}
    finest, *others = sorted(columns, key=lambda column: -filled[column].sum())
    for other in others:
        in_a_row = (filled[other] & filled[other].shift(fill_value=False) & filled[finest]).sum()
        if filled[other].sum() > _COARSER_SHARE * filled[finest].sum() or in_a_row > filled[other].sum() / 10:
            return []
    notes.append(f"{_listed(others)} has longer steps, and was left out")
    return [finest]
