"""The real prices of a site's recorded days, with stand-ins for those that the files lack."""

from typing import Any

import numpy as np
import pandas as pd

from batt_env.common.wording import counted
from batt_env.io.meters.timeline import listed
from batt_env.processes.prices.day_ahead import DayAheadModel
from batt_env.processes.prices.months import generated_months, stand_in_rows

_MOST_MISSING = 0.5  # of real-time prices; the published ones that stand in have no spikes


def day_ahead_on(
    dates: pd.DatetimeIndex, days: pd.DataFrame, model: DayAheadModel, name: str, remarks: list[str]
) -> pd.DataFrame | None:
    """A row for each of the "earlier" or "later" dates, or None if the prices cover none of them."""
    lacking = dates[~dates.isin(days.index)]
    if len(lacking) == len(dates):
        remarks.append(f"The prices cover none of the {name} days, so those are played under generated prices.")
        return None
    if not len(lacking):
        return days.loc[dates]
    remarks.append(
        f"The prices miss {len(lacking)} of the {counted(len(dates), f'{name} day')}: "
        f"{listed(list(lacking.strftime('%Y-%m-%d')))}. Only those are played under generated prices."
    )
    weeks = generated_months(model, 7, model.step_minutes).reshape(-1, 7, days.shape[1])
    week_numbers, _ = pd.factorize(lacking.to_period("W"))
    generated = weeks[stand_in_rows(week_numbers, name == "later"), lacking.day_of_week]
    return pd.concat([days, pd.DataFrame(generated, lacking)]).loc[dates]


def real_time_on(
    dates: pd.DatetimeIndex, days: pd.DataFrame, published: np.ndarray, name: str, remarks: list[str]
) -> pd.DataFrame | None:
    """Likewise. `published` has each of the dates' prices, at the real-time ones' step."""
    own = days.reindex(dates)
    missing = own.isna().mean(axis=None)
    if missing > _MOST_MISSING:
        remarks.append(f"The real-time prices miss {missing:.0%} of the {name} days, so all get generated prices.")
        return None
    if missing:
        remarks.append(f"{missing:.1%} of the {name} days' real-time prices are missing, and are played as published.")
    return own.where(own.notna(), published)


def with_prices(kept: Any, day_ahead: pd.DataFrame | None, real_time: pd.DataFrame | None) -> Any:
    """For a scenario's recorded episodes or days."""
    tables = {"price_per_kwh": day_ahead, "real_time_per_kwh": real_time}
    known = {field: table for field, table in tables.items() if table is not None}
    return kept.replace(
        **{field: table.to_numpy().reshape(len(kept.load_kw), -1).tolist() for field, table in known.items()}
    )
