"""The market's prices in the observation. One that is not yet published shows as the last published day's."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.scenario import Scenario
from batt_env.simulation.kernels.market import show_prices
from batt_env.simulation.market.months import Paths, steps_per_price

HIGHEST_PRICE_UNITS = 100.0


class Window:
    """It has an entry for each of the market's steps, from the present one to as far as prices are ever known.

    `published_until[step]` is the first step whose price is not known then. `shown[step]` has, for each entry, the
    place of its price within the month.
    """

    def __init__(self, scenario: Scenario, price_unit: float, names_before: tuple[str, ...]) -> None:
        assert scenario.market
        market = scenario.market
        self._price_unit = price_unit
        self._steps_per_price = steps_per_price(scenario)
        steps_per_day = scenario.steps // scenario.days
        self._per_day = steps_per_day // self._steps_per_price
        steps = np.arange(scenario.steps + 1)
        days, times = np.divmod(steps, steps_per_day)
        self.is_tomorrow_published = 24 * times >= market.day_ahead.published_hour * steps_per_day
        self.published_until = np.minimum((days + 1 + self.is_tomorrow_published) * steps_per_day, scenario.steps)
        width = 2 * self._per_day - market.day_ahead.published_hour * self._per_day // 24
        self.names = tuple(f"market_price_{k}" for k in range(width))
        wanted = steps[:, None] // self._steps_per_price + np.arange(width)
        self.shown = self._a_known_day(wanted, self.published_until[:, None] // self._steps_per_price).astype(np.uint32)
        self.columns = slice(len(names_before), len(names_before) + width)
        export = names_before.index("export_price") if "export_price" in names_before else -1
        self._layout = np.array([names_before.index("price"), export, self.columns.start])
        tariff = scenario.tariff
        own_prices = np.column_stack([tariff.import_price_per_kwh, tariff.export_price_per_kwh])
        self._tariff = own_prices[steps % scenario.steps] / price_unit
        self._scales = np.array([market.import_factor, market.export_factor, 1.0]) / price_unit

    def _a_known_day(self, wanted: np.ndarray, known: np.ndarray | int) -> np.ndarray:
        """Go back by whole days to below `known`."""
        return wanted - self._per_day * np.maximum((wanted - known) // self._per_day + 1, 0)

    def show(self, observations: np.ndarray, steps: Floats, paths: Paths) -> None:
        show_prices(self._layout, self.shown, self._tariff, self._scales, *paths, steps, observations)

    def prices_ahead(self, observations: np.ndarray, steps: np.ndarray, count: int) -> Floats:
        """The market's price for a kWh at so many steps from each observation's own on, as far as it tells."""
        wanted = (steps[:, None] % self._steps_per_price + np.arange(count)) // self._steps_per_price
        entries = np.take_along_axis(observations[:, self.columns], self._a_known_day(wanted, len(self.names)), axis=1)
        return entries.astype(float) * self._price_unit

    def import_forecast(self, observations: np.ndarray, count: int) -> Floats:
        """The `price` entry at the next so many steps."""
        episode_steps = len(self._tariff) - 1
        steps = np.rint(observations[:, 0].astype(float) * episode_steps).astype(int)
        own = self._tariff[(steps[:, None] + 1 + np.arange(count)) % episode_steps, 0]
        return own + self._scales[0] * self.prices_ahead(observations, steps, count + 1)[:, 1:]

    def rows_showing(self, observation: np.ndarray, step: int, table: Floats) -> np.ndarray:
        """The months of `table` in which this observation could have been made."""
        return np.flatnonzero(self._agree(observation, table[:, self.shown[step]]))

    def are_from(self, observations: np.ndarray, steps: np.ndarray, month: Floats) -> np.ndarray:
        """Whether each could have been made in this month."""
        return self._agree(observations, month[self.shown[steps]])

    def _agree(self, observations: np.ndarray, prices: Floats) -> np.ndarray:
        return np.isclose(observations[..., self.columns], prices * self._scales[2], rtol=1e-6, atol=1e-7).all(axis=-1)
