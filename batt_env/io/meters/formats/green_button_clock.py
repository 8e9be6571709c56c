"""The local clock that a Green Button feed describes in its LocalTimeParameters."""

import calendar
import re

import numpy as np
import pandas as pd

_NO_RULE = ("", "FFFFFFFF", "00000000", "0")
_ON_THE_DAY, _ON_OR_AFTER, _FIRST, _LAST = 0, 1, 2, 7


def local_clock(utc: pd.DatetimeIndex, fields: dict[str, str]) -> pd.DatetimeIndex:
    standard = utc + pd.Timedelta(seconds=int(fields["tzOffset"]))
    saving = pd.Timedelta(seconds=int(fields.get("dstOffset") or 0))
    rules = [fields.get(name, "").upper() for name in ("dstStartRule", "dstEndRule")]
    if not saving or any(rule in _NO_RULE for rule in rules):
        return standard
    in_summer = np.zeros(len(utc), bool)
    for year in standard.year.unique():
        begins = _moment(rules[0], year)
        ends = _moment(rules[1], year) - saving  # the rule gives it on the summer's clock
        after, before = standard >= begins, standard < ends
        in_summer |= (standard.year == year) & (after & before if begins < ends else after | before)
    return standard + pd.to_timedelta(in_summer * saving.total_seconds(), "s")


def _moment(rule: str, year: int) -> pd.Timestamp:
    """From the lowest bit, a rule packs seconds (12 bits), hours (5), weekday (3), day (5), an operator (3), month."""
    bits = int(rule, 16) if re.fullmatch("[0-9A-F]{8}", rule) else 0
    seconds, hours, weekday = bits & 0xFFF, bits >> 12 & 0x1F, bits >> 17 & 0x7
    day, operator, month = bits >> 20 & 0x1F, bits >> 25 & 0x7, bits >> 28
    try:
        days = [each for each in calendar.Calendar().itermonthdays2(year, month) if each[0]]
        matching = [number for number, monday_based in days if monday_based + 1 == weekday]
        if operator == _ON_OR_AFTER:
            day = [number for number in matching if number >= day][0]
        elif operator != _ON_THE_DAY:
            day = matching[-1 if operator == _LAST else operator - _FIRST]
        return pd.Timestamp(year, month, day) + pd.Timedelta(hours=hours, seconds=seconds)
    except (ValueError, IndexError):
        raise ValueError(f"its daylight saving rule {rule!r:.20} cannot be read; give --timezone") from None
