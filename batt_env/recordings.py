"""A site's real readings, as a scenario keeps them."""

import datetime
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, field_validator, model_serializer, model_validator

from batt_env.common.frozen import Frozen

_Rows = tuple[tuple[Annotated[float, Field(ge=0)], ...], ...]
_Prices = tuple[tuple[float, ...], ...]


class _Readings(Frozen):
    """Under a market, `price_per_kwh` may hold its day-ahead prices on the same days, at its own steps.

    `real_time_per_kwh` may hold its real-time prices, at the scenario's steps.
    """

    @model_serializer(mode="wrap")
    def _as_earlier_formats_had_it(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {name: value for name, value in dump(self).items() if value is not None}


class RecordedDays(_Readings):
    """Whole days in the order of their dates, one row each."""

    dates: tuple[str, ...] = Field(min_length=1)
    load_kw: _Rows
    solar_kw: _Rows
    price_per_kwh: _Prices | None = None
    real_time_per_kwh: _Prices | None = None

    @field_validator("dates")
    @classmethod
    def _ascend(cls, dates: tuple[str, ...]) -> tuple[str, ...]:
        if [day.isoformat() for day in sorted(set(map(datetime.date.fromisoformat, dates)))] != list(dates):
            raise ValueError("must be dates such as 2012-07-01, each after the one before")
        return dates

    @model_validator(mode="after")
    def _has_a_row_for_each_date(self) -> Self:
        if not len(self.dates) == len(self.load_kw) == len(self.solar_kw):
            raise ValueError("recorded days need a row of load and of solar for each date")
        return self

    def in_runs(self, days: int) -> dict[str, np.ndarray]:
        """The fields of a `Recording` of every run of so many days from a Monday, as arrays."""
        firsts = episode_starts(np.array(self.dates, "M8[D]"), days)
        runs = firsts[:, None] + np.arange(days)
        readings = {name: np.array(rows) for name, rows in self if rows and name != "dates"}
        by_run = {name: rows[runs].reshape(len(runs), days * rows.shape[1]) for name, rows in readings.items()}
        return {"first_days": np.array(self.dates)[firsts], **by_run}


class Recording(_Readings):
    """Recorded episodes that the fit did not see, one row each. `between` has the held-out days that are in none."""

    first_days: tuple[str, ...] = Field(min_length=1)
    load_kw: _Rows
    solar_kw: _Rows
    between: RecordedDays | None = None
    price_per_kwh: _Prices | None = None
    real_time_per_kwh: _Prices | None = None

    def first_of(self, days: int, own_days: int) -> Self:
        """Each episode's first so many days. Its others join those `between`, where the history still finds them."""
        series = {name: rows for name, rows in self if rows and name not in ("first_days", "between")}
        by_day = {name: np.reshape(rows, (len(rows), own_days, -1)) for name, rows in series.items()}
        rest = {}
        if between := self.between:
            rest = {date: kw for date, *kw in zip(between.dates, between.load_kw, between.solar_kw, strict=True)}
        for episode, first_day in enumerate(self.first_days):
            for day in range(days, own_days):
                date = str(np.datetime64(first_day, "D") + day)
                rest[date] = [by_day[name][episode, day].tolist() for name in ("load_kw", "solar_kw")]
        dates = sorted(rest)
        load_kw, solar_kw = zip(*(rest[date] for date in dates), strict=True)
        kept = {name: rows[:, :days].reshape(len(rows), -1).tolist() for name, rows in by_day.items()}
        return self.replace(between=RecordedDays(dates=tuple(dates), load_kw=load_kw, solar_kw=solar_kw), **kept)


def is_weekend(dates: np.ndarray) -> np.ndarray:
    return ~np.is_busday(dates)


def episode_starts(dates: np.ndarray, days: int) -> np.ndarray:
    """Indices at which so many consecutive dates begin whose weekends fall as an episode's do, from a Monday."""
    runs = dates[np.arange(max(len(dates) - days + 1, 0))[:, None] + np.arange(days)]
    is_unbroken = (runs[:, -1] - runs[:, 0]).astype(int) == days - 1
    return np.flatnonzero(is_unbroken & (is_weekend(runs) == (np.arange(days) % 7 >= 5)).all(axis=1))
