"""Play a policy inside its wrappers."""

import copy
import functools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.simulation.simulator import Simulator
from dp_baseline.episodes import Episodes, Override, Rollout
from dp_baseline.progress import Progress
from dp_baseline.scoring.checks.aid_marks import check_aids
from dp_baseline.scoring.checks.spaces import check_names, check_spaces
from dp_baseline.scoring.checks.training_env import TrainingEnv
from dp_baseline.scoring.players.base import Player, Visit, blaming
from dp_baseline.scoring.policies import Actor, Policy, PolicyError, model_behind, one_for_each, row, stack
from dp_baseline.scoring.wrapped_env import Meddling, MeteredEnv, Script, WrappedEnv, Wrapper

_LANES = 32  # wrapped environments that play side by side, so that a network gets batches
_MOST_TURNS_A_STEP = 100

Act = Callable[[Any, int, bool], np.ndarray]  # as Actor.act


def _has_aids_built_in(policy: Policy) -> bool:
    return getattr(model_behind(policy), "has_aids_built_in", False)


def new_lane(policy: Policy, episodes: Episodes, wrappers: Sequence[Wrapper]) -> WrappedEnv:
    meter = MeteredEnv(episodes.scenario, episodes.options_for(policy), episodes.spec)
    return WrappedEnv(meter, wrappers, TrainingEnv(model_behind(policy)), _has_aids_built_in(policy))


def _prepared(lanes: list[WrappedEnv]) -> list[WrappedEnv]:
    """All are built first, which shows a wrapper object that they would share before it is frozen."""
    for lane in lanes:
        lane.prepare()
    return lanes


class WrappedPlayer(Player):
    """Steps real wrappers round real environments, as a plain loop would."""

    def __init__(self, policy: Policy, episodes: Episodes, wrappers: Sequence[Wrapper], lane: WrappedEnv) -> None:
        """`lane` is a `new_lane`, which has not been used."""
        model = model_behind(policy)
        training = TrainingEnv(model)
        self._episodes = episodes
        self._new_lane = functools.partial(new_lane, policy, episodes, wrappers)
        lane, neighbour = _prepared([lane, self._new_lane()])
        self.layers = [*training.layers, *lane.layers]
        self.notes = check_aids(model, lane.layers)
        check_spaces(model, lane.observation_space, lane.action_space)
        if _has_aids_built_in(policy):
            check_names(model, lane.meter.observation_names)
        seen, battery_kw = _rehearse([lane])
        self.notes += training.check(lane.layers, lambda seed: _rehearse([lane], seed)[0])
        self._doubt_normalised(policy, lane.layers)
        self.actor = Actor(policy, lane.action_space, row(seen, 0))
        seen_again, battery_kw_again = _rehearse([lane, neighbour])
        self._wrappers_repeat = battery_kw == battery_kw_again and _equal(seen, seen_again)
        if not self._wrappers_repeat:
            self.notes.append(
                "The wrappers did not repeat an episode: they draw noise that reset() does not seed, or keep a state "
                "that could not be frozen. The score is that of one pass through the episodes in order."
            )
        side_by_side = self._wrappers_repeat and self.actor.batched
        self._lanes = self._new_lanes(min(_LANES, len(episodes.seeds)) if side_by_side else 1)

    def _new_lanes(self, count: int) -> list[WrappedEnv]:
        return _prepared([self._new_lane() for _ in range(count)])

    def play(
        self,
        progress: Progress | None = None,
        override: Override | None = None,
        watch: Callable[[int, int, Any], None] | None = None,
    ) -> Rollout:
        """`watch` is shown (step, episode, observation) whenever the policy is."""
        seeds = self._episodes.seeds
        width = len(self._lanes)
        shares, battery_kw = np.empty((2, self._episodes.scenario.steps, len(seeds)))
        bills = np.empty(len(seeds))
        for first in range(0, len(seeds), width):
            lanes = self._lanes[: len(seeds) - first]
            act = self._watched(lanes, first, watch) if watch else self.actor.act
            meddlings = [
                _meddling_in(self._episodes, episode, override) for episode in range(first, first + len(lanes))
            ]
            act = _reporting(act, lanes, first, len(seeds), progress) if progress else act
            _play_side_by_side(lanes, seeds[first : first + width], act, f"episode {first}", meddlings)
            for episode, lane in enumerate(lanes, first):
                shares[:, episode] = lane.meter.shares
                battery_kw[:, episode] = lane.meter.battery_kw
                bills[episode] = lane.meter.bill
        if progress:
            progress(battery_kw.size, battery_kw.size)
        rollout = self._episodes.play_plan(battery_kw)
        if not np.allclose(rollout.bills, bills, rtol=1e-9, atol=1e-9):
            raise PolicyError("a wrapper changes the environment itself, so its episodes are not those that score")
        return replace(rollout, shares=shares)

    def _first_bills(self) -> Floats:
        _play_side_by_side(self._lanes, self._episodes.seeds, self.actor.act, "episode 0")
        return np.array([lane.meter.bill for lane in self._lanes])

    def check_repeats(self, rollout: Rollout) -> None:
        if self._wrappers_repeat:  # or the policy would be blamed for them
            super().check_repeats(rollout)

    def changes_actions(self) -> bool:
        lane = self._lanes[0]
        space = copy.deepcopy(lane.meter.action_space)
        if type(lane.action_space) is not type(space) or lane.action_space.shape != space.shape:
            return True
        space.seed(0)
        given = []

        def act(observations: Any, count: int, begins: bool) -> np.ndarray:
            given.append(space.sample())
            return np.array(given[-1:])

        with suppress(PolicyError):  # it may take fewer actions than the environment
            _play_side_by_side([lane], [0], act, "a trial episode")
            shares = [lane.meter.simulator.read_actions(action).item() for action in given]
            return len(shares) != len(lane.meter.shares) or not np.allclose(shares, lane.meter.shares, atol=1e-6)
        return True

    def _watched(self, lanes: list[WrappedEnv], first: int, watch: Callable[[int, int, Any], None]) -> Act:
        def act(observations: Any, count: int, begins: bool) -> np.ndarray:
            for index, lane in enumerate(lanes):
                watch(len(lane.meter.battery_kw), first + index, row(observations, index))
            return self.actor.act(observations, count, begins)

        return act

    def visit(self, steps: np.ndarray, episodes: np.ndarray) -> Visit:
        wanted = set(zip(steps.tolist(), episodes.tolist(), strict=True))
        seen: dict[tuple[int, int], Any] = {}

        def watch(step: int, episode: int, observation: Any) -> None:
            if (step, episode) in wanted:
                seen[step, episode] = copy.deepcopy(observation)

        rollout = self.play(watch=watch)
        asked = tuple(np.transpose(list(seen)))
        return Visit(rollout.states.take(asked), stack(list(seen.values())), asked[1], rollout.shares[asked])

    def battery_kw_at(self, script: Script, step: int) -> Floats:
        """Wrappers may hold a history, so they and the policy are led through the script's earlier steps."""
        script = functools.cache(script)
        count = len(script(step).step)
        width = len(self._lanes)
        battery_kw: list[float] = []
        for first in range(0, count, width):
            lanes = self._lanes[: count - first]
            meddlings = [Meddling(functools.partial(_set_state, script, first + index)) for index in range(len(lanes))]
            seeds = [self._episodes.seeds[0]] * len(lanes)
            _play_side_by_side(lanes, seeds, self.actor.act, "the map", meddlings, step + 1)
            battery_kw += [lane.meter.battery_kw[step] for lane in lanes]
        return np.array(battery_kw)


def _reporting(act: Act, lanes: list[WrappedEnv], first: int, count: int, progress: Progress) -> Act:
    steps = lanes[0].meter.scenario.steps

    def act_and_report(observations: Any, lane_count: int, begins: bool) -> np.ndarray:
        progress(first * steps + len(lanes[0].meter.battery_kw) * len(lanes), count * steps)
        return act(observations, lane_count, begins)

    return act_and_report


def _set_state(script: Script, index: int, simulator: Simulator, step: int) -> bool:
    simulator.set_states(script(step).take(slice(index, index + 1)))
    return True


def _meddling_in(episodes: Episodes, episode: int, override: Override | None) -> Meddling:
    own = slice(episode, episode + 1)
    return Meddling(
        lambda simulator, step: episodes.jump(simulator, step, own),
        override and (lambda step, shares: override(step, own, shares)),
    )


def _equal(first: Any, second: Any) -> bool:
    if isinstance(first, dict):
        return all(_equal(first[key], second[key]) for key in first)
    return np.array_equal(first, second, equal_nan=True)


def _play_side_by_side(
    lanes: list[WrappedEnv],
    seeds: Sequence[int],
    act: Act,
    episode: str,
    meddlings: Sequence[Meddling] | None = None,
    steps: float = np.inf,
) -> None:
    """One episode in each lane, or its first `steps`. A wrapper may take several steps for one action."""

    def where() -> str:
        return f"step {len(lanes[0].meter.battery_kw)} of {episode}" + (" or one beside it" if len(lanes) > 1 else "")

    with blaming("the policy or a wrapper", where):
        observations = [
            lane.reset(seeds[index], meddlings[index] if meddlings else Meddling()) for index, lane in enumerate(lanes)
        ]
        for turn in range(lanes[0].meter.scenario.steps * _MOST_TURNS_A_STEP):
            active = [
                index for index, lane in enumerate(lanes) if lane.meter.playing and len(lane.meter.battery_kw) < steps
            ]
            if not active:
                return
            actions = one_for_each(act(stack(observations), len(lanes), turn == 0), len(lanes), lanes[0].action_space)
            for index in active:
                observations[index] = lanes[index].step(actions[index])
    raise PolicyError("a wrapper does not pass the actions on, so the episode never ends")


def _rehearse(lanes: list[WrappedEnv], seed: int = 0) -> tuple[Any, list[float]]:
    """The first lane's observations and power under random actions that are the same for the same seed."""
    space = copy.deepcopy(lanes[0].action_space)
    seen = []
    space.seed(seed)

    def act(observations: Any, count: int, begins: bool) -> np.ndarray:
        if lanes[0].meter.playing:
            seen.append(row(observations, 0))
        return np.array([space.sample()] * count)

    _play_side_by_side(lanes, range(seed, seed + len(lanes)), act, "a trial episode")
    return stack(seen), lanes[0].meter.battery_kw
