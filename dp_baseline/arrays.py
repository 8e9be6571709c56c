"""A small finite task as arrays, for tabular methods."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from batt_env.common.frozen import Floats
from batt_env.simulation.keywords import check_keywords
from batt_env.simulation.observation import Observer
from batt_env.simulation.options import Options, actions_for, levels_of
from batt_env.task import Task, TaskLike
from dp_baseline.finite.listing import Layer, Lister, Places, TooManyStatesError
from dp_baseline.finite.steps import Steps

_MOST_CHANCES = 50_000_000


@dataclass(frozen=True)
class Tabular:
    """Every state that can be reached, with its step. State 0 is the start. The last is the end, which stays.

    `transitions` is a SciPy sparse array: row `s * A + a`, for A actions, has the chances of the next state.
    `rewards` is (state, action). `observations[s]` and `actions[s, a]` are the environment's own, for all but the end.
    """

    transitions: Any = field(repr=False)
    rewards: Floats = field(repr=False)
    observations: np.ndarray = field(repr=False)
    actions: np.ndarray = field(repr=False)
    _observer: Observer = field(repr=False)
    _numbers: dict[tuple[int, ...], int] = field(repr=False)

    def state_of(self, observation: ArrayLike) -> int:
        """The number of the state that the environment shows."""
        states = self._observer.decode(self._observer.default_view(observation))
        (step,) = states.step.tolist()
        if step == self._observer.scenario.steps:
            return len(self.observations)
        node = self._observer.scenario.finite_process.nearest_nodes(step, states.weather)
        place = step, *(each.item() for each in (node, *self._observer.places_on_lattice(states)))
        if place not in self._numbers:
            raise ValueError("no actions lead to that state from the start, so it is not listed")
        return self._numbers[place]


def tabular(env: TaskLike, **env_kwargs: Any) -> Tabular:
    """Of a task with `billing=` or `lattice_kw=`. Without `discrete_actions`, there is an action for each move."""
    check_keywords(env_kwargs, tabular)
    task = Task.of(env, **env_kwargs).one_site()
    scenario, options = task.scenario, task.options
    if not scenario.billing or scenario.has_day_ahead_prices:
        raise ValueError("only a finite task has such arrays: give lattice_kw=, on a chain with no day-ahead prices")
    if options != Options(discrete_actions=options.discrete_actions, demand_at_end=options.demand_at_end):
        raise ValueError(
            "the arrays are of the whole simulated state; of the options, give discrete_actions or demand_at_end"
        )
    steps = Steps(scenario, demand_at_end=options.demand_at_end)
    choices_kw = steps.choices_kw
    if options.discrete_actions:
        choices_kw = np.tile(scenario.battery.power_kw(levels_of(options.discrete_actions)), (steps.rung_count, 1))
    lister = Lister(steps)
    most_states = _MOST_CHANCES // (choices_kw.shape[1] * lister.chain.size)
    try:
        layers = lister.layers(lister.start(), lambda places, _: choices_kw[places.rungs], most_states)
    except TooManyStatesError as error:
        raise ValueError(f"this task is too large for arrays: {error}. Raise lattice_kw, or take fewer days") from None
    places = Places(*map(np.concatenate, zip(*(layer.places for layer in layers), strict=True)))
    shares = scenario.battery.share_of_rating(choices_kw[places.rungs])
    actions = actions_for(shares.ravel(), options.discrete_actions)
    observer = Observer(scenario)
    return Tabular(
        _transitions(lister, layers),
        np.vstack([*(-layer.costs for layer in layers), np.zeros(choices_kw.shape[1])]),
        observer.encode(lister.states(places)),
        actions.reshape(*shares.shape, *actions.shape[1:]),
        observer,
        {tuple(place): number for number, place in enumerate(np.transpose(places).tolist())},
    )


def _transitions(lister: Lister, layers: list[Layer]) -> Any:
    from scipy import sparse  # slow to import

    firsts = np.cumsum([0, *(len(layer.costs) for layer in layers)])
    end = firsts[-1]
    parts = []
    for step, layer in enumerate(layers[:-1]):
        chances = lister.moves(step)[layer.places.nodes.repeat(layer.groups.shape[1])]
        rows, nodes = np.nonzero(chances)
        columns = firsts[step + 1] + layer.following[layer.groups.ravel()[rows], nodes]
        parts.append(sparse.csr_array((chances[rows, nodes], (rows, columns)), (len(chances), end + 1)))
    ending = np.arange(layers[-1].costs.size + layers[-1].costs.shape[1])
    parts.append(sparse.csr_array((np.ones(len(ending)), (ending, np.full(len(ending), end)))))
    return sparse.csr_array(sparse.vstack(parts))
