"""Train an agent on the native vector environment."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

import numpy as np
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecNormalize

from agents.aids import wrappers_of
from agents.recipes import ONE_DRAW_FOR_TWO_PEAKS, Recipe, Track, can_aim_at_draw, recipe_for
from agents.rl.agent import TrainedAgent, policy_keywords, policy_name
from agents.rl.interface import Interface, Interfaced
from agents.rl.vec_env import SB3VecEnv
from agents.roster import LEARNERS
from batt_env.scenario import Scenario
from batt_env.simulation.keywords import check_keywords
from batt_env.task import Task, TaskLike
from dp_baseline.episodes import curve_episodes
from dp_baseline.progress import Progress
from dp_baseline.seeds import first_seed
from dp_baseline.threads import one_torch_thread

CURVE_POINTS = 10


def train(
    algorithm: str = "ppo",
    env: TaskLike = "BatteryDemandCharge-v0",
    steps: int | None = None,
    seed: int = 0,
    *,
    track: Track | None = None,
    recipe: Recipe | None = None,
    progress: Progress | None = None,
    **env_kwargs: Any,
) -> TrainedAgent:
    """Train one of `agents.recipes.ALGORITHMS`, by its recipe unless `steps` or `recipe` says otherwise.

    `track` is "aided" unless given as "plain". For a family, `site` may be "training" or a list; the learning curve
    is then the first site's. The agent returned is the last one, not the best of its learning curve.
    """
    check_keywords(env_kwargs, train)
    task = Task.of(env, **env_kwargs).for_purpose("training")
    first_seed("training", seed)  # refuses a bad one
    plan = _plan(algorithm, task.scenario, track, recipe, steps)
    task = task.sampled(plan.num_envs // plan.shared_weather)
    learner = LEARNERS[algorithm]
    learner.refuse_unfit(task)
    tuning = curve_episodes(task.first_site)
    began = time.perf_counter()
    agent = TrainedAgent(algorithm, plan, Interface.fitted(task, plan), None)
    if track == "plain" != agent.track:
        warnings.warn("forecast_steps shows what the task's model expects, so this agent is aided", stacklevel=2)
    if len(task.sites) > 1 and task.test_sites:
        warnings.warn(f"it trains on the test sites {task.test_sites}, so it cannot be scored there", stacklevel=2)

    def measure(done: int) -> None:
        agent.curve.append((done, float(tuning.play(agent.for_scenario(task.scenario)).bills.mean())))

    def report(done: int) -> None:
        if done * CURVE_POINTS >= len(agent.curve) * plan.steps and done < plan.steps:
            measure(done)
        if progress:
            progress(min(done, plan.steps), plan.steps)

    with one_torch_thread():
        resolve_name(learner.library.train)(agent, task, seed, report)
        measure(plan.steps)
    agent.seconds = time.perf_counter() - began
    return agent


def _plan(algorithm: str, scenario: Scenario, track: Track | None, recipe: Recipe | None, steps: int | None) -> Recipe:
    usual = recipe_for(algorithm, scenario, "aided" if recipe or not track else track)
    plan = recipe or usual
    learner = LEARNERS[algorithm]
    if track not in (None, learner.track(plan)):
        raise ValueError(f"this recipe is on the {learner.track(plan)} track, not {track!r}")
    if plan.action == "draw" and not can_aim_at_draw(scenario):
        raise ValueError(ONE_DRAW_FOR_TWO_PEAKS)
    if steps is not None:
        plan = replace(plan, steps=steps)
    if plan.shared_weather != 1 and (algorithm != "jax_ppo" or plan.shared_weather < 1):
        raise ValueError(f"shared_weather is a positive number for jax_ppo, and else 1; got {plan.shared_weather}")
    if (plan.action == "history") != learner.needs_history:
        raise ValueError(
            f'the action "history" goes with jax_recorded and no other; got {plan.action!r} for {algorithm}'
        )
    if plan.steps < 1:
        raise ValueError(f"steps must be positive, got {plan.steps}")
    return plan


def reinforce(agent: TrainedAgent, task: Task, seed: int, report: Callable[[int], None]) -> None:
    model = model_for(agent, task, seed, policy_keywords(agent.recipe))
    if optimizer := getattr(model.policy, "optimizer", None):
        optimizer.param_groups[0]["foreach"] = True  # the same digits in fewer calls
    agent.network = model.policy
    run_model(model, agent, report)


def model_for(agent: TrainedAgent, task: Task, seed: int, network: dict[str, Any]) -> Any:
    """Of a class with Stable-Baselines3's interface."""
    recipe = agent.recipe
    interface = agent.interface
    aids = wrappers_of(recipe if interface.aim else replace(recipe, action="power"))
    envs: Any = Interfaced(SB3VecEnv(task, recipe.num_envs, wrappers=aids), interface)
    if recipe.scaling != "model":
        envs = VecNormalize(envs, norm_obs=recipe.scaling == "generic", gamma=recipe.gamma)
    keywords = dict(recipe.keywords)
    if "action_noise" in keywords:
        shape = envs.action_space.shape
        keywords["action_noise"] = NormalActionNoise(np.zeros(shape), np.full(shape, keywords["action_noise"]))
    return resolve_name(LEARNERS[agent.algorithm].code)(
        policy_name(agent.algorithm),
        envs,
        learning_rate=lambda left: recipe.learning_rate * max(left, 0.0),
        gamma=recipe.gamma,
        policy_kwargs=network,
        seed=seed,
        device="cpu",
        **keywords,
    )


def run_model(model: Any, agent: TrainedAgent, report: Callable[[int], None]) -> None:
    recipe = agent.recipe
    interface = agent.interface
    envs = model.get_env()
    report(0)

    def after_step(*_: Any) -> bool:
        if recipe.scaling == "generic":
            running = envs.obs_rms
            agent.interface = interface.replace(mean=running.mean, deviation=np.sqrt(running.var + envs.epsilon))
        report(model.num_timesteps)
        return True

    model.learn(recipe.steps, after_step, log_interval=None)
