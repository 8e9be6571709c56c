"""Hold a learner to a budget: a number of steps that counts all that it plays, warm-up too."""

from dataclasses import replace
from math import sqrt

from agents.recipes import Recipe
from agents.roster import JAX, Learner
from agents.rule import sample_count

_FEWEST_UPDATES = 2
_MOST_SHARE_TO_STAGGER = 1 / 4


def warm_up_steps(learner: Learner, recipe: Recipe, episode_steps: int) -> int:
    """What it plays at one site before a recipe's own `steps` begin: to find its scales, and to stagger its copies."""
    samples_under_rule = recipe.scaling != "generic"
    samples_at_random = learner.library is JAX and recipe.scaling != "model"
    episodes = (samples_under_rule + samples_at_random) * sample_count(episode_steps)
    return (episodes + _is_staggered(recipe) * recipe.num_envs) * episode_steps


def within(budget: int, learner: Learner, recipe: Recipe, episode_steps: int) -> Recipe | None:
    """The recipe that spends the budget in whole updates, or None if that is too small to learn in.

    A shorter run than the recipe's own shares the cut evenly between the number of updates and their size.
    """
    num_envs = recipe.num_envs * sqrt(min(budget / recipe.steps, 1))
    if _is_staggered(recipe):
        num_envs = min(num_envs, _MOST_SHARE_TO_STAGGER * budget / episode_steps)
    narrower = _with_envs(recipe, max(round(num_envs / recipe.shared_weather), 1) * recipe.shared_weather)
    steps_per_update = narrower.num_envs * _steps_per_env_and_update(narrower, episode_steps)
    updates = (budget - warm_up_steps(learner, narrower, episode_steps)) // steps_per_update
    return replace(narrower, steps=updates * steps_per_update) if updates >= _FEWEST_UPDATES else None


def _is_staggered(recipe: Recipe) -> bool:
    return recipe.stagger or recipe.daily_restarts


def _with_envs(recipe: Recipe, num_envs: int) -> Recipe:
    """A rollout is still cut into as many batches. Those from a replay buffer keep their size."""
    keywords = dict(recipe.keywords)
    if "n_epochs" in keywords:
        keywords["batch_size"] = max(keywords["batch_size"] * num_envs // recipe.num_envs, 2)
    return replace(recipe, num_envs=num_envs, keywords=keywords)


def _steps_per_env_and_update(recipe: Recipe, episode_steps: int) -> int:
    keywords = recipe.keywords
    if "train_freq" in keywords:
        return keywords["train_freq"]
    if "n_steps" in keywords:
        return keywords["n_steps"]
    policies = 2 * keywords["pairs"] if "pairs" in keywords else keywords.get("candidates", 1)
    return policies * episode_steps
