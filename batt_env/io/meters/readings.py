"""What every format and layout is read into, before the one timeline."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from batt_env.io.meters.options import Role


class Column(NamedTuple):
    """One that `takes_turns` is summed with the others of its role only if they count at different times."""

    position: int
    name: str
    unit: str | None  # lower case
    takes_turns: bool = False


class Stamps(NamedTuple):
    """Each row's time on the wall clock."""

    times: pd.DatetimeIndex
    mark_ends: bool | None  # None where the file does not say
    typical_year: bool
    notes: list[str]
    may_change_clocks: bool = True

    def only(self, kept: np.ndarray) -> "Stamps":
        return self._replace(times=self.times[kept])


class Readings(NamedTuple):
    """`values` has a row for each stamp, and each column under its position. `lines` says where each value stands."""

    stamps: Stamps
    values: pd.DataFrame
    columns: dict[Role, list[Column]]
    lines: pd.DataFrame

    def only(self, kept: np.ndarray) -> "Readings":
        return self._replace(stamps=self.stamps.only(kept), values=self.values[kept], lines=self.lines[kept])
