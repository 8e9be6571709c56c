"""Run a compiled learner, and keep an agent's network up to date with it."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

import jax
import numpy as np

from agents.rl.agent import TrainedAgent, blank_network
from agents.rl.compiled.arena import Arena
from agents.rl.layers import copy_into
from agents.roster import LEARNERS
from batt_env.task import Task

_REPORTS = 100


def learn(agent: TrainedAgent, task: Task, seed: int, report: Callable[[int], None]) -> None:
    """The weather comes from JAX's own generator, so it is none that scores."""
    recipe = agent.recipe
    scales_key, first_key, updates_key = jax.random.split(jax.random.key(np.uint32(seed)), 3)
    scenarios = [each.scenario for each in task.sites]
    listed = LEARNERS[agent.algorithm]
    if recipe.daily_restarts or bool(recipe.discrete_actions) != listed.is_discrete:
        raise ValueError("the learners under JAX have no daily_restarts or discrete actions, but for pqn's actions")
    kind = resolve_name(listed.code)
    if agent.interface.from_history:
        learner = kind(scenarios, task.options, recipe, agent.interface, seed)
        arguments = [learner.env]
    else:
        arena = Arena(scenarios, task.options, recipe, agent.interface)
        if recipe.scaling != "model":
            arena.learn_scales(scales_key)
        agent.interface = arena.interface
        learner = kind(arena, recipe)
        arguments = []
    agent.network = blank_network(agent, seed)

    @jax.jit
    def run(progress: Any, key: Any, first: int, last: int, arguments: list[Any]) -> Any:
        def update(number: Any, so_far: Any) -> Any:
            return learner.update(so_far, jax.random.fold_in(key, number), *arguments)

        return jax.lax.fori_loop(first, last, update, progress)

    progress = jax.jit(learner.begin)(first_key)
    done = 0
    for until in np.unique(np.linspace(0, learner.updates, _REPORTS + 1, dtype=int)).tolist():
        progress = run(progress, updates_key, done, until, arguments)
        done = until
        if not all(np.isfinite(each).all() for each in jax.tree.leaves(progress.actor)):
            raise ValueError(f"{agent.algorithm} diverged within {done} updates; lower its learning rate")
        copy_into(agent.network, progress.actor, progress.critic)
        report(done * recipe.steps // learner.updates)
