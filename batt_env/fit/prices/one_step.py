"""A market that shortens its step has two kinds of day. A model of both at the short step would be of neither."""

import numpy as np
import pandas as pd

from batt_env.common.wording import counted
from batt_env.fit.days import FEWEST_DAYS
from batt_env.fit.prices.days import at_step

_MARKET_MINUTES = (60, 30, 15)
_FEW_DAYS = 0.25


def _own_minutes(days: pd.DataFrame) -> np.ndarray:
    """For each day, the longest step within which no price moves. NaN for a day that is flat, or has gaps."""
    prices = days.to_numpy()
    step_minutes = 1440 // prices.shape[1]
    minutes = np.full(len(prices), float(step_minutes))
    for longer in reversed(_MARKET_MINUTES):
        if longer % step_minutes == 0:
            within = prices.reshape(len(prices), -1, longer // step_minutes)
            minutes[(within == within[..., :1]).all(axis=(1, 2))] = longer
    return np.where(np.ptp(prices, axis=1) > 0, minutes, np.nan)


def of_one_step(days: pd.DataFrame, name: str, may_lengthen: bool, notes: list[str]) -> pd.DataFrame:
    """Without the days of longer steps. If those are many and it `may_lengthen`, all days as means over that step."""
    minutes = _own_minutes(days)
    steps = np.unique(minutes[np.isfinite(minutes)]).astype(int)
    if len(steps) < 2:
        return days
    is_long = minutes > steps[0]
    mixture = (
        f"the {name} prices have {steps[-1]}-minute steps on {counted(is_long.sum(), 'day')}, and {steps[0]} on others"
    )
    is_enough_left = (minutes == steps[0]).sum() >= FEWEST_DAYS
    if may_lengthen and (is_long.mean() > _FEW_DAYS or not is_enough_left):
        notes.append(
            f"{mixture}, so all are taken as {steps[-1]}-minute means; for the short step, give its days alone"
        )
        return at_step(days, steps[-1])
    notes.append(f"{mixture}, so only the {'short' if is_enough_left else 'long'} ones are fitted")
    return days[~is_long if is_enough_left else minutes != steps[0]]
