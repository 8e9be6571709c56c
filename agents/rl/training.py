"""Train an agent on the native vector environment."""

import copy
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import set_random_seed

from agents.recipes import Recipe, recipe_for
from agents.rl.agent import CLASSES, TrainedAgent, new_network, policy_name
from agents.rl.cloning import clone
from agents.rl.interface import Interface, Interfaced
from agents.rl.restarts import DailyRestarts
from agents.rl.shaping import ShapedRewards
from agents.rl.vec_env import SB3VecEnv
from batt_env.scenario import ScenarioLike
from batt_env.simulation.keywords import check_keywords
from dp_baseline.episodes import Episodes, curve_episodes
from dp_baseline.progress import Progress

CURVE_POINTS = 10


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """Small networks run far slower on two busy threads, and the count changes their rounding."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def train(
    algorithm: str = "ppo",
    env: ScenarioLike = "BatteryDemandCharge-v0",
    steps: int | None = None,
    seed: int = 0,
    *,
    recipe: Recipe | None = None,
    progress: Progress | None = None,
    **env_kwargs: Any,
) -> TrainedAgent:
    """Train one of `agents.recipes.ALGORITHMS`, by its recipe unless `steps` or `recipe` says otherwise.

    The agent returned is the last one, not the best of its learning curve.
    """
    check_keywords(env_kwargs, train)
    training = Episodes(env, 1, seed, "training", **env_kwargs)
    scenario = training.scenario
    tuning = curve_episodes(training.scenario, **dict(training.options))
    usual = recipe_for(algorithm, scenario)
    plan = replace(recipe or usual, steps=(recipe or usual).steps if steps is None else steps)
    if plan.steps < 1:
        raise ValueError(f"steps must be positive, got {plan.steps}")
    began = time.perf_counter()
    interface = Interface.fitted(scenario, tuning.options, plan)
    agent = TrainedAgent(algorithm, plan, interface, None)

    def report(done: int) -> None:
        if done * CURVE_POINTS >= len(agent.curve) * plan.steps and done < plan.steps:
            agent.curve.append((done, float(tuning.play(agent).bills.mean())))
        if progress:
            progress(min(done, plan.steps), plan.steps)

    with one_torch_thread():
        if algorithm == "bc":
            set_random_seed(seed)
            agent.network = new_network(algorithm, interface, plan)
            report(0)
            count = max(plan.steps // (plan.keywords["rounds"] * scenario.steps), 1)
            clone(agent, tuning.simulator_for(agent, count), seed, report)
        else:
            envs = SB3VecEnv(scenario, plan.num_envs, stagger=plan.daily_restarts, **dict(tuning.options))
            shaped = DailyRestarts(envs, plan, seed) if plan.daily_restarts else ShapedRewards(envs, plan)
            _reinforce(agent, Interfaced(shaped, interface), seed, report)
        agent.curve.append((plan.steps, float(tuning.play(agent).bills.mean())))
    agent.seconds = time.perf_counter() - began
    return agent


def _reinforce(agent: TrainedAgent, envs: Interfaced, seed: int, report: Callable[[int], None]) -> None:
    recipe = agent.recipe
    keywords = dict(agent.recipe.keywords)
    if "action_noise" in keywords:
        keywords["action_noise"] = NormalActionNoise(np.zeros(1), np.full(1, keywords["action_noise"]))
    model = CLASSES[agent.algorithm](
        policy_name(agent.algorithm),
        envs,
        learning_rate=lambda left: recipe.learning_rate * max(left, 0.0),
        gamma=recipe.gamma,
        policy_kwargs=copy.deepcopy(recipe.network),
        seed=seed,
        device="cpu",
        **keywords,
    )
    if optimizer := getattr(model.policy, "optimizer", None):
        optimizer.param_groups[0]["foreach"] = True  # the same digits in fewer calls
    agent.network = model.policy
    report(0)

    def after_step(*_: Any) -> bool:
        report(model.num_timesteps)
        return True

    model.learn(recipe.steps, after_step, log_interval=None)
