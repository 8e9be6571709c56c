"""Play a policy with noise on its actions, and keep all that an offline learner or estimator needs."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.seed_ranges import RUNS_PER_PURPOSE
from batt_env.simulation.keywords import check_keywords
from batt_env.simulation.observation import States
from batt_env.simulation.options import actions_for
from batt_env.task import TaskLike
from dp_baseline.episodes import Episodes
from dp_baseline.offline.exploration import Exploration
from dp_baseline.scoring.player import player_for
from dp_baseline.scoring.policies import Policy
from dp_baseline.scoring.wrapped_env import Wrapper, checked_wrappers
from dp_baseline.setting import Setting
from dp_baseline.solver.solution import Solution


@dataclass(frozen=True)
class Log:
    """Arrays by episode and step, as the environment gives and takes them. `observations` has the last one too.

    `probabilities` has the chance of each action taken where `is_mass`, and elsewhere its density. A continuous action
    has a chance at -1 and 1, where noise is clipped, and wherever it has no noise. Both are None if the policy draws
    random numbers of its own. `reset(seed=seeds[i])` begins episode i.

    Given a `key`, it has the `optimal_actions` for its actions, and the `optimal_values` of its observations.
    """

    observations: np.ndarray = field(repr=False)
    actions: np.ndarray = field(repr=False)
    rewards: Floats = field(repr=False)
    probabilities: Floats | None = field(repr=False)
    is_mass: np.ndarray | None = field(repr=False)
    seeds: range
    notes: tuple[str, ...]
    optimal_actions: np.ndarray | None = field(default=None, repr=False)
    optimal_values: Floats | None = field(default=None, repr=False)


def log_episodes(
    policy: Policy,
    env: TaskLike = "BatteryDemandCharge-v0",
    episodes: int = 1000,
    seed: int | None = None,
    *,
    noise: float = 0.0,
    epsilon: float = 0.0,
    wrappers: Sequence[Wrapper] | None = None,
    key: Solution | None = None,
    **env_kwargs: Any,
) -> Log:
    """Episodes of any policy that `score` takes, apart from all that score. Further keywords go to the environment.

    With the chance `epsilon` it takes any action alike. Else it adds Gaussian `noise` to the share of the rated power
    that it asks for, beneath any `wrappers`. Two logs share their weather only if they are given the same `seed`.
    `key` is what `solve` gives for the same environment, and labels each step.
    """
    check_keywords(env_kwargs, log_episodes)
    if seed is None:
        seed = int(np.random.default_rng().integers(RUNS_PER_PURPOSE))
    played = Episodes(env, episodes, seed, "dataset", **env_kwargs)
    if key:
        _refuse_unfit(key, played)
    wrappers = checked_wrappers(wrappers)
    exploration = Exploration(noise=noise, epsilon=epsilon, discrete_actions=played.options.discrete_actions)
    intended = np.empty((played.scenario.steps, len(played.seeds)))
    draws = exploration.draw(np.random.default_rng([seed, 1]), intended.shape)

    def explore(step: int, chosen: slice, asked: Floats) -> Floats:
        if np.isnan(asked).any():
            raise ValueError("the action is NaN")
        intended[step, chosen] = asked
        return exploration.shares(asked, draws.take((step, chosen)))

    player = player_for(policy, played, wrappers)
    rollout = player.play(override=explore)
    shares = rollout.shares
    notes = list(player.notes)
    probabilities, is_mass = (each.T for each in exploration.likelihoods(intended, shares))
    if not _acts_alike_again(policy, played, wrappers, intended, shares):
        probabilities = is_mass = None  # type: ignore[assignment]
        notes.append(
            "The policy acted differently when the episodes were played again, so the chances of its actions are "
            "unknown, and are left out. Give its deterministic action, and ask for noise or epsilon."
        )
    if played.options.is_recorded:
        notes.append("These are recorded days, so every log of this site has the same weather.")
    for note in notes:
        warnings.warn(note, stacklevel=2)
    labels = _labels(key, rollout.states) if key else (None, None)
    return Log(*_as_the_environment_gives(played, shares), probabilities, is_mass, played.seeds, tuple(notes), *labels)


def why_unlabelled(episodes: Episodes) -> str | None:
    if episodes.options.is_recorded:
        return "recorded days have no model, and so no optimal values"
    if episodes.scenario.has_day_ahead_prices:
        return "under day-ahead prices the optimum knows prices that are not yet published, so it labels no step"
    return None


def _refuse_unfit(key: Solution, episodes: Episodes) -> None:
    if cause := why_unlabelled(episodes):
        raise ValueError(cause)
    is_of_these_options = key.setting == Setting.of(episodes.options, key.setting.gamma)
    if key.scenario.fingerprint() != episodes.scenario.fingerprint() or not is_of_these_options:
        raise ValueError("that key was solved for another scenario, other actions or other rewards than are logged")


def _labels(key: Solution, states: States) -> tuple[np.ndarray, Floats]:
    shape = states.step.shape
    actions, values = key.answers(states.take(np.unravel_index(np.arange(states.step.size), shape)))
    return actions.reshape(*shape, *actions.shape[1:]).swapaxes(0, 1)[:, :-1], values.reshape(shape).T


def _acts_alike_again(
    policy: Policy, episodes: Episodes, wrappers: Sequence[Wrapper], intended: Floats, shares: Floats
) -> bool:
    """When it is led through the same episodes. In the same batches, a network rounds alike."""
    again = np.empty_like(intended)

    def retrace(step: int, chosen: slice, asked: Floats) -> Floats:
        again[step, chosen] = asked
        return shares[step, chosen]

    player_for(policy, episodes, wrappers).play(override=retrace)
    return np.allclose(again.clip(-1, 1), intended.clip(-1, 1), rtol=0, atol=1e-6)


def _as_the_environment_gives(episodes: Episodes, shares: Floats) -> tuple[np.ndarray, np.ndarray, Floats]:
    """Observations, actions and rewards under its own options, whatever the policy saw."""
    count = len(episodes.seeds)
    simulator = episodes.simulator_for(None, count)
    actions = [actions_for(each, episodes.options.discrete_actions) for each in shares]
    first = simulator.reset(np.arange(count), episodes.seeds)
    transitions = [simulator.play(each)[:2] for each in actions]
    observations, rewards = zip(*transitions, strict=True)
    return np.stack([first, *observations], axis=1), np.stack(actions, axis=1), np.stack(rewards, axis=1)
