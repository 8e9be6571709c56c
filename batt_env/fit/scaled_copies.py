"""The recorded days, many times over, at levels that the coming months might have."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from batt_env.common.frozen import Floats

_COPIES = 40
_MOST_DAYS_IN_A_COPY = 365
_TAIL_DEGREES = 2  # of Student's t: most months are near the record, and a few far from it
# A chain that cannot pass the running peak sees no use for a reserve, so the outermost copies lie far out.
_OUTERMOST_SPREADS = 10
_SCALE_LIMITS = (0.35, 2.5)
_SWAPS_PER_COPY_DAY = 0.02
_DAILY_SPREAD_SHARE = 0.3


class Copies(NamedTuple):
    """Power is (copy, day, time of day). `kinds` is (copy, day), and `goes_on` says that the next day follows on."""

    load_kw: Floats
    solar_kw: Floats
    kinds: np.ndarray
    goes_on: np.ndarray

    @property
    def net_load_kw(self) -> Floats:
        return self.load_kw - self.solar_kw


def scaled_copies(record: Copies, level_spread: float, noise_kw: float) -> Copies:
    """From a record of one copy. Each copy's load has a scale, which now and then it swaps with another's."""
    generator = np.random.default_rng(0)
    copies = record
    if level_spread:
        recorded_days = record.kinds.shape[1]
        length = min(recorded_days, _MOST_DAYS_IN_A_COPY)
        firsts = generator.permutation(np.arange(_COPIES) * recorded_days // _COPIES) * (length < recorded_days)
        days = (firsts[:, None] + np.arange(length)) % recorded_days
        copies = Copies(*(field[0, days] for field in record))
        copies = copies._replace(load_kw=copies.load_kw * _scales(level_spread, length, generator)[..., None])
    if noise_kw:
        copies = copies._replace(load_kw=np.maximum(generator.normal(copies.load_kw, noise_kw), 0))
    return copies


def _scales(spread: float, days: int, generator: np.random.Generator) -> Floats:
    """(copy, day). Swapping keeps every day's set of scales the same, so that chance adds no drift."""
    spreads = stats.t.ppf((np.arange(_COPIES) + 0.5) / _COPIES, _TAIL_DEGREES)
    spreads[[0, -1]] = -_OUTERMOST_SPREADS, _OUTERMOST_SPREADS
    today = np.exp(spread * spreads).clip(*_SCALE_LIMITS)
    scales = np.empty((_COPIES, days))
    for day in range(days):
        for pair in generator.integers(_COPIES, size=(generator.poisson(_SWAPS_PER_COPY_DAY * _COPIES / 2), 2)):
            today[pair] = today[pair[::-1]]
        scales[:, day] = today
    return scales * generator.lognormal(0, _DAILY_SPREAD_SHARE * spread, scales.shape)
