"""Any policy's expected return: the returns that it earns, with the weather's luck taken out."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.common.seed_ranges import SEEDS_PER_RUN
from batt_env.simulation.observation import States
from dp_baseline.actions import shares_asked
from dp_baseline.episodes import Episodes, Override
from dp_baseline.estimates import PolicyValue, less_luck
from dp_baseline.scoring.exact_values import NotExactError, exact_returns
from dp_baseline.scoring.player import player_for
from dp_baseline.scoring.players.base import Player
from dp_baseline.scoring.policies import Policy, as_policy
from dp_baseline.scoring.references.base import play_month_by_month
from dp_baseline.scoring.references.units import units_of
from dp_baseline.scoring.wrapped_env import Wrapper
from dp_baseline.setting import Setting
from dp_baseline.solver.peaks.charges import OutOfScopeError
from dp_baseline.solver.resolution import Resolution
from dp_baseline.solver.solution import Solution
from dp_baseline.solver.solve import scoring_memory_gb, solve

_STEPS_TOGETHER = 4_000_000
_ENOUGH_EPISODES = 200
_HAS_A_PAST = (
    "The policy acted differently in the same state. If it samples, all is well. If it or a wrapper has a memory, "
    "that held the start of another episode, and the state alone does not fix its value."
)


class Valuer:
    """Plays one policy. `doubts` are about how it was played, and `notes` are on the method."""

    def __init__(
        self, policy: Policy, episodes: Episodes, wrappers: Sequence[Wrapper], setting: Setting, deterministic: bool
    ) -> None:
        if episodes.options.is_recorded:
            raise ValueError("recorded days have no model, and so no expected return; score() gives their bills")
        self._policy = as_policy(policy)
        self._episodes = episodes
        self._wrappers = wrappers
        self._setting = setting
        self._deterministic = deterministic
        self.doubts: list[str] = []
        self._units = units_of(episodes)
        self._remarks = self._units.notes(None)

    @functools.cached_property
    def _coarse(self) -> Solution | None:
        """Any value function takes out luck without bias, so a quick one serves."""
        with contextlib.suppress(OutOfScopeError):
            return _solve_coarsely(self._episodes.scenario, self._setting)
        self._remarks.append("The solver cannot take this scenario, so no luck is taken out of the returns.")
        return None

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.doubts, *self._remarks]))

    def from_the_start(self) -> PolicyValue:
        if (exact := self._exact_returns()) is not None:
            return PolicyValue.exactly(float(exact[0]), self.notes)
        episodes = self._episodes
        units = self._units
        returns = self._returns(episodes, units.groups)
        self._doubt_the_interval()
        return PolicyValue.of(units.totals(returns) / units.totals(np.ones(len(returns))), self.notes)

    def at_observations(self, observations: ArrayLike, actions: ArrayLike | None) -> PolicyValue:
        states = self._episodes.states_to_resume(np.atleast_2d(observations))
        if not (count := len(states.step)):
            raise ValueError("states holds no observation")
        shares = None if actions is None else shares_asked(actions, count, self._setting.discrete_actions)
        if (exact := self._exact_returns(states, shares)) is not None:
            return PolicyValue.exactly(float(exact[0]) if np.ndim(observations) == 1 else exact, self.notes)
        returns = self.returns_from(states, shares, len(self._episodes.seeds))
        self._doubt_the_interval()
        return PolicyValue.of(returns[0] if np.ndim(observations) == 1 else returns, self.notes)

    def _exact_returns(self, states: States | None = None, first_shares: Floats | None = None) -> Floats | None:
        if not self._episodes.scenario.billing:
            return None
        try:
            if not self._deterministic:
                raise NotExactError("the policy may sample its actions")
            returns = exact_returns(self._player, self._episodes, self._setting, states, first_shares)
        except NotExactError as cause:
            self._remarks.append(f"The value is sampled, and not exact: {cause}.")
            return None
        self._remarks.append(
            "The value is exact, for a policy without memory. Asked out of order, this one showed none."
        )
        return returns

    def _doubt_the_interval(self) -> None:
        if len(self._episodes.seeds) < _ENOUGH_EPISODES:
            self._remarks.append(f"Fewer than {_ENOUGH_EPISODES} episodes may miss rare ones, and narrow the interval.")

    def returns_from(self, states: States, first_shares: Floats | None, repeats: int) -> Floats:
        """(state, repeat), each in weather of its own. Any `first_shares` stand for the policy's first actions."""
        count = len(states.step)
        if count * repeats > SEEDS_PER_RUN:
            raise ValueError(f"states x episodes must be at most {SEEDS_PER_RUN:,}, got {count} x {repeats}")
        together = max(_STEPS_TOGETHER // (repeats * self._episodes.scenario.steps), 1)
        returns = []
        for first in range(0, count, together):
            rows = np.arange(first, min(first + together, count)).repeat(repeats)
            episodes = self._episodes.from_states(states.take(rows), first * repeats)
            opening = _Opening(states.step[rows], None if first_shares is None else first_shares[rows])
            returns.append(self._returns(episodes, rows, opening))
            if self._deterministic and np.ptp(opening.asked.reshape(-1, repeats), axis=1).max() > 1e-4:
                self._remarks.append(_HAS_A_PAST)
        return np.concatenate(returns).reshape(count, repeats)

    def _player(self, episodes: Episodes) -> Player:
        player = player_for(self._policy, episodes, self._wrappers)
        player.actor.deterministic = self._deterministic
        self.doubts = player.notes
        return player

    def _returns(self, episodes: Episodes, groups: np.ndarray, override: Override | None = None) -> Floats:
        """Episodes of one group have the same expected return."""
        battery_kw = None
        if (rollout := play_month_by_month(self._policy, episodes)) is None:
            player = self._player(episodes)
            rollout = player.play(override=override)
            battery_kw = player.at_any_states()
        returns = self._setting.returns(rollout)
        if self._coarse is None:
            return returns
        lucks = []
        for guide in self._coarse.guides(battery_kw and _or_idle(battery_kw)):
            lucks.append(-self._coarse.luck(episodes, [rollout], guide)[0])
        return less_luck(returns, np.array(lucks), groups)


def _solve_coarsely(scenario: Scenario, setting: Setting) -> Solution:
    """With all the default weather nodes, since luck comes from the weather's tails."""
    resolution = Resolution.preset(scenario, "coarse").replace(weather_nodes=Resolution.preset(scenario).weather_nodes)
    memory_gb = scoring_memory_gb(scenario)
    return solve(scenario, resolution, memory_gb=memory_gb, gamma=setting.gamma, demand_at_end=setting.demand_at_end)


def _or_idle(battery_kw: Callable[[States], Floats]) -> Callable[[States], Floats]:
    """A policy may fail in states that it never reaches. Any guess at its action there adds no bias."""

    def guess_kw(states: States) -> Floats:
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            return np.nan_to_num(battery_kw(states)).reshape(len(states.step))
        return np.zeros(len(states.step))

    return guess_kw


class _Opening:
    """An override of each episode's first action, if any is given. It keeps what the policy `asked` for there."""

    def __init__(self, first_steps: np.ndarray, shares: Floats | None) -> None:
        self._first_steps = first_steps
        self._shares = shares
        self.asked = np.zeros(len(first_steps))

    def __call__(self, step: int, episodes: slice, asked: Floats) -> Floats:
        opens = self._first_steps[episodes] == step
        self.asked[episodes] += np.where(opens, asked.clip(-1, 1), 0.0)
        return asked if self._shares is None else np.where(opens, self._shares[episodes], asked)
