"""What the formats share."""

import io
from typing import Any

import numpy as np
import pandas as pd

Rows = list[list[str]]
Reading = tuple[pd.DataFrame, dict[str, Any]]


def as_buffer(rows: Rows) -> io.StringIO:
    return io.StringIO("".join(",".join(row) + "\n" for row in rows))


def is_typical(years: list[str]) -> bool:
    """A typical year is pieced together from months of different years, where a record moves on once a year."""
    numbers = np.array(years, dtype=float)
    return bool(
        np.count_nonzero(np.diff(numbers)) > len(years) / 8760 + 1 or np.abs(np.diff(numbers)).max(initial=0) > 1
    )
