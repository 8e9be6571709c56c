"""The table of any rule, for one scenario's steps and draws."""

import functools
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from batt_env.billing.machine import DECIMALS, CodedRule, clock_columns
from batt_env.billing.peaks import PeakRule, PeriodPeaks, TopPeaks
from batt_env.billing.table import RuleTable, StoredTable
from batt_env.billing.walk import tabulate

StoredRule = Annotated[TopPeaks | PeriodPeaks | StoredTable, Field(discriminator="rule")]
MAX_LEVELS = 2000


class Extent(NamedTuple):
    """All that a table depends on, beside its rule."""

    steps: int
    step_minutes: int
    lattice_kw: float
    level_count: int

    def __str__(self) -> str:
        return (
            f"{self.steps} steps of {self.step_minutes} minutes and draws up to "
            f"{(self.level_count - 1) * self.lattice_kw:g} kW, on a lattice of {self.lattice_kw:g} kW"
        )


def walked(rule: PeakRule | CodedRule, extent: Extent) -> RuleTable:
    if extent.level_count > MAX_LEVELS:
        raise ValueError(f"{extent} make {extent.level_count:,} levels, above {MAX_LEVELS:,}; raise lattice_kw")
    columns = clock_columns(extent.steps, extent.step_minutes)
    draws_kw = extent.lattice_kw * np.arange(extent.level_count, dtype=np.float64)
    return tabulate(rule.machine(columns), columns, draws_kw.round(DECIMALS))


@functools.lru_cache(maxsize=32)
def table_of(rule: PeakRule | StoredTable, extent: Extent) -> RuleTable:
    if isinstance(rule, PeakRule):
        return walked(rule, extent)
    table = rule.table()
    own = Extent(len(table.kinds), rule.step_minutes, rule.lattice_kw, table.level_count)
    if own[:-1] != extent[:-1] or own.level_count < extent.level_count:
        raise ValueError(
            f"this scenario's billing rule is a table for {own}, but it now needs one for {extent}. Give the rule "
            "again, as billing="
        )
    return table
