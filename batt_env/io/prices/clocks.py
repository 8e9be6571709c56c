"""From times on a file's clock to true time, in which no hour is skipped or repeated. Times are in whole seconds."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from batt_env.io.meters.tables.stamps import ENDS
from batt_env.io.meters.timeline import HOUR, changed_hours
from batt_env.io.prices.units import words_in

HOUR_SECONDS = 3600
DAY_SECONDS = 86_400
CENTRAL_EUROPE = "Europe/Brussels"
# The first that a file uses counts. Europe's markets write CET all year, but EST alone is a clock that never changes.
_CLOCK_NAMES = {
    CENTRAL_EUROPE: "cet cest mez mesz",
    "Europe/Helsinki": "eet eest",
    "Europe/London": "wet west bst",
    "America/New_York": "edt ept",
    "America/Chicago": "cdt cpt",
    "America/Denver": "mdt mpt",
    "America/Los_Angeles": "pdt ppt",
    "Australia/Sydney": "aedt",
    "Etc/GMT+5": "est",
    "Etc/GMT+6": "cst",
    "Etc/GMT+7": "mst",
    "Etc/GMT+8": "pst",
    "Etc/GMT-10": "aest",
    "UTC": "utc gmt",
}

_STARTS = re.compile(r"start|begin|from|\b(von|anfang|van|fra|från|d[eé]but|inicio|inizio|desde|alku|od)\b")


class Stamps(NamedTuple):
    """Each row's time as the file writes it. In the arrays of floats, NaN is what a row does not say."""

    wall_seconds: np.ndarray
    offset_seconds: np.ndarray
    second_pass: np.ndarray  # 1 in the second pass through a repeated hour, and 0 in the first
    length_seconds: np.ndarray
    clock: str | None = None
    mark_ends: bool | None = None
    is_settled: bool = False  # as starts, whatever an option or the publisher's custom says of its stamps

    @classmethod
    def at(cls, wall_seconds: np.ndarray) -> "Stamps":
        unsaid = np.full(len(wall_seconds), np.nan)
        return cls(wall_seconds.astype(np.int64), unsaid, unsaid, unsaid)

    def to_the_minute(self) -> "Stamps":
        """A spreadsheet's times can be a second out."""
        return self._replace(wall_seconds=(self.wall_seconds + 30) // 60 * 60)

    @property
    def has_offsets(self) -> bool:
        return bool(np.isfinite(self.offset_seconds).all())


def as_times(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"))


def as_seconds(times: pd.DatetimeIndex | np.ndarray) -> np.ndarray:
    return np.asarray(times, "datetime64[s]").astype(np.int64)


def as_text(seconds: int) -> str:
    return f"{pd.Timestamp(seconds, unit='s'):%Y-%m-%d %H:%M}"


def marks_ends(name: str) -> bool | None:
    """Whether a column's name says that its times end their intervals, or start them. None if it says neither."""
    words = " ".join(words_in(name))
    if _STARTS.search(words):
        return False
    return True if ENDS.search(words) or re.search("interval ?end|endtime", words) else None


def clock_named(text: str) -> str | None:
    """The time zone that a column's name, or the letters after its times, stand for."""
    if found := re.search(r"(?:utc|gmt) ?([-+])(\d\d?)(?::?(\d\d))?", text, re.IGNORECASE):
        hours = int(found[1] + found[2])
        if abs(hours) > 12 or int(found[3] or 0):
            raise ValueError(f"the clock {found[0]!r} is not known; name its time zone with --price-clock")
        return f"Etc/GMT{-hours:+}" if hours else "UTC"  # these names have the opposite sign
    words = {*words_in(text), *map(str.lower, re.findall("UTC|GMT", text))}  # as in GMTIntervalEnd
    return next((clock for clock, names in _CLOCK_NAMES.items() if words.intersection(names.split())), None)


def offsets_at(true_seconds: np.ndarray, timezone: str) -> np.ndarray:
    return as_seconds(as_times(true_seconds).tz_localize("UTC").tz_convert(timezone).tz_localize(None)) - true_seconds


def offsets_on_clock(stamps: Stamps, clock: str, is_priced: np.ndarray) -> np.ndarray:
    """Each row's offset from UTC. Some files keep blank rows for the skipped hour, which get NaN."""
    wall = stamps.wall_seconds
    summer, winter = _both_offsets(wall, clock)
    if stamps.mark_ends:
        # An end at the very change is written on the new clock by some files, and on the old one by others.
        before = _both_offsets(wall - 1, clock)
        is_at_change = np.isnan(summer) | (summer == winter) & (before[0] > before[1]) & pd.Index(wall).duplicated()
        if (is_at_change & is_priced).any():
            summer, winter = before
    if (is_skipped := np.isnan(summer) & is_priced).any():
        raise ValueError(
            f"it has a price at {as_text(wall[is_skipped][0])}, a time that clocks skipped in {clock}; name the "
            "time zone that it is written in with --price-clock, such as UTC, or Etc/GMT-1 for UTC+1 all year"
        )
    return np.where(_is_second_pass(stamps, summer > winter), winter, summer)


def _both_offsets(wall_seconds: np.ndarray, clock: str) -> tuple[np.ndarray, np.ndarray]:
    """The larger and the smaller. They differ only in a repeated hour."""
    times = as_times(wall_seconds)
    readings = (
        times.tz_localize(clock, ambiguous=np.full(len(times), dst), nonexistent="NaT") for dst in (True, False)
    )
    one, other = ((times - each.tz_convert(None)).total_seconds().to_numpy() for each in readings)
    return np.maximum(one, other), np.minimum(one, other)


def _is_second_pass(stamps: Stamps, is_repeated: np.ndarray) -> np.ndarray:
    """As a row says, or else by the order of the rows."""
    wall = stamps.wall_seconds
    rows = np.flatnonzero(is_repeated)
    if 2 * (np.diff(wall) < 0).sum() > np.count_nonzero(np.diff(wall)):  # newest first
        rows = rows[::-1]
    is_second = np.zeros(len(wall), bool)
    days = wall[rows] // DAY_SECONDS
    for day in np.unique(days):
        hour = rows[days == day]
        steps_back = np.cumsum(np.append(0, np.diff(wall[hour]) <= 0))
        if steps_back[-1] <= 1:
            is_second[hour] = steps_back
        else:  # sorted by the wall clock, so the passes take turns
            same_time = pd.Series(wall[hour]).groupby(wall[hour])
            is_second[hour] = 2 * same_time.cumcount() >= same_time.transform("size")
    return np.where(np.isnan(stamps.second_pass), is_second, stamps.second_pass == 1)


def offsets_on_unknown_clock(files: list[Stamps], are_priced: list[np.ndarray]) -> list[np.ndarray]:
    """Offsets from the clock as it first stood. It changes where a meter's would be taken to."""
    priced = [stamps.wall_seconds[is_priced] for stamps, is_priced in zip(files, are_priced, strict=True)]
    twice = [stamps.wall_seconds[pd.Index(stamps.wall_seconds).duplicated()] for stamps in files]
    hours, hours_twice = (np.unique(np.concatenate(each) // HOUR_SECONDS) for each in (priced, twice))
    hours_absent = hours[:-1][np.diff(hours) == 2] + 1
    skipped, repeated = (
        as_seconds(changed_hours(as_times(each * HOUR_SECONDS), HOUR, None, forward))
        for each, forward in ((hours_absent, True), (hours_twice, False))
    )
    offsets = []
    for stamps in files:
        hour = stamps.wall_seconds // HOUR_SECONDS * HOUR_SECONDS
        is_repeated = np.isin(hour, repeated)
        hours_back = np.searchsorted(repeated, hour) + (is_repeated & _is_second_pass(stamps, is_repeated))
        offsets.append(HOUR_SECONDS * (np.searchsorted(skipped, hour) - hours_back))
    return offsets
