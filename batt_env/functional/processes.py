"""Each kind of process as arrays. All move on standard normal noise, so no caller asks which it has."""

from typing import NamedTuple

import numpy as np
from array_api_compat import array_namespace

from batt_env.common.frozen import Floats
from batt_env.functional.sites import Array, common, looked_up
from batt_env.processes.chain.process import ChainProcess
from batt_env.processes.gaussian.process import GaussianWeather
from batt_env.processes.process import Process, cumulative
from batt_env.simulation.recorded import RecordedEpisodes

_MOST_ROWS = 2**24  # float32 counts no further


class GaussianParams(NamedTuple):
    """w <- A w + B noise. The first axis of size two is load, then solar."""

    A: Array
    B: Array
    mean_kw: Array  # (steps, 2)
    sensitivity_kw: Array  # (steps, 2, variables)
    ceiling_kw: Array  # (2,)

    @property
    def noise_size(self) -> int:
        return self.B.shape[-1]

    def moved(self, step: Array, weather: Array, noise: Array) -> Array:
        xp = array_namespace(weather)
        return xp.sum(self.A * weather[..., None, :] + self.B * noise[..., None, :], axis=-1)

    def power_kw(self, step: Array, weather: Array) -> Array:
        xp = array_namespace(weather)
        deviation_kw = xp.sum(looked_up(self.sensitivity_kw, 3, step) * weather[..., None, :], axis=-1)
        unclipped_kw = looked_up(self.mean_kw, 2, step) + deviation_kw
        return xp.minimum(positive_part(unclipped_kw), self.ceiling_kw)


class ChainParams(NamedTuple):
    """The weather is (level, memory, band), each from -1 to 1. The noise moves (memory, band), then the level.

    A node's successor is the number of thresholds in its row that the noise passes: they are the normal
    quantiles of the cumulative chances.
    """

    pair_thresholds: Array  # (tables, pairs, pairs)
    pair_table: Array  # (steps,)
    level_thresholds: Array  # (tables, levels, levels)
    level_table: Array  # (steps,)
    node_power_kw: Array  # (tables, levels, bands, load or solar)
    power_table: Array  # (steps,)

    @property
    def noise_size(self) -> int:
        return 2

    @property
    def _shape(self) -> tuple[int, int, int]:
        levels, bands = self.node_power_kw.shape[-3:-1]
        return levels, self.pair_thresholds.shape[-1] // bands, bands

    def _nodes(self, weather: Array) -> list[Array]:
        xp = array_namespace(weather)
        positions = [(weather[..., axis] + 1) / 2 * (count - 1) for axis, count in enumerate(self._shape)]
        return [xp.astype(xp.round(position), self.pair_table.dtype) for position in positions]

    def moved(self, step: Array, weather: Array, noise: Array) -> Array:
        xp = array_namespace(weather)
        bands = self._shape[2]
        level, memory, band = self._nodes(weather)
        pair_row = looked_up(self.pair_thresholds, 3, looked_up(self.pair_table, 1, step), memory * bands + band)
        level_row = looked_up(self.level_thresholds, 3, looked_up(self.level_table, 1, step), level)
        pair = xp.count_nonzero(pair_row <= noise[..., :1], axis=-1)
        level = xp.count_nonzero(level_row <= noise[..., 1:], axis=-1)
        coordinates = [
            (2 * xp.astype(node, weather.dtype) - (count - 1)) / max(count - 1, 1)
            for node, count in zip((level, pair // bands, pair % bands), self._shape, strict=True)
        ]
        return xp.stack(coordinates, axis=-1)

    def power_kw(self, step: Array, weather: Array) -> Array:
        level, _, band = self._nodes(weather)
        return looked_up(self.node_power_kw, 4, looked_up(self.power_table, 1, step), level, band)


class PricedParams(NamedTuple):
    """A chain of load and solar, and one of the price. The last of the noise moves that, by thresholds likewise."""

    site: ChainParams
    thresholds: Array  # (tables, nodes, nodes)
    table: Array  # (steps,)
    node_weather: Array  # (nodes, 4)
    nodes_per_unit: Array  # (3,): how far the node's number moves with each coordinate

    @property
    def noise_size(self) -> int:
        return self.site.noise_size + 1

    def moved(self, step: Array, weather: Array, noise: Array) -> Array:
        xp = array_namespace(weather)
        position = xp.sum((weather[..., 3:6] - self.node_weather[..., 0, :3]) * self.nodes_per_unit, axis=-1)
        node = xp.astype(xp.round(position), self.table.dtype)
        row = looked_up(self.thresholds, 3, looked_up(self.table, 1, step), node)
        price_weather = looked_up(self.node_weather, 2, xp.count_nonzero(row <= noise[..., -1:], axis=-1))
        return xp.concat([self.site.moved(step, weather, noise[..., :-1]), price_weather], axis=-1)

    def power_kw(self, step: Array, weather: Array) -> Array:
        return self.site.power_kw(step, weather)


class RecordedParams(NamedTuple):
    """Real readings, which take no noise. The weather has one more entry, which is not observed: its row here."""

    readings: Array  # (rows, entries): load, solar, the weather, and any history
    first_rows: Array  # (episodes,)
    is_last_step: Array  # (steps,)

    @property
    def noise_size(self) -> int:
        return 0

    @property
    def episode_count(self) -> int:
        return self.first_rows.shape[-1]

    def first_weather(self, start: Array, episode: Array) -> Array:
        return self.weather_at(looked_up(self.first_rows, 1, episode), start.shape[-1])

    def following(self, weather: Array) -> Array:
        return self.row_of(weather) // self.is_last_step.shape[-1] + 1

    def row_of(self, weather: Array) -> Array:
        xp = array_namespace(weather)
        return xp.astype(xp.round(weather[..., -1]), self.first_rows.dtype)

    def weather_at(self, row: Array, variables: int) -> Array:
        xp = array_namespace(self.readings)
        weather = looked_up(self.readings, 2, row)[..., 2 : 2 + variables]
        return xp.concat([weather, xp.astype(row, self.readings.dtype)[..., None]], axis=-1)

    def moved(self, step: Array, weather: Array, noise: Array) -> Array:
        xp = array_namespace(weather)
        row = self.row_of(weather)
        return self.weather_at(xp.where(common(self.is_last_step, 1)[step], row, row + 1), weather.shape[-1] - 1)

    def power_kw(self, step: Array, weather: Array) -> Array:
        return looked_up(self.readings, 2, self.row_of(weather))[..., :2]

    def history(self, weather: Array) -> Array:
        return looked_up(self.readings, 2, self.row_of(weather))[..., 1 + weather.shape[-1] :]


def recorded_params(recorded: RecordedEpisodes) -> RecordedParams:
    episodes, steps, _ = recorded.readings.shape
    if episodes * steps > _MOST_ROWS:
        raise ValueError(f"the pure functions take {_MOST_ROWS:,} recorded steps in all, got {episodes * steps:,}")
    readings = recorded.readings
    if recorded.history is not None:
        readings = np.dstack([readings, recorded.history[recorded.first_rows[:, None] + np.arange(steps)]])
    return RecordedParams(
        readings.reshape(episodes * steps, -1), steps * np.arange(episodes), np.arange(steps) == steps - 1
    )


def positive_part(values: Array) -> Array:
    """Its gradient at zero is zero in every library. That of `maximum` differs between them."""
    xp = array_namespace(values)
    return xp.where(values > 0, values, xp.zeros_like(values))


def process_params(process: Process) -> GaussianParams | ChainParams | PricedParams:
    if prices := process.prices:
        site = process_params(process.site)
        assert isinstance(site, ChainParams)
        strides = prices.size // prices.shape.cumprod()
        nodes_per_unit = strides * (prices.shape - 1) / 2
        return PricedParams(site, _thresholds(prices.moves), prices.move_index, prices.node_weather, nodes_per_unit)
    if isinstance(process, ChainProcess):
        by_node_kw = process.node_power.reshape(2, -1, *process.shape)
        return ChainParams(
            pair_thresholds=_thresholds(process.pair_moves),
            pair_table=process.pair_index,
            level_thresholds=_thresholds(process.level_moves),
            level_table=process.level_index,
            node_power_kw=np.moveaxis(by_node_kw[:, :, :, 0], 0, -1),  # the memory changes no power
            power_table=process.power_index,
        )
    assert isinstance(process, GaussianWeather)
    return GaussianParams(
        A=np.array(process.model.A),
        B=np.array(process.model.B),
        mean_kw=np.column_stack(process.mean_power),
        sensitivity_kw=np.stack([each.sensitivity_kw(process.variables) for each in process.profiles], axis=1),
        ceiling_kw=np.array([process.load_ceiling_kw, process.solar_ceiling_kw]),
    )


def _thresholds(chances: Floats) -> Floats:
    from scipy.special import ndtri  # slow to import

    return ndtri(cumulative(chances))
