"""The market's prices in the observation. One that is not yet published shows as the last published day's."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.processes.prices.months import Paths
from batt_env.scenario import Scenario
from batt_env.simulation.kernels.market import show_prices

# How many price units an observation can show. A price for a MWh is a thousand times too high.
_HIGHEST_UNITS = 100.0
_HIGHEST_REAL_TIME_UNITS = 10_000.0


class Window:
    """It has an entry for each of a day-ahead market's steps, from the present one to as far as prices are ever known.

    `published_until[step]` is the first step whose price is not known then. `shown[step]` has, for each entry, the
    place of its price within the month. A fixed path needs no entries, and `shown` then has only the present price.
    """

    def __init__(self, scenario: Scenario, price_unit: float, names_before: tuple[str, ...]) -> None:
        assert scenario.market
        self._market = market = scenario.market
        self._prices = scenario.process.prices
        self.highest_units = _HIGHEST_REAL_TIME_UNITS if self._prices else _HIGHEST_UNITS
        self._price_unit = price_unit
        self._path = scenario.usual_path
        self._steps_per_price = market.months(scenario.days, scenario.step_minutes).steps_per_price
        steps_per_day = scenario.steps // scenario.days
        self._per_day = steps_per_day // self._steps_per_price
        steps = np.arange(scenario.steps + 1)
        days, times = np.divmod(steps, steps_per_day)
        hour = market.day_ahead.published_hour if market.day_ahead else 0
        self.is_tomorrow_published = 24 * times >= hour * steps_per_day
        self.published_until = np.minimum((days + 1 + self.is_tomorrow_published) * steps_per_day, scenario.steps)
        width = 2 * self._per_day - hour * self._per_day // 24 if market.day_ahead else 0
        self.names = tuple(f"market_price_{k}" for k in range(width))
        wanted = steps[:, None] // self._steps_per_price + np.arange(max(width, 1))
        known = self.published_until[:, None] // self._steps_per_price
        self.shown = self._a_known_day(wanted, known).astype(np.uint32)
        self.columns = slice(len(names_before), len(names_before) + width)
        wanted_names = ("price", "export_price", "weather_price_deviation")
        columns = [names_before.index(name) if name in names_before else -1 for name in wanted_names]
        self._layout = np.array([*columns, self.columns.start, self.columns.stop])
        self._weather_columns = [k for k, name in enumerate(names_before) if name.startswith("weather_price_")]
        tariff = scenario.tariff
        own_prices = np.column_stack([tariff.import_price_per_kwh, tariff.export_price_per_kwh])
        self._tariff = own_prices[steps % scenario.steps] / price_unit
        growth = market.real_time.growth if market.real_time else 0.0
        self._scales = np.append(np.array([market.import_factor, market.export_factor, 1.0]) / price_unit, growth)

    def _a_known_day(self, wanted: np.ndarray, known: np.ndarray | int) -> np.ndarray:
        """Go back by whole days to below `known`."""
        return wanted - self._per_day * np.maximum((wanted - known) // self._per_day + 1, 0)

    def show(self, observations: np.ndarray, steps: Floats, paths: Paths | None) -> None:
        if paths is None and self.names:
            raise ValueError("under day-ahead prices, a state does not tell those in its observation")
        table, rows = paths or (self._path[None], np.zeros(len(steps), np.int64))
        show_prices(self._layout, self.shown, self._tariff, self._scales, table, rows, steps, observations)

    def published_ahead(self, observations: np.ndarray, steps: np.ndarray, count: int) -> Floats:
        """The published price of a kWh at so many steps from each observation's own on, as far as it tells."""
        if not self.names:
            return self._path[(steps[:, None] + np.arange(count)) % len(self._path)]
        wanted = (steps[:, None] % self._steps_per_price + np.arange(count)) // self._steps_per_price
        entries = np.take_along_axis(observations[:, self.columns], self._a_known_day(wanted, len(self.names)), axis=1)
        return entries.astype(float) * self._price_unit

    def prices_ahead(self, observations: np.ndarray, steps: np.ndarray, count: int, by_weather: bool = True) -> Floats:
        """The same with the expected real-time deviation. Unless `by_weather`, that is the mean one."""
        published = self.published_ahead(observations, steps, count)
        if self._prices is None:
            return published
        if by_weather:
            weather = observations[:, self._weather_columns].astype(float)
            deviations = self._prices.expected_deviations(steps, weather, count)
        else:
            deviations = self._prices.mean_deviations[(steps[:, None] + np.arange(count)) % len(self._path)]
        return published + self._market.scale(published) * deviations

    def import_forecast(self, observations: np.ndarray, count: int, by_weather: bool) -> Floats:
        """The `price` entry at the next so many steps."""
        steps = np.rint(observations[:, 0].astype(float) * len(self._path)).astype(int)
        own = self._tariff[(steps[:, None] + 1 + np.arange(count)) % len(self._path), 0]
        return own + self._scales[0] * self.prices_ahead(observations, steps, count + 1, by_weather)[:, 1:]

    def rows_showing(self, observation: np.ndarray, step: int, table: Floats) -> np.ndarray:
        """The months of `table` in which this observation could have been made."""
        return np.flatnonzero(self._agree(observation, table[:, self.shown[step]]))

    def are_from(self, observations: np.ndarray, steps: np.ndarray, month: Floats) -> np.ndarray:
        """Whether each could have been made in this month."""
        return self._agree(observations, month[self.shown[steps]])

    def _agree(self, observations: np.ndarray, prices: Floats) -> np.ndarray:
        return np.isclose(observations[..., self.columns], prices * self._scales[2], rtol=1e-6, atol=1e-7).all(axis=-1)
