"""Fill short gaps, and drop the days of long ones."""

import numpy as np
import pandas as pd

from batt_env.io.meters.timeline import listed

LONGEST_FILLED_GAP = pd.Timedelta(hours=2)


def gap_lengths(missing: np.ndarray) -> np.ndarray:
    runs = np.cumsum(~missing)
    return np.bincount(runs, missing).astype(int)[runs] * missing


def mend_gaps(meter: pd.DataFrame, step: pd.Timedelta, notes: list[str]) -> pd.DataFrame:
    present = np.flatnonzero(meter.notna().all(axis=1))
    if not len(present):
        raise ValueError("no row has a reading in every column; choose the columns with --columns")
    if (trimmed := len(meter) - (present[-1] + 1 - present[0]) - 2) > 0:
        notes.append(f"{trimmed + 1} rows at its ends lack readings and were left out")
    meter = meter.iloc[present[0] : present[-1] + 1]
    lengths = np.max([gap_lengths(meter[name].isna().to_numpy()) for name in meter], axis=0)
    days = meter.index.normalize()
    lost = days.isin(days[lengths * step > LONGEST_FILLED_GAP])
    filled = meter.index[(lengths > 0) & ~lost]
    if len(filled):
        notes.append(
            f"{len(filled)} intervals in short gaps were filled: {listed(list(filled.strftime('%Y-%m-%d %H:%M')))}"
        )
    if lost.any():
        dates = list(days[lost].unique().strftime("%Y-%m-%d"))
        notes.append(f"{len(dates)} days with a gap of over two hours were dropped: {listed(dates)}")
    if lost.all():
        raise ValueError("every day has a gap of over two hours")
    if not lengths.any():
        notes.append("no gaps")
    return meter.reset_index(drop=True).interpolate().set_axis(meter.index)[~lost]
