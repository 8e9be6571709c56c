"""Descend the bill's own gradient, through whole simulated episodes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import optax

from agents.recipes import Recipe
from agents.rl.compiled.arena import Arena
from agents.rl.compiled.network import beyond_bounds, forward, new_layers
from agents.rl.layers import Layers
from batt_env.functional import State
from batt_env.functional.sites import Array

MAX_STEPS_PER_UPDATE = 2_000_000  # the backward pass keeps them all in memory
_MOST_SKIPPED_IN_A_ROW = 20


def update_count(recipe: Recipe, steps_per_update: int) -> int:
    if steps_per_update > MAX_STEPS_PER_UPDATE:
        raise ValueError(f"an update may span {MAX_STEPS_PER_UPDATE} steps, got {steps_per_update}; lower num_envs")
    return max(recipe.steps // steps_per_update, 1)


def guarded(descent: Any, max_grad_norm: float) -> Any:
    """Through a thousand steps of feedback, a gradient can overflow. That update is skipped."""
    return optax.apply_if_finite(optax.chain(optax.clip_by_global_norm(max_grad_norm), descent), _MOST_SKIPPED_IN_A_ROW)


@dataclass(frozen=True)
class Settings:
    """A recipe's `keywords`."""

    max_grad_norm: float = 1.0
    bounds_penalty: float = 20.0


class Progress(NamedTuple):
    actor: Layers
    optimiser: Any
    critic: None = None


class BillGradient:
    """With the bare action it hardly learns: at an empty battery, a discharge has no gradient."""

    def __init__(self, arena: Arena, recipe: Recipe) -> None:
        self._arena = arena
        self._recipe = recipe
        self._settings = Settings(**recipe.keywords)
        self._envs = max(recipe.num_envs // arena.site_count, 1)  # at each site
        self.updates = update_count(recipe, arena.steps * arena.site_count * self._envs)
        descent = optax.adam(optax.linear_schedule(recipe.learning_rate, 0, self.updates))
        self._optimiser = guarded(descent, self._settings.max_grad_norm)

    def begin(self, key: Array) -> Progress:
        actor = new_layers(key, self._recipe, len(self._arena.interface.mean), self._arena.first_outputs)
        return Progress(actor, self._optimiser.init(actor))

    def update(self, progress: Progress, key: Array) -> Progress:
        weather = self._arena.noise(key, self._arena.steps, self._envs)
        gradients = jax.grad(self._loss)(progress.actor, self._arena.reset(key, self._envs), weather)
        changes, optimiser = self._optimiser.update(gradients, progress.optimiser)
        return Progress(optax.apply_updates(progress.actor, changes), optimiser)

    def _loss(self, actor: Layers, first: State, weather: Array) -> Array:
        arena = self._arena

        def advance(state: State, noise: Array) -> tuple[State, tuple[Array, Array]]:
            outputs = forward(actor, self._recipe, arena.inputs(state))
            after, rewards, _ = arena.step(state, outputs.clip(-1, 1), noise)
            return after, (rewards, outputs)

        rewards, outputs = jax.lax.scan(advance, first, weather)[1]
        return -rewards.mean() + self._settings.bounds_penalty * beyond_bounds(outputs)
