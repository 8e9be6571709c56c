"""The prices of every file as one series, on one step and one wall clock."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from batt_env.common.wording import counted
from batt_env.io.meters.timeline import listed
from batt_env.io.prices.clocks import (
    CENTRAL_EUROPE,
    HOUR_SECONDS,
    as_text,
    as_times,
    offsets_at,
    offsets_on_clock,
    offsets_on_unknown_clock,
)
from batt_env.io.prices.intervals import intervals_of
from batt_env.io.prices.options import PriceOptions
from batt_env.io.prices.quotes import Quotes
from batt_env.io.prices.zones import is_in_continental_europe, zone_key
from batt_env.io.text import naming

MAX_INTERVALS = 10_000_000
_FEW_GAPS = 5
_SHORTEST_DAY_SECONDS = 23 * HOUR_SECONDS
_OWN_OFFSETS = "the offsets in its times"


class Timeline(NamedTuple):
    """`hours_ahead_of_market` is the most that its `clock` leads the market's own by, if both are known."""

    prices_per_kwh: pd.Series
    step_seconds: int
    clock: str | None
    clock_changes: int
    hours_ahead_of_market: float | None
    notes: list[str]


def arrange(files: list[Quotes], options: PriceOptions, zone: str | None, currency: str | None) -> Timeline:
    timezone = options.timezone
    notes: list[str] = []
    parts = []
    for number, (quotes, offset_seconds) in enumerate(zip(files, _offsets(files, timezone, notes), strict=True)):
        with naming(quotes.source):
            parts.append(intervals_of(quotes, offset_seconds).assign(file=number))
    rows = pd.concat(parts, ignore_index=True)
    if rows.empty:
        raise ValueError(f"{files[0].source}: its prices do not cover one whole interval")
    step_seconds = int(np.gcd.reduce(np.append(rows["length"], rows["start"] - rows["start"].min())))
    rows = _on_step(rows, step_seconds)
    rows["written_offset"] = rows["offset"]
    clock = timezone or _clock_of(files[0])
    if clock and clock != _OWN_OFFSETS:
        rows["offset"] = offsets_at(rows["start"].to_numpy(), clock)
    rows["wall"] = rows["start"] + rows["offset"]
    rows = _merged(rows, files, notes)
    if options.gaps == "hold":
        rows = _held_through_gaps(rows, step_seconds, clock, notes)
    hours_ahead = _hours_ahead(rows, _market_clock(_clock_of(files[0]), timezone, zone, currency)) if clock else None
    changes = _clock_changes(rows)
    notes += [*_held(rows, step_seconds), *_gaps(rows, step_seconds)]
    if changes:
        notes.append(f"clock changes: {listed(changes)}")
    rows = rows.sort_values("wall", kind="stable")  # as a meter's are: the passes through a repeated hour take turns
    starts = as_times(rows["wall"].to_numpy()).as_unit("ns").rename("start")
    prices = pd.Series(rows["price"].to_numpy(), starts, name="price_per_kwh")
    return Timeline(prices, step_seconds, None if clock == _OWN_OFFSETS else clock, len(changes), hours_ahead, notes)


def _market_clock(written: str | None, timezone: str | None, zone: str | None, currency: str | None) -> str | None:
    """Continental Europe holds one auction, whichever clock a file is written on. Elsewhere that clock is its own."""
    if currency == "GBP" or (zone and zone_key(zone) == "GB"):
        return "Europe/London"
    places = [clock for clock in (written, timezone) if clock and "/" in clock and not clock.startswith("Etc/")]
    if (zone and is_in_continental_europe(zone)) or "".join(places).startswith("Europe/"):
        return CENTRAL_EUROPE
    return None if written == "UTC" else written


def _hours_ahead(rows: pd.DataFrame, market_clock: str | None) -> float | None:
    if market_clock is None:
        return None
    is_as_written = market_clock == _OWN_OFFSETS
    offsets = rows["written_offset"] if is_as_written else offsets_at(rows["start"].to_numpy(), market_clock)
    return float((rows["offset"] - offsets).max() / HOUR_SECONDS)


def _held_through_gaps(rows: pd.DataFrame, step_seconds: int, clock: str | None, notes: list[str]) -> pd.DataFrame:
    """For a file that leaves out each price that equals the last. It still gives one a day."""
    waits = rows["start"].diff().shift(-1, fill_value=step_seconds).astype(np.int64)
    counts = waits.where(waits < _SHORTEST_DAY_SECONDS, step_seconds) // step_seconds
    held = _on_step(rows.assign(length=counts * step_seconds), step_seconds).assign(length=step_seconds)
    if clock and clock != _OWN_OFFSETS:
        held["offset"] = offsets_at(held["start"].to_numpy(), clock)
    notes.append(f"{counted(len(held) - len(rows), 'interval')} with no price kept the one before")
    return held.assign(wall=held["start"] + held["offset"])


def _clock_of(quotes: Quotes) -> str | None:
    if not quotes.stamps.has_offsets:
        return quotes.stamps.clock
    return _OWN_OFFSETS if quotes.stamps.offset_seconds.any() else "UTC"


def _offsets(files: list[Quotes], timezone: str | None, notes: list[str]) -> list[np.ndarray]:
    """From UTC, for each row of each file."""
    sources = {_clock_of(quotes): quotes.source for quotes in files}
    if not timezone and "UTC" in sources:
        raise ValueError(
            f"{sources['UTC']}: its times are in UTC, and a site follows the local clock; give --timezone, such as "
            "Europe/Berlin or UTC"
        )
    if not timezone and len(sources) > 1:
        clocks = listed([f"{source} on {clock or 'none that it names'}" for clock, source in sources.items()])
        raise ValueError(f"the files are on different clocks: {clocks}; give --timezone")
    for clock in sources:
        if clock:
            notes.append(f"its clock is {clock}" + (f", moved to {timezone}" if timezone else ""))
        else:
            notes.append(
                "it names no clock, so its times were " + (f"taken to be in {timezone}" if timezone else "kept")
            )
    if not timezone and None in sources:
        return offsets_on_unknown_clock([each.stamps for each in files], [each.is_priced for each in files])
    return [_file_offsets(quotes, quotes.stamps.clock or str(timezone)) for quotes in files]


def _file_offsets(quotes: Quotes, clock: str) -> np.ndarray:
    if quotes.stamps.has_offsets:
        return quotes.stamps.offset_seconds
    with naming(quotes.source):
        return offsets_on_clock(quotes.stamps, clock, quotes.is_priced)


def _on_step(rows: pd.DataFrame, step_seconds: int) -> pd.DataFrame:
    """A longer interval becomes several rows, which keep its `length`."""
    counts = rows["length"] // step_seconds
    first, last = rows["start"].min(), rows["start"].max()
    if (total := max(counts.sum(), (last - first) // step_seconds)) > MAX_INTERVALS:
        raise ValueError(
            f"the prices from {as_text(first)[:10]} to {as_text(last)[:10]} make {total:,} intervals, "
            f"above the limit of {MAX_INTERVALS:,}"
        )
    rows = rows.loc[rows.index.repeat(counts)]
    starts = rows["start"].to_numpy() + step_seconds * rows.groupby(level=0).cumcount().to_numpy()
    return rows.assign(start=starts).sort_values("start", kind="stable", ignore_index=True)


def _merged(rows: pd.DataFrame, files: list[Quotes], notes: list[str]) -> pd.DataFrame:
    is_repeat = rows["start"].duplicated().to_numpy()
    differs = is_repeat & ~np.isclose(rows["price"], rows["price"].shift(), rtol=1e-9, atol=1e-12)
    if differs.any():
        pair = rows.iloc[differs.argmax() - 1 :].head(2)
        both = " and ".join(f"{row.price:.8g} in {files[row.file].source}" for row in pair.itertuples())
        raise ValueError(
            f"the prices for {as_text(pair['wall'].iloc[0])} disagree: a kWh costs {both}; keep those of one zone, "
            "market and step, or name one sheet with --zone or --price-part"
        )
    if is_repeat.any():
        notes.append(f"the files overlap, and agree, in {counted(is_repeat.sum(), 'interval')}")
    return rows[~is_repeat]


def _clock_changes(rows: pd.DataFrame) -> list[str]:
    jumps = np.diff(rows["offset"])
    walls = rows["wall"].to_numpy()[1:]
    return [f"{as_text(walls[k])[:10]} ({'forward' if jumps[k] > 0 else 'back'})" for k in np.flatnonzero(jumps)]


def _held(rows: pd.DataFrame, step_seconds: int) -> list[str]:
    return [
        f"{length // 60}-minute prices were held on the {step_seconds // 60}-minute step, "
        f"between {as_text(walls.iloc[0])} and {as_text(walls.iloc[-1])}"
        for length, walls in rows[rows["length"] > step_seconds].groupby("length")["wall"]
    ]


def _gaps(rows: pd.DataFrame, step_seconds: int) -> list[str]:
    missing = np.diff(rows["start"]) // step_seconds - 1
    if not missing.any():
        return []
    walls = rows["wall"].to_numpy()
    places = listed([f"{missing[k]} after {as_text(walls[k])}" for k in np.flatnonzero(missing)])
    never_repeats = bool(np.count_nonzero(missing) > _FEW_GAPS and np.diff(rows["price"]).all())
    hint = ". No price equals the last, so it may leave those out; --price-gaps hold puts them back"
    return [f"no price for {counted(missing.sum(), 'interval')}, left absent: {places}" + hint * never_repeats]
