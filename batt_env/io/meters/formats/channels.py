"""The readings of a standard format, which states each one's start, length and direction."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from batt_env.common.frozen import Floats
from batt_env.io.meters.options import MeterOptions, Role
from batt_env.io.meters.readings import Column, Readings, Stamps
from batt_env.io.meters.tables.columns import cannot_tell, named_columns


class Channel(NamedTuple):
    """Times are in seconds, on a clock that never changes."""

    meter: str
    name: str
    role: Role
    starts: np.ndarray
    lengths: np.ndarray
    energies_kwh: Floats
    lines: np.ndarray


def channel_readings(
    channels: list[Channel],
    options: MeterOptions,
    to_wall_clock: Callable[[pd.DatetimeIndex], pd.DatetimeIndex],
    notes: list[str],
) -> Readings:
    """One meter's channels of a role are summed. Several meters need `options.columns`."""
    if not channels:
        raise ValueError("it holds no interval readings of electricity")
    is_one_meter = len({channel.meter for channel in channels}) == 1
    candidates = [
        Column(k, each.name if is_one_meter else f"{each.meter} {each.name}", "kwh") for k, each in enumerate(channels)
    ]
    columns: dict[Role, list[Column]] = {}
    if options.columns:
        columns = named_columns(candidates, options)
    elif not is_one_meter:
        raise cannot_tell(candidates)
    else:
        for column, channel in zip(candidates, channels, strict=True):
            columns.setdefault(channel.role, []).append(column)
        if "import" in columns and "export" in columns:
            columns.pop("net", None)
    chosen = {column.position: _finest(channels[column.position]) for each in columns.values() for column in each}
    lengths = sorted({length for rows in chosen.values() for length in rows["length"].unique()})
    if any(lengths[-1] % length for length in lengths) or 3600 % lengths[-1]:
        raise ValueError(
            f"its intervals of {', '.join(f'{each / 60:g}' for each in lengths)} minutes do not fit an hour"
        )
    if len(lengths) > 1:
        notes.append(f"its step changes, so shorter intervals were summed to {lengths[-1] / 60:g} minutes")
    values = pd.DataFrame({position: _in_steps(rows, lengths[-1]) for position, rows in chosen.items()}).sort_index()
    times = to_wall_clock(pd.DatetimeIndex(pd.to_datetime(values.index, unit="s")))
    lines = pd.DataFrame({position: _lines_at(rows, values.index) for position, rows in chosen.items()})
    return Readings(Stamps(times, False, False, notes), values, columns, lines)


def _lines_at(rows: pd.DataFrame, starts: pd.Index) -> pd.Series:
    return rows.set_index("start")["line"].sort_index().reindex(starts, method="nearest")


def _finest(channel: Channel) -> pd.DataFrame:
    """Its readings without repeats, and without those that shorter ones cover too."""
    rows = pd.DataFrame({"start": channel.starts, "length": channel.lengths, "kwh": channel.energies_kwh})
    rows = rows.assign(line=channel.lines).drop_duplicates(list(rows))
    if rows["length"].min() > 3600:
        raise ValueError(
            f"its readings are {rows['length'].min() / 60:g} minutes long: too coarse for a demand charge, "
            "which needs 60 at most; download interval data"
        )
    if (clashes := rows.duplicated(["start", "length"])).any():
        when = pd.Timestamp(rows["start"][clashes].iloc[0], unit="s")
        raise ValueError(f"{channel.name} has different readings for {when}, on the file's own clock")
    rows = rows[rows["length"] <= 3600]
    return rows[rows["length"] == rows.groupby("start")["length"].transform("min")]


def _in_steps(rows: pd.DataFrame, step_seconds: int) -> pd.Series:
    """NaN where a step is not covered exactly."""
    if (rows["length"] == step_seconds).all():
        return rows.set_index("start")["kwh"]
    # Hours begin at half past where the clock is so far from UTC.
    phase = rows["start"][rows["length"].idxmax()] % step_seconds if rows["length"].max() == step_seconds else 0
    sums = rows.dropna().groupby(rows["start"] - (rows["start"] - phase) % step_seconds).sum()
    return sums["kwh"].where(sums["length"] == step_seconds)
