"""How a chain's state is read from a meter, from past and present readings only."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from batt_env.common.frozen import Floats, Frozen

_Share = Annotated[float, Field(gt=0, le=1)]
_IMPORTANCE_POWER = 4  # a kind of day with half the usual top load counts a sixteenth


class LevelFilter(Frozen):
    """The level follows each day's top load, its mean over the highest `top_hours`, as a share of `top_kw[kind]`.

    It falls more slowly than it rises, since a low day may only be a holiday.
    """

    top_kw: tuple[Annotated[float, Field(gt=0)], ...] = Field(min_length=1)
    top_hours: float = Field(default=3.0, gt=0, le=24)
    rising_gain: _Share = 0.6
    falling_gain: _Share = 0.3

    def day_shares(self, load_kw: Floats, kinds: np.ndarray) -> Floats:
        """For `load_kw` (..., days, times of day)."""
        return top_load_kw(load_kw, self.top_hours) / np.array(self.top_kw)[kinds]

    def follow(self, shares: Floats, kinds: np.ndarray, first_level: float, learns_afresh: bool) -> Floats:
        """The level (..., days) as each day begins. Afresh, the first days count as in a plain mean."""
        importances = np.broadcast_to(
            (np.array(self.top_kw) / max(self.top_kw))[kinds] ** _IMPORTANCE_POWER, shares.shape
        )
        days_seen = importances.cumsum(axis=-1) - importances
        levels = np.full(shares.shape, first_level)
        for day in range(shares.shape[-1] - 1):
            surprise = shares[..., day] - levels[..., day]
            gain = np.where(surprise > 0, self.rising_gain, self.falling_gain)
            gain = np.maximum(gain, learns_afresh / (1 + days_seen[..., day]))
            levels[..., day + 1] = levels[..., day] + importances[..., day] * gain * surprise
        return levels


class ChainReader(Frozen):
    """What each node of the three axes stands for. A reading between two nodes gets a position between them.

    The band is where the net load lies among those of its level and time of day. The memory is a moving
    average of the bands' normal scores.
    """

    level_filter: LevelFilter
    levels: tuple[float, ...]
    memories: tuple[float, ...]
    band_scores: tuple[float, ...]
    half_life_hours: float = Field(gt=0)

    @model_validator(mode="after")
    def _nodes_ascend(self) -> Self:
        for name in ("levels", "memories", "band_scores"):
            if (np.diff(getattr(self, name)) < 0).any():
                raise ValueError(f"{name} must ascend")
        return self

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.level_filter.top_kw), len(self.levels), len(self.memories), len(self.band_scores)

    def positions(
        self, load_kw: Floats, solar_kw: Floats, kinds: np.ndarray, nodes_kw: Floats, start_level: int
    ) -> Floats:
        """(episodes, steps, 3), for readings (episodes, steps) and the net load `nodes_kw` (kind, time, level, band).

        `kinds` has one entry for each day that the episodes touch.
        """
        episodes, steps = load_kw.shape
        per_day = nodes_kw.shape[1]
        by_day_kw = np.pad(load_kw, ((0, 0), (0, len(kinds) * per_day - steps))).reshape(episodes, len(kinds), per_day)
        shares = self.level_filter.day_shares(by_day_kw, kinds)
        levels = self.level_filter.follow(shares, kinds, self.levels[start_level], learns_afresh=True)
        level_at = _position(levels, self.levels).repeat(per_day, axis=1)[:, :steps]
        weights = np.maximum(1 - np.abs(level_at[..., None] - np.arange(len(self.levels))), 0)
        bands_kw = np.einsum("etl,tlb->etb", weights, nodes_kw[kinds].reshape(-1, *nodes_kw.shape[2:])[:steps])
        above_kw = (load_kw - solar_kw)[..., None] - bands_kw[..., :-1]
        widths_kw = np.diff(bands_kw)
        # A reading that ties with several bands lies in the middle of them.
        passed = np.where(widths_kw > 1e-9, above_kw / np.maximum(widths_kw, 1e-9), 0.5 + np.sign(above_kw.round(9)))
        band_at = passed.clip(0, 1).sum(axis=-1)
        scores = np.interp(band_at, np.arange(len(self.band_scores)), self.band_scores)
        memories = moving_average(scores, memory_gain(24 / per_day, self.half_life_hours))
        return np.stack([level_at, _position(memories, self.memories), band_at], axis=-1)


def top_load_kw(load_kw: Floats, hours: float) -> Floats:
    """The mean over each day's highest `hours`, along the last axis."""
    count = max(round(hours / 24 * load_kw.shape[-1]), 1)
    return np.sort(load_kw)[..., -count:].mean(axis=-1)


def memory_gain(step_hours: float, half_life_hours: float) -> float:
    return float(1 - 0.5 ** (step_hours / half_life_hours))


def moving_average(scores: Floats, gain: float) -> Floats:
    """Along the last axis, from zero."""
    from scipy.signal import lfilter  # slow to import

    return lfilter([gain], [1, gain - 1], scores)


def _position(values: Floats, nodes: tuple[float, ...]) -> Floats:
    return np.interp(values, nodes, np.arange(len(nodes)))
