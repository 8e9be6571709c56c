"""Prices that follow a market."""

import copy
import functools
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from batt_env.common.frozen import Floats, Frozen
from batt_env.processes.prices.chain import PriceChain
from batt_env.processes.prices.day_ahead import DayAheadModel
from batt_env.processes.prices.months import Months
from batt_env.processes.process import Process
from batt_env.recordings import RecordedDays, Recording
from batt_env.tariff import Tariff


class RealMonths(Frozen):
    """A market's real prices, with a row for each episode and an entry for each of the market's own steps."""

    first_days: tuple[str, ...] = Field(min_length=1)
    price_per_kwh: tuple[tuple[float, ...], ...]

    @model_validator(mode="after")
    def _has_a_row_for_each(self) -> Self:
        if len(self.price_per_kwh) != len(self.first_days):
            raise ValueError("real months need a row of prices for each first day")
        return self


class Market(Frozen):
    """A kWh costs `import_factor` times the market's price, plus the tariff's import price. Likewise for export.

    The market's price is a published path, plus any deviation in `real_time`. With `day_ahead`, each episode has its
    own month as its path: a generated one, or one of those `replayed`. Otherwise all have `path_per_kwh`, which has a
    price for each step.
    """

    day_ahead: DayAheadModel | None = None
    import_factor: float = Field(default=1.0, ge=0)
    export_factor: float = Field(default=1.0, ge=0)
    replayed: RealMonths | None = None
    real_time: PriceChain | None = None
    path_per_kwh: tuple[float, ...] | None = None

    @model_validator(mode="after")
    def _has_one_path(self) -> Self:
        if (self.day_ahead is None) == (self.path_per_kwh is None):
            raise ValueError("a market has either day_ahead or path_per_kwh")
        if self.day_ahead is None and (self.replayed or not self.real_time):
            raise ValueError("a market with path_per_kwh needs real_time, and replays no months")
        return self

    @property
    def has_scaled_noise(self) -> bool:
        """In a way that scenario format 5 cannot hold."""
        is_day_ahead_scaled = self.day_ahead and self.day_ahead.noise_scale != 1
        return bool(is_day_ahead_scaled or (self.real_time and self.real_time.is_certain))

    def months(self, days: int, step_minutes: int) -> Months:
        given = self.replayed.price_per_kwh if self.replayed else self.path_per_kwh and [self.path_per_kwh]
        return Months(self.day_ahead, days, step_minutes, given)

    def scale(self, path_per_kwh: Floats) -> Floats:
        """What a deviation of 1 adds to the market's price."""
        return self.real_time.scale(path_per_kwh) if self.real_time else np.zeros(np.shape(path_per_kwh))

    def added_to(self, tariff: Tariff, price_per_kwh: Floats) -> Tariff:
        """What the site pays and earns at these prices of the market, one for each step."""
        return tariff.replace(
            import_price_per_kwh=(tariff.import_price_per_kwh + self.import_factor * price_per_kwh).tolist(),
            export_price_per_kwh=(tariff.export_price_per_kwh + self.export_factor * price_per_kwh).tolist(),
        )


@functools.lru_cache(maxsize=8)
def with_months(process: Process, market: Market, days: int, step_minutes: int) -> Process:
    """Environments of one scenario share it, and so its tables."""
    twin = copy.copy(process)
    twin.months = market.months(days, step_minutes)
    return twin


def check_real_prices(
    market: Market, recording: Recording | None, earlier: RecordedDays | None, days: int, steps_per_day: int
) -> None:
    """Each row must span an episode of so many days, or one day of the `earlier` ones."""
    per_day = {"real_time_per_kwh": steps_per_day}
    if market.day_ahead:
        per_day["price_per_kwh"] = 1440 // market.day_ahead.step_minutes
    for real, span in ((market.replayed, days), (recording, days), (earlier, 1)):
        for name, count in per_day.items():
            if (rows := getattr(real, name, None)) is None:
                continue
            if {len(row) for row in rows} != {span * count} or len(rows) != len(getattr(real, "load_kw", rows)):
                raise ValueError(f"{name} needs a row for each episode or day, with {count} prices a day")
