"""List the states that some actions can lead to, step by step, with the chances between them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from dp_baseline.finite.chain_tables import joint_moves_at
from dp_baseline.finite.steps import Steps


class TooManyStatesError(ValueError):
    pass


class Places(NamedTuple):
    """States, by their step, node of the chain, rung and memory's number."""

    steps: np.ndarray
    nodes: np.ndarray
    rungs: np.ndarray
    numbers: np.ndarray

    def take(self, index: np.ndarray) -> "Places":
        return Places(*(each[index] for each in self))


class Layer(NamedTuple):
    """One step's states: those that were reached, and then any that start here.

    Each action costs `costs` (state, action), and leaves the rung and memory of one of `groups`. With the node that
    comes, that group is the next layer's state `following[group, node]`, or -1 if it cannot come.
    """

    places: Places
    costs: Floats
    groups: np.ndarray
    following: np.ndarray


class Lister:
    def __init__(self, steps: Steps) -> None:
        self._task = steps
        self.chain = steps.scenario.finite_process
        self._weather = self.chain.node_weather(0)

    def states(self, places: Places) -> States:
        weather = self._weather[places.nodes]
        load_kw, solar_kw = self.chain.power(places.steps, weather)
        energy_kwh = places.rungs * self._task.lattice.rung_kwh
        return States(places.steps, energy_kwh, load_kw, solar_kw, self._task.rule.memories[places.numbers], weather)

    def start(self) -> Places:
        return Places(*np.array([[0], [self.chain.start_node], [self._task.start_rung], [0]]))

    def moves(self, step: int) -> Floats:
        return joint_moves_at(self.chain, step)

    def layers(self, starts: Places, asked_kw: Callable[[Places, np.ndarray], Floats], most_states: int) -> list[Layer]:
        """`asked_kw` (state, action) is given a layer's states, and which of `starts` its last ones are."""
        task, chain = self._task, self.chain
        reached = starts.take(np.arange(0))
        layers = []
        listed = 0
        for step in range(starts.steps.min(), task.scenario.steps):
            starting = np.flatnonzero(starts.steps == step)
            places = Places(*map(np.concatenate, zip(reached, starts.take(starting), strict=True)))
            if listed + len(places.steps) * (task.scenario.steps - step) > most_states:
                raise TooManyStatesError(
                    f"step {step} of {task.scenario.steps} has {len(places.steps):,} states, which at that rate are "
                    f"more than the {most_states:,} that can be listed"
                )
            listed += len(places.steps)
            nodes = places.nodes[:, None]
            weather = chain.net_load_kw[step, nodes], chain.solar_kw[step, nodes], chain.node_deviations[nodes]
            outcome = task.outcome(task.conditions(step, *weather), places.rungs[:, None], asked_kw(places, starting))
            numbers, charges = task.charges(step, places.numbers[:, None], outcome.levels)
            pairs, groups = np.unique(numbers.astype(int) * task.rung_count + outcome.rungs, return_inverse=True)
            groups = groups.reshape(numbers.shape).astype(np.int32)
            leaves = np.zeros((len(pairs), chain.size))
            leaves[groups, nodes] = 1
            next_groups, next_nodes = np.nonzero(leaves @ self.moves(step))
            following = np.full(leaves.shape, -1, np.int32)
            following[next_groups, next_nodes] = np.arange(len(next_nodes))
            layers.append(Layer(places, outcome.cost + charges, groups, following))
            next_numbers, next_rungs = np.divmod(pairs[next_groups], task.rung_count)
            reached = Places(np.full(len(next_nodes), step + 1), next_nodes, next_rungs, next_numbers)
        return layers

    def bills_to_come(self, starts: Places, layers: list[Layer], gamma: float) -> Floats:
        """At the starts, where each state has one action."""
        bills = np.empty(len(starts.steps))
        values = np.zeros(layers[-1].following.max() + 1)
        for step, layer in reversed(list(enumerate(layers, starts.steps.min()))):
            expected = values[layer.following] @ self.moves(step).T  # what cannot come has no weight
            values = layer.costs[:, 0] + gamma * expected[layer.groups[:, 0], layer.places.nodes]
            starting = np.flatnonzero(starts.steps == step)
            bills[starting] = values[len(values) - len(starting) :]
        return bills
