"""The seam behind which all that is uncertain stands. Nothing above it asks which kind of process it has.

Day-ahead prices are drawn for a whole episode at once, as one of a process's `months`. The rest moves step by step.

A process's state is called its weather: a short vector that, with the step, fixes load, solar and
any real-time price, and makes the future independent of the past.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.processes.prices.months import Months
from batt_env.processes.prices.process import PriceProcess

AtNodes = Callable[[np.ndarray], Floats]  # each state's own value at nodes of shape (..., states or 1)


class SitePower(NamedTuple):
    load_kw: Floats
    solar_kw: Floats

    @property
    def net_load_kw(self) -> Floats:
        return self.load_kw - self.solar_kw


class FiniteChain(ABC):
    """The process as the solver needs it: a Markov chain on nodes, which fill a grid of `shape` in C order.

    From step t, `transitions[transition_index[t]][a, b]` is the chance of node b after node a. Every episode
    starts at `start_node`. `net_load_kw` and `solar_kw` are indexed (step, node). Where most steps keep a state
    among its own `group_size` neighbouring nodes, the solver works group by group.

    If every step has the same `factors` (first, second), the chance of node (b, d) after node (a, c) on a grid of two
    axes is first[a, b] * second[a, c, d]. The solver then takes the expectation one axis at a time.

    Under real-time prices a node is one of `site_chain` and one of the price. There are then no `transitions`, but
    `independent_factors`: for each of their indices, the chances of the two.
    """

    shape: np.ndarray
    size: int
    group_size = 0
    factors: tuple[Floats, Floats] | None = None
    independent_factors: list[tuple[Floats, Floats]] | None = None
    start_node: int
    transitions: Floats
    transition_index: np.ndarray
    net_load_kw: Floats
    solar_kw: Floats

    @abstractmethod
    def positions(self, steps: np.ndarray | int, weather: Floats) -> Floats:
        """Where weather states lie on each axis, counted in nodes."""

    @abstractmethod
    def node_weather(self, step: int) -> Floats:
        """(node, variable)."""

    def nearest_nodes(self, steps: np.ndarray | int, weather: Floats) -> np.ndarray:
        positions = self.positions(steps, weather).round().astype(int)
        return np.ravel_multi_index(tuple(np.moveaxis(positions, -1, 0)), self.shape, mode="clip")

    @abstractmethod
    def surprise(self, step: int, weather: Floats, next_weather: Floats, later: AtNodes, expected: AtNodes) -> Floats:
        """A value in the weather that came, less its exact mean over all that the environment could have given.

        `later` gives that value at the next step's nodes, and `expected` its mean on this chain, from this step's.
        """

    @property
    def site_chain(self) -> "FiniteChain":
        """Of load and solar alone."""
        return self

    @property
    def node_deviations(self) -> Floats:
        """Of the real-time price, at each node."""
        return np.zeros(self.size)

    def deviations(self, weather: Floats) -> Floats:
        """The same, in any weather."""
        return np.zeros(weather.shape[:-1])


class Process(ABC):
    """Load and solar over an episode. `variables` names the entries of the weather, and `start` is its first value."""

    is_finite = False
    months: Months | None = None
    variables: tuple[str, ...]
    start: Floats
    load_ceiling_kw: float
    solar_ceiling_kw: float

    @property
    def site(self) -> "Process":
        """Of load and solar alone. Its variables come first."""
        return self

    @property
    def prices(self) -> PriceProcess | None:
        """Of a real-time price's deviation, if there is one. Its variables come last."""
        return None

    @property
    def driving_variables(self) -> tuple[str, ...]:
        """Those from which load and solar are read."""
        return self.site.variables

    @property
    @abstractmethod
    def mean_power(self) -> SitePower:
        """At each step, for one who knows nothing of the weather."""

    @property
    @abstractmethod
    def net_load_deviation_kw(self) -> Floats:
        """The usual distance of the net load from its mean, at each step."""

    @abstractmethod
    def weather_bounds(self) -> Floats:
        """For each variable, a size that it does not pass."""

    @abstractmethod
    def power(self, steps: np.ndarray, weather: Floats) -> SitePower:
        """`steps` broadcast against `weather` without its last axis."""

    @abstractmethod
    def forecast(self, steps: np.ndarray, weather: Floats, count: int) -> SitePower:
        """The expected path (states, count) from each state's own step on. Past the end the steps wrap round."""

    @abstractmethod
    def typical_weather(self) -> Floats:
        """One unremarkable path, (steps, variables)."""

    @abstractmethod
    def stationary_weather(self, normals: Floats) -> Floats:
        """Weather (states, variables) as it is in the long run, from standard normal draws of that shape."""

    @abstractmethod
    def read(self, recorded: SitePower) -> Floats:
        """The weather (episodes, steps, variables) behind recorded episodes, from past and present readings only."""

    @abstractmethod
    def node_counts(self, for_drivers: Sequence[Sequence[int]], for_others: Sequence[int]) -> tuple[int, ...]:
        """The shape of a finite chain within a budget.

        Where the process has a choice, `for_drivers[k]` serves k + 1 variables that drive load or solar.
        """

    @abstractmethod
    def finite_chain(self, node_counts: Sequence[int]) -> FiniteChain:
        """The process on that many nodes."""


class FiniteProcess(Process, FiniteChain):
    """It is its own finite chain, so the solver's bounds hold for the environment itself."""

    is_finite = True

    def surprise(self, step: int, weather: Floats, next_weather: Floats, later: AtNodes, expected: AtNodes) -> Floats:
        return later(self.nearest_nodes(step + 1, next_weather)) - expected(self.nearest_nodes(step, weather))

    def typical_weather(self) -> Floats:
        return np.tile(self.start, (len(self.transition_index), 1))

    def node_counts(self, for_drivers: Sequence[Sequence[int]], for_others: Sequence[int]) -> tuple[int, ...]:
        return tuple(self.shape.tolist())

    def finite_chain(self, node_counts: Sequence[int]) -> FiniteChain:
        if tuple(node_counts) != (shape := tuple(self.shape.tolist())):
            raise ValueError(f"a chain is solved on its own states, so weather_nodes must be {shape}")
        return self


def cumulative(chances: Floats) -> Floats:
    """Each row reaches exactly 1, so that rounding cannot draw a node of no chance."""
    sums = chances.cumsum(axis=-1)
    return sums / sums[..., -1:]
