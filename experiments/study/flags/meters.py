"""The flags of every command that reads meter files."""

from dataclasses import dataclass, fields
from typing import Any, Literal

from batt_env.io.meters.options import Doubt, MeterOptions


@dataclass(frozen=True, kw_only=True)
class MeterFlags:
    """Needed only where the reader asks for one."""

    timezone: str | None = None
    """The site's clock, such as America/Denver."""
    unit: str | None = None
    """The readings' unit: W, kW, MW, Wh, kWh, MWh or J."""
    columns: tuple[str, ...] = ()
    """Which column is which, as ROLE=NAME, with the roles load, solar, import, export and net (import less export).
    A role named twice is summed."""
    positive: Literal["import", "export"] | None = None
    """In a column with both signs, which way the positive readings flow."""
    date_order: Literal["mdy", "dmy", "ymd"] | None = None
    """The order of month, day and year."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    stamps: Literal["start", "end"] | None = None
    """Which end of its interval a row's time marks."""
    readings: Literal["interval", "cumulative"] | None = None
    """Whether energies are for each interval or running totals."""
    year: int | None = None
    """The calendar for a file with no year. By default, one whose weekends fit the load."""
    annual_kwh: float | None = None
    """Scales a year of load to this total, as a file of shares needs."""
    part: str | None = None
    """Which file of a zip, or which sheet of a workbook, holds the readings."""
    accept: tuple[Doubt, ...] = ()
    """Go on although the readings seem untrue in these ways. A refusal names the one to give."""

    def meter_options(self) -> dict[str, Any]:
        """As keywords of `read_meter`. A bad one is refused here, before any file is read."""
        options = {each.name: getattr(self, each.name) for each in fields(MeterFlags)}
        options["columns"] = by_role(self.columns)
        MeterOptions(**options)
        return options


def by_role(pairs: tuple[str, ...]) -> dict[str, list[str]]:
    if not all("=" in pair for pair in pairs):
        raise ValueError(f"columns are given as ROLE=NAME, such as load=GC; got {' '.join(pairs)}")
    columns: dict[str, list[str]] = {}
    for role, _, name in (pair.partition("=") for pair in pairs):
        columns.setdefault(role, []).append(name)
    return columns
