"""Prices that follow a market."""

from typing import Self

from pydantic import Field, model_validator

from batt_env.common.frozen import Floats, Frozen
from batt_env.processes.prices.day_ahead import DayAheadModel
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

    Each episode has its own month of prices: drawn from `day_ahead`, or else one of those `replayed`.
    """

    day_ahead: DayAheadModel
    import_factor: float = Field(default=1.0, ge=0)
    export_factor: float = Field(default=1.0, ge=0)
    replayed: RealMonths | None = None

    def added_to(self, tariff: Tariff, price_per_kwh: Floats) -> Tariff:
        """What the site pays and earns at these prices of the market, one for each step."""
        return tariff.replace(
            import_price_per_kwh=(tariff.import_price_per_kwh + self.import_factor * price_per_kwh).tolist(),
            export_price_per_kwh=(tariff.export_price_per_kwh + self.export_factor * price_per_kwh).tolist(),
        )
