"""When tomorrow's prices appear. The market sets that hour on its own clock, and a site may be on another."""

import math

import pandas as pd


def hour_on_site_clock(market_hour: int, prices: pd.Series) -> int:
    """For what `read_prices` returned. It is never early, though the clocks' distance may change with the season."""
    return max(market_hour + math.ceil(prices.attrs["hours_ahead_of_market"] or 0), 0)


def published_hour(market_hour: int, prices: pd.Series, notes: list[str]) -> int:
    hour = hour_on_site_clock(market_hour, prices)
    if hour > 23:
        raise ValueError(
            f"{market_hour}:00 on the market's clock is past midnight on the site's, so its prices are not known a day "
            "ahead; check --timezone and the tariff's published_hour"
        )
    is_known = prices.attrs["hours_ahead_of_market"] is not None
    how = f"which is {market_hour}:00 on the market's" if is_known else "which is taken to be the market's too"
    notes.append(f"tomorrow's prices appear at {hour}:00 on the site's clock, {how}")
    if hour < market_hour:
        notes.append("the site is west of its market, so the end of its tomorrow is shown a day before it is auctioned")
    return hour
