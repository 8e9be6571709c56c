"""Train an agent on the native vector environment."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecNormalize

from agents.aids import wrappers_of
from agents.recipes import JAX_ALGORITHMS, Recipe, Track, recipe_for, refuse_unfit_options, track_of
from agents.rl.agent import CLASSES, TrainedAgent, new_network, policy_keywords, policy_name
from agents.rl.cloning import clone
from agents.rl.interface import Interface, Interfaced
from agents.rl.vec_env import SB3VecEnv
from batt_env.families import family_named, is_several, sites_named
from batt_env.ids import env_arguments
from batt_env.scenario import Scenario, ScenarioLike
from batt_env.simulation.keywords import check_keywords
from dp_baseline.episodes import Episodes, curve_episodes
from dp_baseline.progress import Progress
from dp_baseline.threads import one_torch_thread

CURVE_POINTS = 10


def train(
    algorithm: str = "ppo",
    env: ScenarioLike = "BatteryDemandCharge-v0",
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
    arguments = env_arguments(env, **env_kwargs)
    sites = _sites(arguments, seed)
    scenarios = [each.scenario for each in sites]
    options = sites[0].options
    tuning = curve_episodes(scenarios[0], **dict(options))
    plan = _plan(algorithm, scenarios[0], track, recipe, steps)
    refuse_unfit_options(algorithm, options)
    began = time.perf_counter()
    agent = TrainedAgent(algorithm, plan, Interface.fitted(scenarios, options, plan), None)

    def measure(done: int) -> None:
        agent.curve.append((done, float(tuning.play(agent.for_scenario(scenarios[0])).bills.mean())))

    def report(done: int) -> None:
        if done * CURVE_POINTS >= len(agent.curve) * plan.steps and done < plan.steps:
            measure(done)
        if progress:
            progress(min(done, plan.steps), plan.steps)

    with one_torch_thread():
        if algorithm in JAX_ALGORITHMS:
            from agents.rl.compiled.loop import learn

            learn(agent, scenarios, options, seed, report)
        elif algorithm == "bc":
            if len(sites) > 1:
                raise ValueError("bc clones one site's optimum, so it takes no mix of sites")
            set_random_seed(seed)
            agent.network = new_network(algorithm, agent.interface, plan)
            report(0)
            count = max(plan.steps // (plan.keywords["rounds"] * scenarios[0].steps), 1)
            clone(agent, tuning.simulator_for(agent, count), seed, report)
        else:
            _reinforce(agent, arguments, seed, report)
        measure(plan.steps)
    agent.seconds = time.perf_counter() - began
    return agent


def _sites(arguments: dict[str, Any], seed: int) -> list[Episodes]:
    """Making them refuses a bad seed, and the later days."""
    keywords = dict(arguments)
    scenario = keywords.pop("scenario")
    site = keywords.pop("site", None)
    sites = sites_named(family_named(scenario), site) if is_several(site) else [site]
    if not sites:
        raise ValueError("site= names no site")
    return [Episodes(scenario, 1, seed, "training", site=each, **keywords) for each in sites]


def _plan(algorithm: str, scenario: Scenario, track: Track | None, recipe: Recipe | None, steps: int | None) -> Recipe:
    usual = recipe_for(algorithm, scenario, "aided" if recipe or not track else track)
    plan = recipe or usual
    if track not in (None, track_of(algorithm, plan)):
        raise ValueError(f"this recipe is on the {track_of(algorithm, plan)} track, not {track!r}")
    if steps is not None:
        plan = replace(plan, steps=steps)
    if plan.shared_weather != 1 and (algorithm != "jax_ppo" or plan.shared_weather < 1):
        raise ValueError(f"shared_weather is a positive number for jax_ppo, and else 1; got {plan.shared_weather}")
    if (plan.action == "history") != (algorithm == "jax_recorded"):
        raise ValueError(
            f'the action "history" goes with jax_recorded and no other; got {plan.action!r} for {algorithm}'
        )
    if plan.steps < 1:
        raise ValueError(f"steps must be positive, got {plan.steps}")
    return plan


def _reinforce(agent: TrainedAgent, arguments: dict[str, Any], seed: int, report: Callable[[int], None]) -> None:
    recipe = agent.recipe
    interface = agent.interface
    aids = wrappers_of(recipe if interface.aim else replace(recipe, action="power"))
    envs: Any = Interfaced(SB3VecEnv(num_envs=recipe.num_envs, wrappers=aids, **arguments), interface)
    if recipe.scaling != "model":
        envs = VecNormalize(envs, norm_obs=recipe.scaling == "generic", gamma=recipe.gamma)
    keywords = dict(recipe.keywords)
    if "action_noise" in keywords:
        shape = envs.action_space.shape
        keywords["action_noise"] = NormalActionNoise(np.zeros(shape), np.full(shape, keywords["action_noise"]))
    model = CLASSES[agent.algorithm](
        policy_name(agent.algorithm),
        envs,
        learning_rate=lambda left: recipe.learning_rate * max(left, 0.0),
        gamma=recipe.gamma,
        policy_kwargs=policy_keywords(recipe),
        seed=seed,
        device="cpu",
        **keywords,
    )
    if optimizer := getattr(model.policy, "optimizer", None):
        optimizer.param_groups[0]["foreach"] = True  # the same digits in fewer calls
    agent.network = model.policy
    report(0)

    def after_step(*_: Any) -> bool:
        if recipe.scaling == "generic":
            running = envs.obs_rms
            agent.interface = interface.replace(mean=running.mean, deviation=np.sqrt(running.var + envs.epsilon))
        report(model.num_timesteps)
        return True

    model.learn(recipe.steps, after_step, log_interval=None)
