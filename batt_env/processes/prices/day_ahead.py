"""A generator of day-ahead prices, as data."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from batt_env.common.frozen import Floats, Frozen

KIND_OF_WEEKDAY = (0, 0, 0, 0, 0, 1, 2)  # Saturdays and Sundays each have prices of their own
HIGHEST_SCORE = 3.5
PRICE_DECIMALS = 5  # a cent for each MWh, as markets publish them
MAX_PRICES_A_DAY = 96
MAX_FACTORS = 24
MAX_QUANTILES = 1001

_Matrix = tuple[tuple[float, ...], ...]


class DayAheadModel(Frozen):
    """A price is a rising function of a normal score, so spikes and negative prices keep their real frequency.

    `quantiles_per_kwh` is that function at even scores from -3.5 to 3.5. A day's scores are
    `means` + `deviations` * (`loadings` @ f), where the first two are indexed (season, kind of day, time of day).
    The kinds are weekdays, Saturdays and Sundays. The factors f are standard normal on an episode's first day, and
    then move by f <- `carry` @ f + `spread` @ noise. An episode stays in one season.

    Some days are calm and some wild: all factors but the first are scaled by a lognormal draw for the day, whose
    logarithm has the deviation `volatility` and whose square has the mean 1.

    Last, each price's distance from the usual one for its time is multiplied by `noise_scale`.

    Tomorrow's prices are published at `published_hour`.
    """

    quantiles_per_kwh: tuple[float, ...] = Field(min_length=2, max_length=MAX_QUANTILES)
    means: tuple[_Matrix, ...] = Field(min_length=1, max_length=12)
    deviations: tuple[tuple[tuple[Annotated[float, Field(ge=0)], ...], ...], ...]
    loadings: _Matrix
    carry: _Matrix = Field(min_length=1, max_length=MAX_FACTORS)
    spread: _Matrix
    volatility: float = Field(default=0.0, ge=0, le=2)
    published_hour: int = Field(default=13, ge=0, le=23)
    noise_scale: float = Field(default=1.0, ge=0)

    @model_serializer(mode="wrap")
    def _as_format_5_had_it(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {name: value for name, value in dump(self).items() if (name, value) != ("noise_scale", 1)}

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        per_day = len(self.loadings)
        if not 24 <= per_day <= MAX_PRICES_A_DAY or 1440 % per_day or per_day % 24:
            raise ValueError(f"a day has 24 to {MAX_PRICES_A_DAY} prices that divide its hours, got {per_day} loadings")
        factors = len(self.carry)
        by_time = (len(self.means), len(set(KIND_OF_WEEKDAY)), per_day)
        square = (factors, factors)
        shapes = {"means": by_time, "deviations": by_time, "loadings": (per_day, factors)}
        for name, shape in (shapes | {"carry": square, "spread": square}).items():
            if np.array(getattr(self, name), object).shape != shape:
                raise ValueError(f"{name} must be a full table of shape {shape}")
        if (np.diff(self.quantiles_per_kwh) < 0).any():
            raise ValueError("quantiles_per_kwh must ascend")
        if np.abs(np.linalg.eigvals(self.carry)).max() >= 1:
            raise ValueError("carry must let the factors fade: its eigenvalues must lie within the unit circle")
        return self

    @property
    def step_minutes(self) -> int:
        return 1440 // len(self.loadings)

    def with_noise_scaled(self, prices_per_kwh: Floats) -> Floats:
        """Of prices (..., day from a Monday, time of day) that the quantiles give."""
        if self.noise_scale == 1:
            return prices_per_kwh
        usual_per_kwh = self.usual_days(prices_per_kwh.shape[-2])
        return usual_per_kwh + self.noise_scale * (prices_per_kwh - usual_per_kwh)

    @property
    def extremes_per_kwh(self) -> Floats:
        """The lowest and the highest price that each time of a week can have."""
        ends_per_kwh = np.array(self.quantiles_per_kwh)[[0, -1], None, None]
        return self.with_noise_scaled(np.broadcast_to(ends_per_kwh, (2, len(KIND_OF_WEEKDAY), len(self.loadings))))

    def usual_days(self, days: int) -> Floats:
        """The mean price over all seasons, (day from a Monday, time of day)."""
        normals = np.linspace(-4, 4, 65)
        weights = np.exp(-(normals**2) / 2)
        deviations = np.array(self.deviations) * np.linalg.norm(self.loadings, axis=1)
        scores = np.array(self.means)[..., None] + deviations[..., None] * normals
        knots = np.linspace(-HIGHEST_SCORE, HIGHEST_SCORE, len(self.quantiles_per_kwh))
        by_kind = np.average(np.interp(scores, knots, self.quantiles_per_kwh), axis=-1, weights=weights).mean(axis=0)
        return by_kind.round(PRICE_DECIMALS)[np.resize(KIND_OF_WEEKDAY, days)]
