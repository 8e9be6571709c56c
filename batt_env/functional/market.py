"""A market's months of prices as arrays."""

from typing import Any, NamedTuple

import numpy as np
from array_api_compat import array_namespace

from batt_env.functional.sites import Array, common
from batt_env.processes.prices.months import TRAINING_MONTHS, TRAINING_STRIDE, Months
from batt_env.simulation.observation import Observer


class MarketParams(NamedTuple):
    """The rows of `price_per_kwh` are the training months, none of which scores, or else those replayed."""

    price_per_kwh: Array  # (months, prices)
    shown: Array  # (steps + 1, entries): which of a month's prices each `market_price_*` entry shows
    import_factor: Array
    export_factor: Array
    stride: Array  # from one episode's month to the next
    price_unit: Array
    column_sources: Array  # for each entry of the full observation, its place among those that `with_prices` joins
    growth: Array | None  # of a real-time deviation, which is the entry before the month

    def month_of(self, weather: Array) -> Array:
        xp = array_namespace(weather)
        return xp.astype(xp.round(weather[..., -1]), self.shown.dtype)

    def added_per_kwh(self, step: Array, weather: Array) -> tuple[Array, Array]:
        """To the tariff's import price, and to its export price."""
        price_per_kwh = common(self.price_per_kwh, 2)[self.month_of(weather), common(self.shown, 2)[step, 0]]
        if self.growth is not None:
            price_per_kwh = price_per_kwh + (1 + self.growth * abs(price_per_kwh)) * weather[..., -2]
        return self.import_factor * price_per_kwh, self.export_factor * price_per_kwh

    def with_prices(self, full: Array, step: Array, weather: Array, prices_per_kwh: tuple[Array, Array]) -> Array:
        """The observation with this import and export price, and the market's published ones."""
        xp = array_namespace(full)
        published = common(self.price_per_kwh, 2)[self.month_of(weather)[..., None], common(self.shown, 2)[step]]
        prices = xp.concat([xp.stack(prices_per_kwh, axis=-1), published], axis=-1) / self.price_unit[..., None]
        return xp.concat([full, prices], axis=-1)[..., common(self.column_sources, 1)]


class MarketProcess(NamedTuple):
    """A site's process under a market. Its weather has one more entry, which is not observed: the episode's month."""

    site: Any
    market: MarketParams

    @property
    def episode_count(self) -> int:
        return self.market.price_per_kwh.shape[-2]

    def first_weather(self, start: Array, episode: Array) -> Array:
        xp = array_namespace(start)
        return xp.concat([start, xp.astype(episode, start.dtype)[..., None]], axis=-1)

    def following(self, weather: Array) -> Array:
        return self.market.month_of(weather) + self.market.stride

    def moved(self, step: Array, weather: Array, noise: Array) -> Array:
        moved = self.site.moved(step, weather[..., :-1], noise)
        return array_namespace(weather).concat([moved, weather[..., -1:]], axis=-1)

    def power_kw(self, step: Array, weather: Array) -> Array:
        return self.site.power_kw(step, weather[..., :-1])


def market_params(observer: Observer, months: Months | None) -> MarketParams | None:
    market = observer.scenario.market
    if not (market and months and observer.window):
        return None
    joined = ("price", "export_price", *observer.window.names)
    names = observer.names
    return MarketParams(
        price_per_kwh=months.table if months.go_round else months.table[:TRAINING_MONTHS],
        shown=observer.window.shown.astype(np.int64),
        import_factor=market.import_factor,
        export_factor=market.export_factor,
        stride=1 if months.go_round else TRAINING_STRIDE,
        price_unit=observer.price_unit,
        column_sources=[len(names) + joined.index(name) if name in joined else k for k, name in enumerate(names)],
        growth=market.real_time.growth if market.real_time else None,
    )
