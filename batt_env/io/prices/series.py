"""A pandas Series as the quotes of one file, so that it is treated as that file would be."""

import numpy as np
import pandas as pd

from batt_env.io.prices.clocks import Stamps, as_seconds, marks_ends
from batt_env.io.prices.options import PriceOptions
from batt_env.io.prices.quotes import Quotes
from batt_env.io.prices.units import Unit, settle_unit

SOURCE = "the Series of prices"


def clock_of_series(series: pd.Series) -> str | None:
    """The time zone of its index, or the one that `read_prices` left it on."""
    zone = getattr(series.index, "tz", None)
    if zone is None:
        return series.attrs.get("clock")
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # by zoneinfo, or by pytz
    return None if name in ("UTC", "Etc/UTC", "GMT") else name


def quotes_of_series(series: pd.Series, options: PriceOptions) -> Quotes:
    """Unless the options or its index's name say otherwise, it has the price of a kWh by each interval's start."""
    index = series.index
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans:
        raise ValueError("its index must be a DatetimeIndex, with a time for every price")
    if not pd.api.types.is_numeric_dtype(series.infer_objects()):
        raise ValueError(f"its values must be numbers, got {series.dtype}")
    prices = series.to_numpy(float, na_value=np.nan)
    if np.isinf(prices).any() or np.isnan(prices).all():
        raise ValueError("the prices must be finite, and there must be some")
    wall_seconds = as_seconds(index.tz_localize(None))
    mark_ends = options.stamps == "end" if options.stamps else bool(marks_ends(str(index.name)))
    stamps = Stamps.at(wall_seconds)._replace(clock=options.clock or clock_of_series(series), mark_ends=mark_ends)
    if index.tz is not None:
        stamps = stamps._replace(offset_seconds=(wall_seconds - as_seconds(index.tz_convert(None))).astype(float))
        if not (stamps.offset_seconds.any() or options.timezone):
            raise ValueError(
                "its times are in UTC, and a site follows the local clock; move it there with tz_convert, or give "
                "read_prices or fit_site a timezone"
            )
    stated = Unit(series.attrs.get("currency"), None if options.unit else "kWh")
    unit = settle_unit(stated, options.unit, options.currency)
    zone = series.attrs.get("zone")
    return Quotes(SOURCE, f"a Series ({unit})", zone, unit, stamps.to_the_minute(), prices / unit.divisor, None, [], [])
