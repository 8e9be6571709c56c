"""What a user can say about a meter file when the file itself does not."""

from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator

from batt_env.common.frozen import Frozen
from batt_env.io.meters.units import UNITS

Role = Literal["load", "solar", "import", "export", "net"]
Doubt = Literal["peak", "negative", "night-solar", "direction", "balance", "gaps"]


def checked_timezone(name: str | None) -> str | None:
    try:
        return name and ZoneInfo(name).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("must be a name such as America/Denver") from None


class MeterOptions(Frozen):
    """The keywords of `read_meter`. Messages name them as flags: `date_order` is --date-order."""

    unit: str | None = None
    columns: dict[Role, str | tuple[str, ...]] = {}
    date_order: Literal["mdy", "dmy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    stamps: Literal["start", "end"] | None = None
    readings: Literal["interval", "cumulative"] | None = None
    timezone: str | None = None
    year: int | None = Field(default=None, ge=1900, le=2200)
    annual_kwh: float | None = Field(default=None, gt=0)
    holds: Literal["load", "solar"] = "load"
    part: str | None = None
    positive: Literal["import", "export"] | None = None
    accept: tuple[Doubt, ...] = ()

    def names_for(self, role: Role) -> tuple[str, ...]:
        """The columns that are named for a role, which are summed."""
        names = self.columns[role]
        return (names,) if isinstance(names, str) else names

    @field_validator("accept", mode="before")
    @classmethod
    def _one_or_several(cls, doubts: object) -> object:
        return (doubts,) if isinstance(doubts, str) else doubts

    @field_validator("unit")
    @classmethod
    def _is_a_unit(cls, unit: str | None) -> str | None:
        if unit is not None and unit.lower() not in UNITS:
            raise ValueError("must be W, kW, MW, Wh, kWh, MWh or J")
        return unit

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        return checked_timezone(name)
