"""A counted chain laid over an episode. The environment samples this very chain, and the solver solves it."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.intervals import regroup
from batt_env.processes.chain.tables import Chain
from batt_env.processes.nodes import coordinates_of, corners_of, moves_within_steps, positions_of
from batt_env.processes.process import FiniteProcess, SitePower

_FORECAST_BYTES = 200 * 2**20


@functools.lru_cache(maxsize=32)
def chain_process(chain: Chain, steps: int, step_minutes: int) -> "ChainProcess":
    """Environments of one scenario share a process, and so its tables."""
    return ChainProcess(chain, steps, step_minutes)


class ChainProcess(FiniteProcess):
    """Each weather variable is the position on one axis of the chain, from -1 at its first node to 1 at its last.

    On steps other than its own the chain keeps its clock: a step takes as many moves as fall within it, and
    load and solar are held or averaged. At step t, `node_power[:, power_index[t]]` is load and solar (node), and
    the state moves by `pair_moves[pair_index[t]]` (pair, pair) and `level_moves[level_index[t]]`.
    """

    variables: tuple[str, ...] = ("level", "memory", "band")

    def __init__(self, chain: Chain, steps: int, step_minutes: int) -> None:
        self._chain = chain
        self._per_day = 1440 // step_minutes
        self._kinds = np.resize(chain.week, -(-steps // self._per_day))
        self.shape = np.array(chain.shape)
        self.size = int(self.shape.prod())
        self.group_size = self.size // chain.shape[0]
        self.start_node = int(np.ravel_multi_index(chain.start, chain.shape))
        self.start = coordinates_of(np.array(chain.start), self.shape)
        days, times = np.divmod(np.arange(steps), self._per_day)
        self.power_index = self._kinds[days] * self._per_day + times
        self._band_power = self._regrouped_power(step_minutes)
        self.node_power = self._band_power[:, :, :, :, None].repeat(chain.shape[1], axis=4).reshape(2, -1, self.size)
        self.load_ceiling_kw, self.solar_ceiling_kw = self.node_power.max(axis=(1, 2)).tolist()
        tables = chain.move_tables(len(self._kinds)).tolist()
        moves_made = np.arange(steps + 1) * step_minutes // chain.step_minutes
        self.pair_moves, self.pair_index = moves_within_steps(np.array(chain.moves), tables, moves_made)
        self.level_moves, self.level_index = self._nightly_moves(days, times == self._per_day - 1)
        pairs, self.transition_index = np.unique(np.c_[self.level_index, self.pair_index], axis=0, return_inverse=True)
        self.transitions = np.array([np.kron(self.level_moves[night], self.pair_moves[step]) for night, step in pairs])
        self._forecasts: dict[bytes, Floats] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_forecasts": {}}

    def _regrouped_power(self, step_minutes: int) -> Floats:
        """(load or solar, kind, time of day, level, band)."""
        load_kw = np.array(self._chain.load_kw)
        power_kw = np.array([load_kw, self._chain.solar_kw or 0 * load_kw])
        return np.moveaxis(regroup(np.moveaxis(power_kw, 2, -1), self._chain.step_minutes, step_minutes), -1, 2)

    def _nightly_moves(self, days: np.ndarray, ends_day: np.ndarray) -> tuple[Floats, np.ndarray]:
        """The moves of the level: none, then one for each kind of day, then the first night's."""
        chain = self._chain
        stay = np.eye(chain.shape[0])
        by_kind = list(chain.level_moves or [stay] * len(chain.load_kw))
        moves = _chances([stay, *by_kind, chain.first_level_moves or by_kind[chain.week[0]]])
        return moves, ends_day * np.where(days == 0, len(moves) - 1, 1 + self._kinds[days])

    def positions(self, steps: np.ndarray | int, weather: Floats) -> Floats:
        return positions_of(weather, self.shape)

    def node_weather(self, step: int) -> Floats:
        return coordinates_of(np.column_stack(np.unravel_index(np.arange(self.size), self.shape)), self.shape)

    def _between_nodes(self, table: Floats, weather: Floats, *leading: np.ndarray) -> Floats:
        """`table[*leading, node]`, interpolated at the weather."""
        total = 0.0
        for nodes, weights in corners_of(self.positions(0, weather), self.shape):
            values = table[(*leading, nodes)]
            total = total + values * weights.reshape(weights.shape + (1,) * (table.ndim - 1 - len(leading)))
        return np.asarray(total)

    @functools.cached_property
    def net_load_kw(self) -> Floats:  # type: ignore[override]
        return (self.node_power[0] - self.node_power[1])[self.power_index]

    @functools.cached_property
    def solar_kw(self) -> Floats:  # type: ignore[override]
        return self.node_power[1][self.power_index]

    @functools.cached_property
    def _moments_kw(self) -> Floats:
        """At each step, the mean of load, of solar, and of the squared net load."""
        quantities = np.stack([*self.node_power, (self.node_power[0] - self.node_power[1]) ** 2], axis=-1)
        by_step = zip(self.chances_by_step(), self.power_index, strict=True)
        return np.array([chances @ quantities[row] for chances, row in by_step]).T

    def chances_by_step(self) -> Iterator[Floats]:
        """Of each node, from the start."""
        chances = np.eye(self.size)[self.start_node]
        for move in self.transition_index:
            yield chances
            chances = chances @ self.transitions[move]

    @property
    def mean_power(self) -> SitePower:
        return SitePower(*self._moments_kw[:2])

    @property
    def net_load_deviation_kw(self) -> Floats:
        return np.sqrt(np.maximum(self._moments_kw[2] - self.mean_power.net_load_kw**2, 0))

    def weather_bounds(self) -> Floats:
        return np.ones(3)

    def power(self, steps: np.ndarray, weather: Floats) -> SitePower:
        return SitePower(*(self._between_nodes(table, weather, self.power_index[steps]) for table in self.node_power))

    def forecast(self, steps: np.ndarray, weather: Floats, count: int) -> SitePower:
        expected_kw = np.empty((len(steps), count, 2))
        for step in np.unique(steps):
            chosen = steps == step
            expected_kw[chosen] = self._between_nodes(self.forecast_table(step, count), weather[chosen])
        return SitePower(expected_kw[..., 0], expected_kw[..., 1])

    def forecast_span(self, step: int, count: int) -> bytes:
        """All that `forecast_table` depends on."""
        coming = (step + np.arange(count)) % len(self.power_index)
        return self.power_index[coming].tobytes() + self.transition_index[coming].tobytes()

    def forecast_table(self, step: int, count: int) -> Floats:
        """Expected power (node, steps ahead, load or solar). The weeks repeat, so tables are kept by what they span."""
        if (kept := self._forecasts.get(self.forecast_span(step, count))) is not None:
            return kept
        # A step's table follows from the next one's by one product. So those to come are made on the way to this one.
        table_bytes = 16 * self.size * count
        further = max(min(count, _FORECAST_BYTES // table_bytes), 1)
        if (len(self._forecasts) + further) * table_bytes > _FORECAST_BYTES:
            self._forecasts.clear()
        table = np.empty((self.size, 0, 2))
        for ahead in reversed(range(further + count - 1)):
            table = self._table_before(table[:, : count - 1], (step + ahead) % len(self.power_index))
            if ahead < further:
                self._forecasts[self.forecast_span(step + ahead, count)] = table
        return table

    def _table_before(self, later: Floats, step: int) -> Floats:
        table = np.empty((self.size, later.shape[1] + 1, 2))
        table[:, 0] = self.node_power[:, self.power_index[step]].T
        by_level = later.reshape(self.shape[0], self.group_size, 2 * later.shape[1])
        if night := self.level_index[step]:
            by_level = np.tensordot(self.level_moves[night], by_level, axes=1)
        ahead = table.reshape(self.shape[0], self.group_size, -1)[:, :, 2:]
        np.matmul(self.pair_moves[self.pair_index[step]], by_level, out=ahead)
        return table

    @functools.cached_property
    def _stationary_shares(self) -> Floats:
        """Cumulative chances of the nodes: levels as after the first night, and pairs as a long run of weeks ends."""
        level, pair = divmod(self.start_node, self.group_size)
        week = functools.reduce(np.matmul, _chances(self._chain.moves)[self._chain.move_tables(7)])
        lazy_week = (np.eye(self.group_size) + week) / 2  # settles even if the chain cycles
        shares = np.outer(self.level_moves[-1][level], np.linalg.matrix_power(lazy_week, 2**10)[pair]).cumsum()
        return shares / shares[-1]

    def stationary_weather(self, normals: Floats) -> Floats:
        from scipy.special import ndtr  # slow to import

        nodes = np.searchsorted(self._stationary_shares, ndtr(normals[:, 0]))
        return self.node_weather(0)[nodes]

    def read(self, recorded: SitePower) -> Floats:
        if self.size == 1:
            return np.zeros((*recorded.load_kw.shape, len(self.variables)))
        if (reader := self._chain.reader) is None:
            raise ValueError("this chain has no reader, so it cannot tell its state from recorded days")
        nodes_kw = self._band_power[0] - self._band_power[1]
        return coordinates_of(reader.positions(*recorded, self._kinds, nodes_kw, self._chain.start[0]), self.shape)


def _chances(table: Any) -> Floats:
    rows = np.array(table, dtype=float)
    return rows / rows.sum(axis=-1, keepdims=True)
