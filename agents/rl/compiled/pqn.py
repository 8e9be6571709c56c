"""PQN (Gallici et al. 2025): Q-learning on many environments at once, with no replay buffer and no target network.

A normalisation of each layer keeps it stable, and its targets are λ-returns.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from agents.recipes import Recipe
from agents.rl.compiled.arena import Arena
from agents.rl.compiled.network import batch_rows, forward, new_layers
from agents.rl.layers import Layers, scaled
from batt_env.functional import State
from batt_env.functional.dynamics import choose
from batt_env.functional.sites import Array


@dataclass(frozen=True)
class Settings:
    """A recipe's `keywords`. The first three are PPO's.

    The chance of a random action falls from 1 to `last_epsilon`, over the first `exploration_fraction` of training.
    """

    n_steps: int
    batch_size: int
    n_epochs: int
    q_lambda: float
    last_epsilon: float
    exploration_fraction: float
    max_grad_norm: float = 10.0


class Samples(NamedTuple):
    inputs: Array
    actions: Array
    targets: Array


class Progress(NamedTuple):
    layers: Layers
    optimiser: Any
    state: State
    updates_done: Array
    reward_unit: Array
    critic: None = None

    @property
    def actor(self) -> Layers:
        """Its values leave the scale of the rewards behind."""
        return scaled(self.layers, self.reward_unit)


class PQN:
    def __init__(self, arena: Arena, recipe: Recipe) -> None:
        self._arena = arena
        self._recipe = recipe
        self._settings = settings = Settings(**recipe.keywords)
        self._powers = jnp.linspace(-1, 1, arena.interface.levels)
        self._envs = max(recipe.num_envs // arena.site_count, 1)  # at each site
        self._steps_per_update = settings.n_steps * arena.site_count * self._envs
        self.updates = max(recipe.steps // self._steps_per_update, 1)
        self._batches = max(round(self._steps_per_update / settings.batch_size), 1)
        self._epsilon = optax.linear_schedule(
            1.0, settings.last_epsilon, max(round(settings.exploration_fraction * self.updates), 1)
        )
        schedule = optax.linear_schedule(recipe.learning_rate, 0, self.updates * settings.n_epochs * self._batches)
        self._optimiser = optax.chain(optax.clip_by_global_norm(settings.max_grad_norm), optax.radam(schedule))

    def begin(self, key: Array) -> Progress:
        arena = self._arena
        network_key, weather_key = jax.random.split(key)
        layers = new_layers(network_key, self._recipe, len(arena.interface.mean), jnp.zeros_like(self._powers))
        state = arena.reset(weather_key, self._envs)
        return Progress(layers, self._optimiser.init(layers), state, jnp.array(0), arena.reward_unit)

    def update(self, progress: Progress, key: Array) -> Progress:
        rollout_key, order_key = jax.random.split(key)
        state, samples = self._rollout(progress, rollout_key)
        samples = jax.tree.map(lambda each: each.reshape(-1, *each.shape[3:]), samples)

        def descend(carry: tuple[Layers, Any], rows: Array) -> tuple[tuple[Layers, Any], None]:
            layers, optimiser = carry
            gradients = jax.grad(self._loss)(layers, jax.tree.map(lambda each: each[rows], samples))
            changes, optimiser = self._optimiser.update(gradients, optimiser)
            return (optax.apply_updates(layers, changes), optimiser), None

        rows = batch_rows(order_key, self._steps_per_update, self._batches, self._settings.n_epochs)
        (layers, optimiser), _ = jax.lax.scan(descend, (progress.layers, progress.optimiser), rows)
        return progress._replace(
            layers=layers, optimiser=optimiser, state=state, updates_done=progress.updates_done + 1
        )

    def _restarts(self, updates_done: Array) -> Array:
        """Each environment gives up its first episode at another time, so that a rollout spans a whole episode."""
        rollouts_per_episode = self._arena.steps // self._settings.n_steps
        count = self._arena.site_count * self._envs
        turns = jnp.arange(count) * rollouts_per_episode // count
        return turns.reshape(-1, self._envs) == updates_done

    def _rollout(self, progress: Progress, key: Array) -> tuple[State, Samples]:
        arena = self._arena
        explore_key, action_key, weather_key = jax.random.split(key, 3)
        first = arena.reset(weather_key, self._envs)

        def advance(state: State, draws: tuple[Array, Array, Array]) -> tuple[State, tuple[Array, ...]]:
            explores, random_actions, weather = draws
            inputs = arena.inputs(state)
            values = forward(progress.layers, self._recipe, inputs)
            actions = jnp.where(explores, random_actions, values.argmax(axis=-1))
            after, rewards, terminated = arena.step(state, self._powers[actions, None], weather)
            return choose(terminated, first, after), (inputs, actions, values.max(axis=-1), rewards, terminated)

        shape = (self._settings.n_steps, *first.step.shape)
        draws = (
            jax.random.bernoulli(explore_key, self._epsilon(progress.updates_done), shape),
            jax.random.randint(action_key, shape, 0, len(self._powers)),
            arena.noise(weather_key, self._settings.n_steps, self._envs),
        )
        state = choose(self._restarts(progress.updates_done), first, progress.state)
        state, (inputs, actions, values, rewards, terminated) = jax.lax.scan(advance, state, draws)
        last_values = forward(progress.layers, self._recipe, arena.inputs(state)).max(axis=-1)
        next_values = jnp.concatenate([values[1:], last_values[None]])
        targets = lambda_returns(rewards, self._recipe.gamma * ~terminated, next_values, self._settings.q_lambda)
        return state, Samples(inputs, actions, targets)

    def _loss(self, layers: Layers, samples: Samples) -> Array:
        values = forward(layers, self._recipe, samples.inputs)
        taken = jnp.take_along_axis(values, samples.actions[:, None], axis=1)[:, 0]
        return optax.l2_loss(taken, samples.targets).mean()


def lambda_returns(rewards: Array, discounts: Array, next_values: Array, q_lambda: float) -> Array:
    """Along the first axis. The last one rests on its next value alone."""

    def gather(later: Array, step: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        reward, discount, next_value = step
        target = reward + discount * (next_value + q_lambda * (later - next_value))
        return target, target

    return jax.lax.scan(gather, next_values[-1], (rewards, discounts, next_values), reverse=True)[1]
