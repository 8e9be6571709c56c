"""Columns of numbers, with either decimal mark."""

import re

import numpy as np
import pandas as pd

from batt_env.common.frozen import Floats

MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "missing", "unavailable", "unknown"}
_UNIT_OR_GROUPING = re.compile(r"\s*[km]?wh?$|[ '’]", re.IGNORECASE)


def _bare(cell: str) -> str:
    cell = _UNIT_OR_GROUPING.sub("", cell.strip())
    negative = re.fullmatch(r"\((.+)\)|(.+\d)-", cell)
    return f"-{negative[1] or negative[2]}" if negative else cell


def decimal_mark(columns: list[pd.Series], delimiter: str | None) -> str:
    """The mark that the values themselves prove; an error if 1,234 could be either."""
    doubtful = None
    for column in columns:
        for cell in map(_bare, column.unique()):
            marks = re.findall("[.,]", cell)
            if not marks or not re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", cell, re.IGNORECASE):
                continue
            if len(marks) > 1 and len(set(marks)) == 1:
                return "," if marks[0] == "." else "."
            if len(marks) > 1 or not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
                return marks[-1]
            if marks[0] == "," or delimiter == ";":
                doubtful = cell
    if doubtful:
        raise ValueError(
            f"the mark in {doubtful!r} could be a decimal or a thousands mark; say which is the decimal "
            "one with --decimal"
        )
    return "."


def parse_numbers(column: pd.Series, decimal: str, name: str) -> Floats:
    """Floats, with NaN for the usual words for a missing reading. The index gives lines for messages."""
    codes, cells = pd.factorize(column)
    grouping = "." if decimal == "," else ","
    number = re.compile(
        rf"[-+]?(\d*|\d{{1,3}}([{grouping}]\d{{2,3}})*[{grouping}]\d{{3}})([{decimal}]\d*)?(e[-+]?\d+)?", re.IGNORECASE
    )
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        if cell.strip().lower() in MISSING:
            continue
        bare = _bare(cell)
        if number.fullmatch(bare) and re.match(r"[-+.,]*\d", bare):
            values[index] = float(bare.replace(grouping, "").replace(decimal, "."))
        if not np.isfinite(values[index]):
            line = column.index[codes == index][0]
            raise ValueError(
                f"line {line}: {cell[:40]!r} in column {name!r} is not a number with the decimal mark {decimal!r}"
            )
    return values[codes]
