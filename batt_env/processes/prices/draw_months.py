"""The kernel that draws months of day-ahead prices."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel
from batt_env.common.noise import normal, random_bits

_MONTHS_KEY = np.uint64(0x6D6F6E746873)


@helper
def _dot(first: Floats, second: Floats) -> float:
    """In order, unlike a library's, so that a month is the same on every machine."""
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@helper
def _price_at(score: float, highest_score: float, quantiles: Floats) -> float:
    cells = len(quantiles) - 1
    position = min(max((score / highest_score + 1) / 2, 0.0), 1.0) * cells
    cell = min(int(position), cells - 1)
    return quantiles[cell] + (position - cell) * (quantiles[cell + 1] - quantiles[cell])


@kernel
def draw_months(
    quantiles: Floats,
    highest_score: float,
    means: Floats,
    deviations: Floats,
    loadings: Floats,
    carry: Floats,
    spread: Floats,
    volatility: float,
    kinds: np.ndarray,
    scratch: Floats,
    months: Floats,
) -> None:
    """Fill `months` (month, day, time of day) as `DayAheadModel` describes. Month m has season m modulo their number.

    Shapes: `kinds` (day); `scratch` (3, factors); the others as in the model.
    """
    factors, before, noise = scratch[0], scratch[1], scratch[2]
    for month in range(len(months)):
        key = random_bits(_MONTHS_KEY, month)
        season = month % len(means)
        for day in range(len(kinds)):
            day_key = random_bits(key, day)
            scale = np.exp(volatility * (normal(random_bits(day_key, 0)) - volatility))
            for k in range(len(factors)):
                before[k] = factors[k]
                noise[k] = normal(random_bits(day_key, k + 1))
            for k in range(len(factors)):
                factors[k] = _dot(carry[k], before) + _dot(spread[k], noise) if day else noise[k]
            for time in range(len(loadings)):
                surprise = loadings[time, 0] * factors[0] + scale * _dot(loadings[time, 1:], factors[1:])
                score = means[season, kinds[day], time] + deviations[season, kinds[day], time] * surprise
                months[month, day, time] = _price_at(score, highest_score, quantiles)
