"""Hold a critic to the answer key, or to the policy's own value, at states that the policy visits."""

import functools
from collections.abc import Iterator
from typing import Literal, get_args

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from batt_env.simulation.options import actions_for, levels_of
from dp_baseline.convexity import full_battery_cost
from dp_baseline.episodes import Episodes
from dp_baseline.scoring.critics.critic import Answers, Critic
from dp_baseline.scoring.critics.error import CriticError, summarise
from dp_baseline.scoring.players.base import Player
from dp_baseline.scoring.values import Valuer
from dp_baseline.solver.solution import Solution

Truth = Literal["optimum", "policy"]
TRUTHS = get_args(Truth)

STATES = 3000
_REPEATS = 8  # episodes from each state, for a policy's own value
_MOST_MEASURED_STEPS = 4_000_000
_TIE = 1e-4  # of a full battery's cost


def states_to_measure(episode_steps: int) -> int:
    return min(max(_MOST_MEASURED_STEPS // (_REPEATS * episode_steps), 1), STATES)


class Check:
    """A critic's `answers` at so many of the `states` that a player visits.

    It gets the observations as the player does, or with `as_agents_see`, as the episodes' options give them.
    """

    def __init__(
        self, critic: Critic, player: Player, episodes: Episodes, key: Solution, count: int, as_agents_see: bool = False
    ) -> None:
        self._episodes = episodes
        self._key = key
        generator = np.random.default_rng(0)
        steps = generator.integers(episodes.scenario.steps, size=count)
        visit = player.visit(steps, generator.integers(len(episodes.seeds), size=count))
        self.states = visit.states
        self._numbers = visit.episodes
        self._shares = visit.shares.clip(-1, 1)
        if discrete_actions := key.setting.discrete_actions:  # the rule and MPC are not held to them
            self._shares = levels_of(discrete_actions)[actions_for(self._shares, discrete_actions)]
        seen = (
            episodes.seen_in(episodes.simulator_for(None), visit.states, visit.episodes)
            if as_agents_see
            else visit.seen
        )
        self.answers = Answers(critic, seen, self._shares, discrete_actions)
        self.letter = "V" if self.answers.by_choice is None else "Q"
        if self.letter == "Q" and player.changes_actions():
            raise ValueError(
                "a wrapper changes the actions, so this Q critic's are not the environment's. Give a function of the "
                "environment's own actions, or check its V: the highest of its values"
            )

    def _by_month(self) -> Iterator[tuple[Solution, States, np.ndarray]]:
        numbers = np.arange(len(self._episodes.seeds))
        for solution, chosen in self._key.by_month(self._episodes):
            own = np.isin(self._numbers, numbers[chosen])
            yield solution, self.states.take(own), own

    @functools.cached_property
    def _optimal(self) -> Floats:
        """(state, column): the truth of what was taken, and for a Q critic then that of each choice."""
        power_kw = self._episodes.scenario.battery.power_kw
        columns: list[Floats | None] = [None]
        if self.letter == "Q":
            columns = [power_kw(self._shares), *power_kw(self.answers.choices)[:, None].repeat(len(self._shares), 1)]
        values = np.empty((len(self._shares), len(columns)))
        for solution, states, own in self._by_month():
            for index, battery_kw in enumerate(columns):
                values[own, index] = -solution.bill_to_come(states, None if battery_kw is None else battery_kw[own])
        return values

    @property
    def optimal_values(self) -> Floats:
        return self._optimal[:, 0]

    def against_optimum(self, notes: list[str]) -> CriticError:
        return self._summary(f"{self.letter}*", self.optimal_values, np.zeros(len(self._shares)), notes)

    def against_policy(self, valuer: Valuer, notes: list[str]) -> CriticError:
        returns = valuer.returns_from(self.states, self._shares if self.letter == "Q" else None, _REPEATS)
        noise = returns.var(axis=1, ddof=1) / _REPEATS
        all_notes = list(dict.fromkeys([*notes, *valuer.notes]))
        return self._summary(f"the policy's own {self.letter}", returns.mean(axis=1), noise, all_notes)

    def _summary(self, against: str, truth: Floats, noise: Floats, notes: list[str]) -> CriticError:
        scenario = self._episodes.scenario
        losses = None
        if (by_choice := self.answers.by_choice) is not None:
            exact = self._optimal[:, 1:]
            losses = exact.max(axis=1) - exact[np.arange(len(exact)), by_choice.argmax(axis=1)]
        hours = np.round(self.states.step * scenario.step_hours, 6) % 24
        tie = _TIE * full_battery_cost(scenario)
        return summarise(against, hours.round(6), self.answers.taken - truth, noise, losses, tie, notes)
