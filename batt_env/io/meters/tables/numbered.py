"""Intervals that are numbered within their day, from midnight."""

import numpy as np
import pandas as pd

from batt_env.io.meters.tables.dates import parse_between

_DAY_SECONDS = 86_400
_INTERVALS_A_DAY = np.array([24, 48, 96, 288])
_NUMBER = r"(?i)^(?:he?)? ?(\d+)(?:[.:]00?)*([abx*]?)$"


def parse_numbered(cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """From 2, H02 or 02:00. Also which are the second pass through a repeated hour, as 02X, 2B and 2* are."""
    digits, letters = (column for _, column in cells.str.strip().str.extract(_NUMBER).items())
    numbers = parse_between(digits.fillna(cells), 0, 300, "the number of an interval in its day")
    is_second_pass = letters.str.upper().isin(("B", "X", "*")).to_numpy()
    # Some markets call the repeated hour 25, and list it in its place.
    before = np.append(0, numbers[:-1])
    is_out_of_turn = (numbers == 25) & np.isin(before, (2, 3)) & (np.append(numbers[1:], 0) == before + 1)
    return np.where(is_out_of_turn, before, numbers), is_second_pass | is_out_of_turn


def interval_seconds(days: np.ndarray, numbers: np.ndarray, are_hours: bool = False) -> np.ndarray:
    """Each row's length, by how far its day counts from 0. Steps may get shorter with time, but never longer."""
    counts = pd.Series(numbers).groupby(days).max() + 1
    with_extra_hour = _INTERVALS_A_DAY + _INTERVALS_A_DAY // 24
    fewest = pd.Series(_INTERVALS_A_DAY[np.searchsorted(with_extra_hour[:-1], counts)], counts.index)
    is_whole = (counts == fewest) | ((counts - fewest).abs() == fewest // 24)
    if not is_whole.any() and not (are_hours and counts.max() <= 24):
        usual = counts.mode().max()
        raise ValueError(f"its days have {usual:g} numbered intervals, which do not make whole days; add times")
    a_day = np.fmax(fewest, fewest.where(is_whole).bfill()).cummax()
    return _DAY_SECONDS / a_day.reindex(days).to_numpy()
