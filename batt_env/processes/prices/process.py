"""The price's chain laid over an episode."""

import functools

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.processes.nodes import coordinates_of, corners_of, moves_within_steps, positions_of
from batt_env.processes.prices.chain import PriceChain

HIGHEST_DEVIATION_PER_KWH = 1000.0


class PriceProcess:
    """Its weather is the position on each axis, from -1 to 1, and then the deviation itself.

    A real price seldom lies on a node, and is billed as it is. At step t the state moves by `moves[move_index[t]]`.
    On steps other than its own the chain keeps its clock, and a step has the price with which it begins.
    """

    variables = ("price_level", "price_memory", "price_band", "price_deviation")
    bounds = np.array([1, 1, 1, HIGHEST_DEVIATION_PER_KWH])

    def __init__(self, chain: PriceChain, steps: int, step_minutes: int) -> None:
        self._chain = chain
        self._step_hours = step_minutes / 60
        self._per_day = 1440 // step_minutes
        self.shape = np.array(chain.shape)
        self.size = int(self.shape.prod())
        nodes = np.array(list(np.ndindex(chain.shape)))
        self.node_deviations = np.array(chain.deviations_per_kwh)[nodes[:, 2]]
        self.node_weather = self._weather_at(nodes, self.node_deviations)
        self.start_node = int(np.ravel_multi_index(chain.start, chain.shape))
        self.moves, daily_index = self._moves_within_steps(step_minutes)
        self.move_index = np.resize(daily_index, steps)
        self._outlook = self.node_deviations[None, :, None].repeat(self._per_day, axis=0)

    def _moves_within_steps(self, step_minutes: int) -> tuple[Floats, np.ndarray]:
        chain = self._chain
        own_steps = 1440 // chain.step_minutes
        tables = np.array(chain.day_parts)[np.arange(own_steps) * len(chain.day_parts) // own_steps].tolist()
        moves_made = np.arange(self._per_day + 1) * step_minutes // chain.step_minutes
        return moves_within_steps(np.array(chain.moves), tables, moves_made)

    def _weather_at(self, positions: np.ndarray, deviations: Floats) -> Floats:
        return np.concatenate([coordinates_of(positions, self.shape), deviations[..., None]], axis=-1)

    def positions(self, weather: Floats) -> Floats:
        return positions_of(weather[..., :3], self.shape)

    def read(self, deviations_per_kwh: Floats) -> Floats:
        """The weather behind real deviations (episodes, steps), from past and present ones only."""
        return self._weather_at(self._chain.positions(deviations_per_kwh, self._step_hours), deviations_per_kwh)

    @functools.cached_property
    def chances(self) -> Floats:
        """Of each node at each step, from the start."""
        chances = np.zeros((len(self.move_index) + 1, self.size))
        chances[0, self.start_node] = 1
        for step, move in enumerate(self.move_index):
            chances[step + 1] = chances[step] @ self.moves[move]
        return chances

    @property
    def mean_deviations(self) -> Floats:
        return self.chances[:-1] @ self.node_deviations

    def expected_deviations(self, steps: np.ndarray, weather: Floats, count: int) -> Floats:
        """(states, count), from each state's own step on."""
        outlook = self._outlook_of(count)
        expected = np.zeros((len(steps), count))
        for nodes, weights in corners_of(self.positions(weather), self.shape):
            expected += weights[:, None] * outlook[steps % self._per_day, nodes, :count]
        expected[:, 0] = weather[:, -1]
        return expected

    def _outlook_of(self, count: int) -> Floats:
        """The expected deviation (time of day, node, steps ahead)."""
        if self._outlook.shape[2] < count:
            daily_index = self.move_index[: self._per_day]
            ahead = [self._outlook[:, :, 0]]
            for _ in range(count - 1):
                later = np.roll(ahead[-1], -1, axis=0)
                ahead.append(np.empty_like(later))
                for number, move in enumerate(self.moves):
                    ahead[-1][daily_index == number] = later[daily_index == number] @ move.T
            self._outlook = np.stack(ahead, axis=-1)
        return self._outlook

    def draw(self, uniforms: Floats) -> Floats:
        """Weather (episodes, steps, variables) from uniform draws (episodes, steps)."""
        nodes = np.full(uniforms.shape, self.start_node)
        sums = self.moves.cumsum(axis=-1)
        for step, move in enumerate(self.move_index[:-1]):
            passed = sums[move, nodes[:, step]] <= uniforms[:, step, None]
            nodes[:, step + 1] = passed.sum(axis=1).clip(max=self.size - 1)
        return self.node_weather[nodes]
