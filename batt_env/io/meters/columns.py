"""Which column is which, and in what unit, by what the file says."""

import re
from typing import NamedTuple

from batt_env.io.meters.options import MeterOptions, Role
from batt_env.io.meters.table import Table, kind_of

# The first pattern that matches a name wins, so "exported solar" is an export.
_ROLES: tuple[tuple[Role | None, str], ...] = (
    (
        None,
        r"cost|price|[$€£]|\b(rate|dc|id|no|number|index|duration|length|var|kvarh?|kvah?|volts?|amps?|soc|factor)\b",
    ),
    (
        None,
        r"temp|irradian|wind|voltage|current\b.*\ba\b|reactive|batter|stored|charged|quality|status|self ?consum|/ ?m",
    ),
    ("export", r"export|to (the )?grid|feed ?in|fed in|received|returned|einspeis"),
    ("import", r"import|from (the )?grid|grid consum|delivered|purchase|bezug"),
    ("net", r"\bnet\b(?! (usage|consum))|^grid\b"),
    ("solar", r"solar|\bpv\b|produc|generat|yield|\bgg\b|\bac\b.*output|erzeug"),
    ("load", r"load|consum|usage|\buse(d)?\b|demand|\bgc\b|\bhome\b|\bhouse\b|facility|verbrauch"),
)
_UNIT = re.compile(
    r"(?<![a-z])(?:(?:[km] ?)?w(?:[ ·*-]?h(?:rs?)?)?|(?:kilo ?|mega ?)?watt(?:s|[ -]?hours?)?)(?![a-z/])", re.IGNORECASE
)


class Column(NamedTuple):
    position: int
    name: str
    unit: str | None  # lower case


def _unit_in(text: str) -> str | None:
    units = {re.sub(r"ilo|ega|atts?|ours?|rs?$|[ ·*-]", "", unit.lower()) for unit in _UNIT.findall(text)}
    return units.pop() if len(units) == 1 else None


def _file_unit(table: Table) -> str | None:
    """A unit given once for the whole file: in a column of its own, or in a line above the header."""
    for index, name in enumerate(table.names):
        if re.fullmatch(r"units?( of measure(ment)?)?|uom", name, re.IGNORECASE):
            units = {cell.strip().lower() for cell in table.cells[index].unique()} - {""}
            if len(units) > 1:
                raise ValueError(f"the column {name!r} mixes the units {sorted(units)}; keep the rows of one")
            return _unit_in(" ".join(units))
    lines = [" ".join(row) for row in table.preamble]
    return _unit_in(" ".join(line for line in lines if re.search(r"\b(uom|units?|values in)\b", line, re.IGNORECASE)))


def choose_columns(table: Table, clock_columns: set[int], options: MeterOptions) -> dict[Role, Column]:
    shared_unit = _file_unit(table)
    candidates = []
    for index, name in enumerate(table.names):
        if index in clock_columns or not (name or table.kinds[index] == "number"):
            continue
        sample = next((cell for cell in table.cells[index].unique() if kind_of(cell) == "number"), None)
        if sample is not None:
            unit = options.unit or _unit_in(name) or _unit_in(re.sub(r"[\d.,]+", " ", sample)) or shared_unit
            candidates.append(Column(index, name or f"column {index + 1}", unit and unit.lower()))
    listed = ", ".join(repr(column.name) for column in candidates)
    if options.columns:
        by_name = {column.name.lower(): column for column in candidates}
        if unknown := [name for name in options.columns.values() if name.lower() not in by_name]:
            raise ValueError(f"it has no column of numbers named {unknown[0]!r}; it has {listed}")
        return {role: by_name[name.lower()] for role, name in options.columns.items()}
    found: dict[Role, list[Column]] = {}
    unnamed = []
    for column in candidates:
        words = " ".join(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|[_-]", " ", column.name).lower().split())
        roles = [role for role, pattern in _ROLES if re.search(pattern, words)]
        if not roles:
            unnamed.append(column)
        elif roles[0]:
            found.setdefault(roles[0], []).append(column)
    with_unit = [column for column in unnamed if _unit_in(column.name)]
    if (
        not found.keys() & {"load", "import", "net", options.holds}
        and len(with_unit or unnamed) == 1
        and (with_unit or not found)
    ):
        found[options.holds] = with_unit or unnamed
    if found.keys() & {"load", "import", "export"}:
        found.pop("net", None)
    for role, columns in found.items():
        energies = [column for column in columns if (column.unit or "").endswith("h")]
        if len(columns) == 2 and len(energies) == 1 and all(column.unit for column in columns):
            found[role] = energies  # the power beside an energy is often the interval's highest, not its mean
    if not found or any(len(columns) > 1 for columns in found.values()):
        raise ValueError(
            f"cannot tell which of its columns ({listed or 'none with numbers'}) to read; name them with "
            "--columns, such as load=NAME solar=NAME (roles: load, solar, import, export, net)"
        )
    return {role: columns[0] for role, columns in found.items()}
