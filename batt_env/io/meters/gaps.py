"""Fill short gaps, and drop the days of long ones."""

import numpy as np
import pandas as pd

from batt_env.common.wording import counted
from batt_env.io.meters.timeline import listed

LONGEST_FILLED_GAP = pd.Timedelta(hours=2)
_DRAWS = ["load", "import", "net"]


def gap_lengths(missing: np.ndarray) -> np.ndarray:
    runs = np.cumsum(~missing)
    return np.bincount(runs, missing).astype(int)[runs] * missing


def mend_gaps(meter: pd.DataFrame, step: pd.Timedelta, holds: str, notes: list[str]) -> pd.DataFrame:
    """A column loses the days of its own long gaps. A row stays while it has the site's draw, or what it `holds`."""
    meter = _trimmed(meter, step, notes)
    days = meter.index.normalize()
    lengths = pd.DataFrame({name: gap_lengths(meter[name].isna().to_numpy()) for name in meter}, meter.index)
    is_long = lengths > LONGEST_FILLED_GAP // step
    lost = pd.DataFrame({name: days.isin(days[is_long[name]]) for name in meter}, meter.index)
    mended = meter.reset_index(drop=True).interpolate(limit_area="inside").set_axis(meter.index).mask(lost)
    leading = meter.columns.intersection(["solar"] if holds == "solar" else _DRAWS)
    kept = mended[leading if len(leading) else meter.columns].notna().any(axis=1).to_numpy()
    if not kept.any():
        raise ValueError("every day has a gap of over two hours")
    if len(filled := meter.index[(meter.isna() & mended.notna()).any(axis=1) & kept]):
        times = listed(list(filled.strftime("%Y-%m-%d %H:%M")))
        notes.append(f"filled {counted(len(filled), 'interval')} in short gaps: {times}")
    if dates := _dates(days[lost.any(axis=1).to_numpy() & ~kept]):
        notes.append(f"{counted(len(dates), 'day')} with a gap of over two hours dropped: {listed(dates)}")
    for name in meter:
        if dates := _dates(days[mended[name].isna().to_numpy() & kept]):
            notes.append(f"{name} is unknown (NaN) on {counted(len(dates), 'day')}: {listed(dates)}")
    if not lengths.any(axis=None):
        notes.append("no gaps")
    return mended[kept]


def _dates(days: pd.DatetimeIndex) -> list[str]:
    return list(days.unique().strftime("%Y-%m-%d"))


def _trimmed(meter: pd.DataFrame, step: pd.Timedelta, notes: list[str]) -> pd.DataFrame:
    """From the first reading to the last. A column that only just falls short of an end moves that end."""
    spans = np.array([np.flatnonzero(meter[name].notna())[[0, -1]] for name in meter if meter[name].count()])
    if len(spans) < meter.shape[1]:
        empty = meter.columns[meter.count() == 0][0]
        raise ValueError(f"its {empty} column has no readings; choose the columns with --columns")
    firsts, lasts = spans.T
    reach = LONGEST_FILLED_GAP // step
    first = firsts[firsts <= firsts.min() + reach].max()
    last = lasts[lasts >= lasts.max() - reach].min()
    if first > last:
        raise ValueError("no row has a reading in every column; choose the columns with --columns")
    if (trimmed := len(meter) - (last + 1 - first) - 1) > 1:  # one row lies beyond the stamps
        notes.append(f"{trimmed} rows at its ends lack readings and were left out")
    return meter.iloc[first : last + 1]
