"""Times written with a dot, as in Denmark and Finland: 18.00. They could pass for numbers, or for dates."""

import re

from batt_env.io.meters.tables.table import Table

_DOTTED = r"([01]?\d|2[0-4])\.([0-5]\d)(?:\.([0-5]\d))?(?![\d.])"
_AFTER_A_DATE = re.compile(rf"(?<=[\d.])(?:T|,? +(?:klo?\.? +)?){_DOTTED}")
_ALONE = re.compile(rf"\s*{_DOTTED}(\s*[-–]\s*{_DOTTED})?\s*")
_NAMES_A_TIME = re.compile(r"time|hour|\b(tid|klo|kl|ora|hora|uur)\b|klokke|tidspunkt|aika|kello|zeit|tijd|heure", re.I)
_SAMPLE_ROWS = 100


def with_colons_in_times(table: Table) -> Table:
    cells = table.cells.copy(deep=False)
    kinds = list(table.kinds)
    for index, kind in enumerate(table.kinds):
        sample = table.cells[index].iloc[:_SAMPLE_ROWS].tolist()
        is_named = bool(_NAMES_A_TIME.search(table.names[index]))
        if kind == "date" and any(map(_AFTER_A_DATE.search, sample)):
            cells[index] = cells[index].str.replace(_AFTER_A_DATE, lambda found: " " + _with_colons(found), regex=True)
            kinds[index] = "datetime"
        elif is_named and "date" in table.kinds and all(map(_ALONE.fullmatch, sample)) and _spans_hours(sample):
            cells[index] = cells[index].str.replace(_DOTTED, _with_colons, regex=True)
            kinds[index] = "time"
    return table._replace(cells=cells, kinds=kinds)


def _with_colons(found: re.Match[str]) -> str:
    return ":".join(filter(None, found.groups()))


def _spans_hours(sample: list[str]) -> bool:
    """A date such as 08.07.24 changes too seldom, and a spreadsheet's share of a day stays below one."""
    return len(set(sample)) > min(len(sample) / 5, 12) and len({cell.partition(".")[0] for cell in sample}) > 1
