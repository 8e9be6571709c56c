"""Can these prices be true? Every file and Series passes through here."""

import numpy as np
import pandas as pd

from batt_env.common.wording import counted, figure
from batt_env.io.meters.gaps import gap_lengths
from batt_env.io.meters.timeline import listed
from batt_env.io.prices.options import Doubt
from batt_env.io.prices.units import rough_dollars

_FEWEST_ZERO_HOURS = 23  # markets rest at zero through a sunny noon, but hardly ever through a day
# Dollars a kWh, for a day's median and for its highest. Markets have passed both, though only for days.
_DEAREST_USUAL = 3
_CHEAPEST_HIGH = 0.001
_FEWEST_CHEAP_DAYS = 3  # northern New York has had two


def without_false_zeros(prices: pd.Series, step_seconds: int, accepted: set[Doubt]) -> tuple[pd.Series, list[str]]:
    """Many tables write 0 for a price that is not yet known. Also returns the doubt, if there is one."""
    is_false = gap_lengths(prices.to_numpy() == 0) * step_seconds >= _FEWEST_ZERO_HOURS * 3600
    if "zeros" in accepted or not is_false.any():
        return prices, []
    remedy = "if they are true, give --price-accept zeros"
    if is_false.all():
        raise ValueError(f"all of its prices are zero; {remedy}")
    zeros = f"{counted(is_false.sum(), 'zero')} in runs of a day or more, on {_dates(prices.index[is_false])}"
    return prices[~is_false], [f"left out {zeros}, as no price; {remedy}"]


def doubts_about_level(prices: pd.Series, currency: str | None, accepted: set[Doubt]) -> list[str]:
    """A level that is far off on most days is refused, and on fewer is named."""
    by_day = rough_dollars(prices.abs(), currency).groupby(prices.index.normalize())
    is_dear = by_day.median() > _DEAREST_USUAL
    is_cheap = by_day.max().between(0, _CHEAPEST_HIGH, inclusive="neither")
    usual = f"a kWh would usually cost {figure(prices.abs().median())}"
    if is_dear.mean() > 0.5 and "dear" not in accepted:
        raise ValueError(
            f"{usual}, which looks like cents, or a price for a MWh. Prices must be for a kWh, not a MWh, unless the "
            "header or --price-unit says so; or if it is true, give --price-accept dear"
        )
    if is_cheap.mean() > 0.5 and "cheap" not in accepted:
        raise ValueError(
            f"{usual}, which is a thousand times too little, as if a kWh's price were given for a MWh. Correct its "
            "unit; or if it is true, give --price-accept cheap"
        )
    return [
        f"prices are {how} on {counted(is_off.sum(), 'day')}, so check their unit: {_dates(is_off.index[is_off])}"
        for is_off, how, fewest in ((is_dear, "very dear", 1), (is_cheap, "nearly nothing", _FEWEST_CHEAP_DAYS))
        if is_off.sum() >= fewest
    ]


def _dates(times: pd.DatetimeIndex) -> str:
    return listed(list(np.unique(times.to_numpy("M8[D]")).astype(str)))
