"""A finite Markov chain of load and solar, as data."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from batt_env.common.frozen import Frozen
from batt_env.processes.chain.reader import ChainReader

MAX_STATES = 500
MAX_TIMES_OF_DAY = 288
MAX_MOVE_TABLES = 48
_CHANCE_ROUNDING = 0.01

_Row = tuple[Annotated[float, Field(ge=0)], ...]
_Matrix = tuple[_Row, ...]
_PowerTable = tuple[tuple[_Matrix, ...], ...]


class Chain(Frozen):
    """The state is a level, which moves at midnight, and a memory and a band, which move at every step.

    `load_kw` and `solar_kw` are indexed (kind of day, time of day, level, band). The times of day are the
    chain's own steps, and `week` gives the kinds of Monday to Sunday. `moves` holds tables of the chances between
    (memory, band) pairs, in C order; `day_parts[kind]` cuts a day into equal parts and names the table of each.
    `level_moves[kind]` holds the chances between levels after a day of that kind, and `first_level_moves` those
    after an episode's first day. Rows of chances are scaled to sum to 1.
    `start` is (level, memory, band). Only replay needs the `reader`.
    """

    week: tuple[Annotated[int, Field(ge=0)], ...] = Field(default=(0,) * 7, min_length=7, max_length=7)
    load_kw: _PowerTable
    solar_kw: _PowerTable | None = None
    moves: tuple[_Matrix, ...]
    day_parts: tuple[tuple[Annotated[int, Field(ge=0)], ...], ...] | None = None
    level_moves: tuple[_Matrix, ...] | None = None
    first_level_moves: _Matrix | None = None
    start: tuple[int, int, int] = (0, 0, 0)
    reader: ChainReader | None = None

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        kinds, times, levels, bands = power_shape = _shape_of("load_kw", self.load_kw, 4)
        tables, pairs, _ = _shape_of("moves", self.moves, 3)
        if times > MAX_TIMES_OF_DAY or 1440 % times:
            raise ValueError(f"a day has at most {MAX_TIMES_OF_DAY} steps of whole minutes, got {times}")
        if levels * pairs > MAX_STATES:
            raise ValueError(f"{levels * pairs} states are more than the limit of {MAX_STATES}")
        if pairs % bands:
            raise ValueError(f"moves needs a row for each memory and each of the {bands} bands, got {pairs} rows")
        if max(self.week) >= kinds:
            raise ValueError(f"week names kind {max(self.week)}, but load_kw has {kinds} kinds of day")
        if tables > MAX_MOVE_TABLES:
            raise ValueError(f"moves has at most {MAX_MOVE_TABLES} tables, got {tables}")
        parts = self.day_parts or ((0,),) * kinds
        if _shape_of("day_parts", parts, 2)[0] != kinds or set(np.ravel(parts)) != set(range(tables)):
            raise ValueError(
                f"day_parts needs a row for each of {kinds} kinds of day, naming all {tables} tables of moves"
            )
        shapes = {
            "solar_kw": power_shape,
            "moves": (tables, pairs, pairs),
            "level_moves": (kinds, levels, levels),
            "first_level_moves": (levels, levels),
        }
        for name, shape in shapes.items():
            if (table := getattr(self, name)) is None:
                continue
            if (found := _shape_of(name, table, len(shape))) != shape:
                raise ValueError(f"{name} must have shape {shape}, got {found}")
            if name.endswith("moves") and np.abs(np.sum(table, axis=-1) - 1).max() > _CHANCE_ROUNDING:
                raise ValueError(f"each row of {name} must sum to 1")
        if not all(0 <= node < count for node, count in zip(self.start, self.shape, strict=True)):
            raise ValueError(f"start must be a (level, memory, band) within {self.shape}, got {self.start}")
        if self.reader and self.reader.shape != (kinds, *self.shape):
            raise ValueError(f"the reader must suit {kinds} kinds of day and states of shape {self.shape}")
        return self

    @property
    def shape(self) -> tuple[int, int, int]:
        """How many levels, memories and bands there are."""
        levels, bands = np.shape(self.load_kw[0][0])
        return levels, len(self.moves[0]) // bands, bands

    @property
    def step_minutes(self) -> int:
        return 1440 // len(self.load_kw[0])

    def move_tables(self, days: int) -> np.ndarray:
        """Which table of `moves` serves each of the chain's steps, through so many days from a Monday."""
        parts = np.array(self.day_parts or ((0,),) * len(self.load_kw))
        times = len(self.load_kw[0])
        return parts[np.resize(self.week, days)][:, np.arange(times) * parts.shape[1] // times].ravel()


def _shape_of(name: str, table: Any, axes: int) -> tuple[int, ...]:
    try:
        shape = np.shape(table)
    except ValueError:  # ragged
        shape = ()
    if len(shape) != axes or 0 in shape:
        raise ValueError(f"{name} must be a full table with {axes} axes")
    return shape


NO_LOAD = Chain(load_kw=((((0.0,),),),), moves=(((1.0,),),))
