"""The real-time price's deviation from its published path, as a counted Markov chain."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from batt_env.common.frozen import Floats, Frozen
from batt_env.common.intervals import fading_mean

MAX_STATES = 300
MAX_MOVE_TABLES = 48
_CHANCE_ROUNDING = 0.01

_Nodes = Annotated[tuple[float, ...], Field(min_length=1)]


class PriceChain(Frozen):
    """The price is path + (1 + `growth` * |path|) * deviation, where the path is the published price.

    The state is a level, a memory and a band. The band sets the deviation. The other two are a slow and a fast moving
    average of the `band_scores`, so that a spell of high prices can last; `levels` and `memories` are their nodes.
    If the `level_is_volatility`, it averages the scores' squares, less 1, so that a wild spell can last instead.
    `moves` holds tables of the chances between states, in C order, over one step of `step_minutes`. `day_parts` cuts
    a day into equal parts and names the table of each. Rows of chances are scaled to sum to 1.
    """

    step_minutes: int = Field(ge=1, le=60)
    deviations_per_kwh: _Nodes
    growth: float = Field(default=0.0, ge=0)
    band_scores: _Nodes
    levels: _Nodes = (0.0,)
    memories: _Nodes = (0.0,)
    level_is_volatility: bool = False
    level_half_life_hours: float = Field(default=12.0, gt=0)
    memory_half_life_hours: float = Field(default=1.0, gt=0)
    moves: tuple[tuple[tuple[Annotated[float, Field(ge=0)], ...], ...], ...] = Field(max_length=MAX_MOVE_TABLES)
    day_parts: tuple[Annotated[int, Field(ge=0)], ...] = Field(default=(0,), min_length=1)
    start: tuple[int, int, int] = (0, 0, 0)

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        size = int(np.prod(self.shape))
        if size > MAX_STATES:
            raise ValueError(f"{size} states of the price are more than the limit of {MAX_STATES}")
        if 60 % self.step_minutes or len(self.band_scores) != len(self.deviations_per_kwh):
            raise ValueError("step_minutes must divide an hour, and each deviation needs a band score")
        for name in ("deviations_per_kwh", "band_scores", "levels", "memories"):
            is_known_price = name == "deviations_per_kwh" and self.is_certain
            if (np.diff(getattr(self, name)) <= 0).any() and not is_known_price:
                raise ValueError(f"{name} must ascend")
        if any(len(table) != size or any(len(row) != size for row in table) for table in self.moves):
            raise ValueError(f"each table of moves must have {size} rows and columns")
        if set(self.day_parts) != set(range(len(self.moves))):
            raise ValueError(f"day_parts must name all {len(self.moves)} tables of moves")
        if np.abs(np.sum(self.moves, axis=-1) - 1).max() > _CHANCE_ROUNDING:
            raise ValueError("each row of moves must sum to 1")
        if not all(0 <= node < count for node, count in zip(self.start, self.shape, strict=True)):
            raise ValueError(f"start must be a (level, memory, band) within {self.shape}, got {self.start}")
        return self

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.levels), len(self.memories), len(self.deviations_per_kwh)

    @property
    def is_certain(self) -> bool:
        """Whether it has several bands, all with one deviation, as `noise_scale=0` leaves it."""
        return len(set(self.deviations_per_kwh)) == 1 < len(self.deviations_per_kwh)

    def scale(self, path_per_kwh: Floats) -> Floats:
        return 1 + self.growth * np.abs(path_per_kwh)

    def positions(self, deviations_per_kwh: Floats, step_hours: float) -> Floats:
        """Where each of a series of deviations puts the state, in nodes along a new last axis. None reads ahead."""
        bands = np.arange(len(self.band_scores))
        band_at = np.interp(deviations_per_kwh, self.deviations_per_kwh, bands)
        scores = np.interp(band_at, bands, self.band_scores)
        averages = (
            (self.levels, level_inputs(scores, self.level_is_volatility), self.level_half_life_hours),
            (self.memories, scores, self.memory_half_life_hours),
        )
        places = [
            np.interp(fading_mean(values, hours / step_hours), nodes, np.arange(len(nodes)))
            for nodes, values, hours in averages
        ]
        return np.stack([*places, band_at], axis=-1)


def level_inputs(scores: Floats, is_volatility: bool) -> Floats:
    return scores**2 - 1 if is_volatility else scores
