"""The flags of every command that reads a market's prices."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal


@dataclass(frozen=True, kw_only=True)
class PriceFlags:
    """All but the first are needed only where the reader asks for one."""

    prices: tuple[Path, ...] = ()
    """A market's real day-ahead prices: files, zips or folders, read as one series."""
    zone: str | None = None
    """Which of the prices' zones, such as DK1."""
    currency: str | None = None
    """The prices' currency, such as EUR, where their file names none."""
    price_unit: str | None = None
    """What a price is for: MWh, kWh or ct/kWh."""
    price_column: str | None = None
    """The column that holds the prices."""
    price_clock: str | None = None
    """The clock of the prices' stamps, such as UTC."""
    price_date_order: Literal["mdy", "dmy", "ymd"] | None = None
    """The order of month, day and year in the prices' file."""
    price_decimal: Literal[".", ","] | None = None
    """The decimal mark in the prices' file."""
    price_stamps: Literal["start", "end"] | None = None
    """Which end of its interval a price's time marks."""
    price_part: str | None = None
    """The sheet that holds the prices, in a workbook with several."""
    price_gaps: Literal["hold"] | None = None
    """hold, if the file leaves out each price that equals the one before."""
    price_accept: tuple[Literal["zeros", "dear", "cheap"], ...] = ()
    """Take prices as true although they are zero for a day or more, or far too dear or cheap for their unit."""

    def read_prices(self, timezone: str | None, *others: tuple[Path, ...]) -> list[Any]:
        """A Series or None for --prices, and for each of the other lists of files."""
        from batt_env.io import read_prices  # pandas is slow to import

        options = {name.removeprefix("price_"): getattr(self, name) for name in PriceFlags.__annotations__}
        sources = (options.pop("prices"), *others)
        given = [name for name, value in options.items() if value]
        if given and not any(sources):
            raise ValueError(f"the prices' {given[0].replace('_', ' ')} goes with --prices")
        return [read_prices(files, timezone=timezone, **options) if files else None for files in sources]
