"""What a user can say about a price file when the file itself does not."""

from typing import Literal

from pydantic import field_validator

from batt_env.common.frozen import Frozen
from batt_env.io.meters.options import checked_timezone
from batt_env.io.prices.units import unit_in

DateOrder = Literal["mdy", "dmy", "ymd"]
Doubt = Literal["zeros", "dear", "cheap"]


class PriceOptions(Frozen):
    """The keywords of `read_prices`. Messages name them as flags: `date_order` is --price-date-order."""

    zone: str | None = None
    timezone: str | None = None
    unit: str | None = None
    currency: str | None = None
    date_order: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    stamps: Literal["start", "end"] | None = None
    clock: str | None = None
    column: str | None = None
    part: str | None = None
    gaps: Literal["hold"] | None = None
    accept: tuple[Doubt, ...] = ()

    @field_validator("accept", mode="before")
    @classmethod
    def _one_or_several(cls, doubts: object) -> object:
        return (doubts,) if isinstance(doubts, str) else doubts or ()

    @field_validator("timezone", "clock")
    @classmethod
    def _is_a_timezone(cls, name: str | None) -> str | None:
        return checked_timezone(name)

    @field_validator("unit")
    @classmethod
    def _is_a_unit(cls, unit: str | None) -> str | None:
        if unit is not None and not unit_in(unit).energy:
            raise ValueError("must be such as MWh, kWh, ct/kWh or EUR/MWh")
        return unit

    @field_validator("currency")
    @classmethod
    def _is_a_code(cls, code: str | None) -> str | None:
        if code is not None and not (len(code) == 3 and code.isascii() and code.isalpha()):
            raise ValueError("must be a code of three letters, such as EUR")
        return code and code.upper()
