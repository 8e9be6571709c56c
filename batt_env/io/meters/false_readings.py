"""Readings that only say that the meter had none: a logger's code for that, or a running total that drops out."""

import re

import numpy as np
import pandas as pd

_CODE = re.compile(r"-(9{3,}(\.9+)?|32767|32768|2147483647|2147483648)")
_STANDS_APART = 2.0  # times the next lowest reading
_FAR_ABOVE_USUAL = 5.0
_LONGEST_BLIP = 3  # readings


def without_codes(values: pd.Series) -> pd.Series:
    """NaN for a code such as -9999, unless true readings come near it."""
    lowest = values.min()
    if not (lowest < 0 and _CODE.fullmatch(f"{lowest:.10g}")):
        return values
    others = values[values > lowest]
    return values.where(values > lowest) if _STANDS_APART * others.min() > lowest else values


def without_dropouts(totals: pd.Series) -> pd.Series:
    """NaN where a running total leaves its course and then jumps back. After a true reset it counts up slowly."""
    known = totals.dropna()
    kwh = known.to_numpy()
    rises = np.diff(kwh)
    falls = np.flatnonzero(rises < 0)
    if not (len(falls) and (rises > 0).any()):
        return totals
    usual_rise = np.median(rises[rises > 0])
    moves = np.flatnonzero(rises)
    is_false = np.zeros(len(kwh), bool)
    for top in falls:
        if is_false[top]:
            continue
        later_moves = moves[np.searchsorted(moves, top, "right") :]
        end = later_moves[0] + 1 if len(later_moves) else None  # the first reading that differs from the low one
        is_back = end is not None and kwh[end] >= kwh[top]
        if end and is_back and (end - top - 1 <= _LONGEST_BLIP or rises[end - 1] > _FAR_ABOVE_USUAL * usual_rise):
            is_false[top + 1 : end] = True
        elif top and kwh[top - 1] <= kwh[top + 1]:  # one reading stood too high
            is_false[top] = True
    return known[~is_false].reindex(totals.index)
