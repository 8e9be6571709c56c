"""A linear policy, found by CMA-ES (Hansen and Ostermeier 2001) from whole episodes' returns."""

import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.rl.agent import TrainedAgent, blank_network
from agents.rl.fitness import pooled
from agents.rl.layers import copy_into
from batt_env.common.frozen import Floats
from batt_env.simulation.options import actions_for
from batt_env.task import Task
from batt_env.vector_env import BatteryVectorEnv
from dp_baseline.seeds import first_seed

with warnings.catch_warnings():  # of its own plots
    warnings.simplefilter("ignore")
    import cma

_FEWEST_CANDIDATES = 4


@dataclass(frozen=True)
class Settings:
    """A recipe's `keywords`. Its `learning_rate` is the share of each step that the mean takes, and falls to zero.

    Half of the candidates mirror the others. That and the falling rate each steady the search against its noise.
    """

    candidates: int
    first_deviation: float


class _Generations:
    """All candidates play the same `num_envs` episodes, shared among the sites, so their luck cancels."""

    def __init__(self, task: Task, num_envs: int, candidates: int, seed: int) -> None:
        sites = len(task.sites)
        self.shape = (candidates, max(num_envs // sites, 1), sites)
        self._envs = BatteryVectorEnv(int(np.prod(self.shape)), scenario=task)
        self._seeds = itertools.count(first_seed("training", seed))
        self._task = task
        self.steps_in_each = self._envs.num_envs * task.scenario.steps

    def play(self, shares_for: Callable[[np.ndarray], Floats]) -> Floats:
        """The mean returns (candidate, site) in the next episodes."""
        seeds = list(itertools.islice(self._seeds, self._envs.num_envs // self.shape[0]))
        observations, _ = self._envs.reset(seed=seeds * self.shape[0])
        returns = np.zeros(self._envs.num_envs)
        for _ in range(self._task.scenario.steps):
            actions = actions_for(shares_for(observations), self._task.options.discrete_actions)
            observations, rewards, *_ = self._envs.step(actions)
            returns += rewards
        return returns.reshape(self.shape).mean(axis=1)


def evolve(agent: TrainedAgent, task: Task, seed: int, report: Callable[[int], None]) -> None:
    """The first generation plays at random, for the observations' scales. Its steps count."""
    recipe = agent.recipe
    if recipe.track != "plain" or recipe.network["net_arch"] or recipe.discrete_actions:
        raise ValueError("linear_cma has no aids, no hidden layer and no discrete actions of its own")
    settings = Settings(**recipe.keywords)
    if settings.candidates < _FEWEST_CANDIDATES or not settings.first_deviation > 0:
        raise ValueError(f"linear_cma needs {_FEWEST_CANDIDATES} or more candidates, and a positive first_deviation")
    generator = np.random.default_rng(seed)
    generations = _Generations(task, recipe.num_envs, settings.candidates, seed)
    _learn_scales(agent, generations, generator)
    agent.network = blank_network(agent, seed)
    strategy = _strategy(len(agent.interface.mean) + 1, settings, generator)

    def publish(generations_played: int) -> None:
        copy_into(agent.network, [(strategy.mean[:-1, None], strategy.mean[-1:])])
        report(generations_played * generations.steps_in_each)

    publish(1)
    count = max(recipe.steps // generations.steps_in_each, 2)
    for played in range(1, count):
        strategy.sp.cmean = np.asarray(recipe.learning_rate * (1 - played / count))
        candidates = strategy.ask()
        returns = generations.play(_policies(agent, np.array(candidates)))
        strategy.tell(candidates, (-pooled(returns)).tolist())
        publish(played + 1)


def _learn_scales(agent: TrainedAgent, generations: _Generations, generator: np.random.Generator) -> None:
    seen = []

    def at_random(observations: np.ndarray) -> Floats:
        seen.append(observations)
        return generator.uniform(-1, 1, len(observations))

    generations.play(at_random)
    agent.interface = agent.interface.standardising(np.concatenate(seen))


def _strategy(size: int, settings: Settings, generator: np.random.Generator) -> Any:
    options = {
        "popsize": settings.candidates,
        "CMA_mirrors": settings.candidates // 2,
        "randn": lambda *shape: generator.standard_normal(shape),
        "seed": np.nan,  # leaves NumPy's shared generator alone
        "verbose": -9,
    }
    return cma.CMAEvolutionStrategy(np.zeros(size), settings.first_deviation, options)


def _policies(agent: TrainedAgent, candidates: Floats) -> Callable[[np.ndarray], Floats]:
    """A candidate is a weight for each input, and then a bias."""
    weights = candidates[:, :-1, None]
    biases = candidates[:, -1:, None]

    def shares_for(observations: np.ndarray) -> Floats:
        inputs = agent.interface.scaled(observations).reshape(len(candidates), -1, observations.shape[-1])
        return (inputs @ weights + biases).ravel().clip(-1, 1)

    return shares_for
