"""A chain of load and solar, and an independent chain of the real-time price, as one process."""

import functools

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.processes.chain.process import ChainProcess, chain_process
from batt_env.processes.chain.tables import Chain
from batt_env.processes.prices.chain import PriceChain
from batt_env.processes.prices.process import PriceProcess
from batt_env.processes.process import FiniteChain, FiniteProcess, SitePower


@functools.lru_cache(maxsize=8)
def priced_process(chain: Chain, prices: PriceChain, steps: int, step_minutes: int) -> "PricedProcess":
    """Environments of one scenario share a process, and so its tables."""
    return PricedProcess(chain_process(chain, steps, step_minutes), PriceProcess(prices, steps, step_minutes))


class PricedProcess(FiniteProcess):
    """The weather is the site's and then the price's. The last entry, the deviation, has an axis of one node."""

    def __init__(self, site: ChainProcess, prices: PriceProcess) -> None:
        self._site = site
        self._prices = prices
        self._own = len(site.variables)
        self.variables = (*site.variables, *prices.variables)
        self.start = np.append(site.start, prices.node_weather[prices.start_node])
        self.load_ceiling_kw = site.load_ceiling_kw
        self.solar_ceiling_kw = site.solar_ceiling_kw
        self.shape = np.array([*site.shape, *prices.shape, 1])
        self.size = site.size * prices.size
        self.start_node = site.start_node * prices.size + prices.start_node
        both = np.c_[site.transition_index, prices.move_index]
        pairs, self.transition_index = np.unique(both, axis=0, return_inverse=True)
        self.independent_factors = [(site.transitions[first], prices.moves[second]) for first, second in pairs]

    @property
    def site(self) -> ChainProcess:
        return self._site

    @property
    def site_chain(self) -> FiniteChain:
        return self._site

    @property
    def prices(self) -> PriceProcess:
        return self._prices

    @functools.cached_property
    def net_load_kw(self) -> Floats:  # type: ignore[override]
        return self._site.net_load_kw.repeat(self._prices.size, axis=1)

    @functools.cached_property
    def solar_kw(self) -> Floats:  # type: ignore[override]
        return self._site.solar_kw.repeat(self._prices.size, axis=1)

    @functools.cached_property
    def node_deviations(self) -> Floats:
        return np.tile(self._prices.node_deviations, self._site.size)

    def positions(self, steps: np.ndarray | int, weather: Floats) -> Floats:
        own, prices = np.split(weather, [self._own], axis=-1)
        on_one_node = np.zeros_like(prices[..., :1])
        return np.concatenate([self._site.positions(steps, own), self._prices.positions(prices), on_one_node], axis=-1)

    def node_weather(self, step: int) -> Floats:
        site_nodes, price_nodes = np.divmod(np.arange(self.size), self._prices.size)
        return np.hstack([self._site.node_weather(step)[site_nodes], self._prices.node_weather[price_nodes]])

    def deviations(self, weather: Floats) -> Floats:
        return weather[..., -1]

    @property
    def mean_power(self) -> SitePower:
        return self._site.mean_power

    @property
    def net_load_deviation_kw(self) -> Floats:
        return self._site.net_load_deviation_kw

    def weather_bounds(self) -> Floats:
        return np.append(self._site.weather_bounds(), self._prices.bounds)

    def power(self, steps: np.ndarray, weather: Floats) -> SitePower:
        return self._site.power(steps, weather[..., : self._own])

    def forecast(self, steps: np.ndarray, weather: Floats, count: int) -> SitePower:
        return self._site.forecast(steps, weather[..., : self._own], count)

    def stationary_weather(self, normals: Floats) -> Floats:
        from scipy.special import ndtr  # slow to import

        shares = self._prices.chances[-1].cumsum()
        nodes = np.searchsorted(shares / shares[-1], ndtr(normals[:, self._own]))
        return np.hstack([self._site.stationary_weather(normals), self._prices.node_weather[nodes]])

    def read(self, recorded: SitePower) -> Floats:
        """The site's entries alone: `prices.read` gives the rest."""
        return self._site.read(recorded)
