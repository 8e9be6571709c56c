"""Proximal policy optimisation (Schulman et al. 2017), with the rollout and the updates in one compiled loop."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from agents.recipes import Recipe
from agents.rl.compiled.arena import Arena
from agents.rl.compiled.network import batch_rows, beyond_bounds, forward, new_layers
from agents.rl.layers import Layers
from batt_env.functional import State
from batt_env.functional.dynamics import choose
from batt_env.functional.sites import Array


@dataclass(frozen=True)
class Settings:
    """A recipe's `keywords`. The first four are Stable-Baselines3's.

    The exploring noise is not learnt: it falls geometrically from the first of `deviations` to the last, and is
    `coarse_noise` times as large on `steer_rule`'s ration and fill.
    """

    n_steps: int
    batch_size: int
    n_epochs: int
    gae_lambda: float
    deviations: tuple[float, float]
    coarse_noise: float = 3.5
    clip_range: float = 0.2
    bounds_penalty: float = 0.02


class Samples(NamedTuple):
    inputs: Array
    actions: Array
    log_density: Array
    advantages: Array
    returns: Array


class Progress(NamedTuple):
    actor: Layers
    critic: Layers
    optimiser: Any
    state: State
    updates_done: Array


class PPO:
    def __init__(self, arena: Arena, recipe: Recipe) -> None:
        self._arena = arena
        self._recipe = recipe
        self._settings = settings = Settings(**recipe.keywords)
        self._groups = max(recipe.num_envs // (arena.site_count * recipe.shared_weather), 1)
        self._envs = self._groups * recipe.shared_weather  # at each site
        self.steps_per_update = settings.n_steps * arena.site_count * self._envs
        self.updates = max(recipe.steps // self.steps_per_update, 1)
        self._batches = max(round(self.steps_per_update / settings.batch_size), 1)
        schedule = optax.linear_schedule(recipe.learning_rate, 0, self.updates * settings.n_epochs * self._batches)
        self._optimiser = optax.adam(schedule, b2=0.99)

    def begin(self, key: Array) -> Progress:
        arena = self._arena
        actor_key, critic_key, weather_key = jax.random.split(key, 3)
        inputs = len(arena.interface.mean)
        actor = new_layers(actor_key, self._recipe, inputs, arena.first_outputs)
        critic = new_layers(critic_key, self._recipe, inputs, jnp.zeros(1))
        state = self._staggered(weather_key) if self._recipe.stagger else self._first_state(weather_key)
        return Progress(actor, critic, self._optimiser.init((actor, critic)), state, jnp.array(0))

    def _first_state(self, key: Array) -> State:
        return self._arena.reset(key, self._envs, self._recipe.shared_weather)

    def _weather(self, key: Array, steps: int) -> Array:
        return self._arena.noise(key, steps, self._groups).repeat(self._recipe.shared_weather, axis=2)

    def _staggered(self, key: Array) -> State:
        """The untrained policy plays each group to another point of its episode."""
        arena = self._arena
        first = self._first_state(key)
        outputs = jnp.broadcast_to(arena.first_outputs, (*first.step.shape, len(arena.first_outputs)))
        stops = (jnp.arange(self._groups) * arena.steps // self._groups).repeat(self._recipe.shared_weather)

        def advance(state: State, noise: Array) -> tuple[State, None]:
            return choose(state.step < stops, arena.step(state, outputs, noise)[0], state), None

        return jax.lax.scan(advance, first, self._weather(key, arena.steps))[0]

    def update(self, progress: Progress, key: Array) -> Progress:
        rollout_key, order_key = jax.random.split(key)
        deviation = self._deviation(progress.updates_done)
        state, samples = self._rollout(progress, deviation, rollout_key)
        samples = jax.tree.map(lambda each: each.reshape(-1, *each.shape[3:]), samples)

        def descend(carry: tuple[Any, Any], rows: Array) -> tuple[tuple[Any, Any], None]:
            networks, optimiser = carry
            gradients = jax.grad(self._loss)(networks, jax.tree.map(lambda each: each[rows], samples), deviation)
            changes, optimiser = self._optimiser.update(gradients, optimiser)
            return (optax.apply_updates(networks, changes), optimiser), None

        carry = ((progress.actor, progress.critic), progress.optimiser)
        rows = batch_rows(order_key, self.steps_per_update, self._batches, self._settings.n_epochs)
        ((actor, critic), optimiser), _ = jax.lax.scan(descend, carry, rows)
        return Progress(actor, critic, optimiser, state, progress.updates_done + 1)

    def _deviation(self, updates_done: Array) -> Array:
        first, last = self._settings.deviations
        weights = jnp.ones_like(self._arena.first_outputs)
        if self._arena.interface.steering:
            weights = weights.at[-2:].set(self._settings.coarse_noise)
        return weights * first * (last / first) ** (updates_done / self.updates)

    def _rollout(self, progress: Progress, deviation: Array, key: Array) -> tuple[State, Samples]:
        arena = self._arena
        steps = self._settings.n_steps
        action_key, weather_key = jax.random.split(key)
        first = self._first_state(weather_key)

        def advance(state: State, draws: tuple[Array, Array]) -> tuple[State, tuple[Array, ...]]:
            exploring, weather = draws
            inputs = arena.inputs(state)
            actions = forward(progress.actor, self._recipe, inputs) + deviation * exploring
            after, rewards, terminated = arena.step(state, actions.clip(-1, 1), weather)
            return choose(terminated, first, after), (inputs, actions, rewards, terminated)

        exploring = jax.random.normal(action_key, (steps, *first.step.shape, len(deviation)))
        draws = (exploring, self._weather(weather_key, steps))
        group = self._recipe.shared_weather  # its members begin each rollout in the same state
        together = jax.tree.map(lambda each: each[:, ::group].repeat(group, axis=1), progress.state)
        state, (inputs, actions, rewards, terminated) = jax.lax.scan(advance, together, draws)
        values = forward(progress.critic, self._recipe, jnp.concatenate([inputs, arena.inputs(state)[None]]))[..., 0]
        advantages = self._advantages(rewards, values, terminated)
        log_density = -0.5 * (exploring**2).sum(axis=-1)
        return state, Samples(inputs, actions, log_density, self._against_group(advantages), advantages + values[:-1])

    def _advantages(self, rewards: Array, values: Array, terminated: Array) -> Array:
        """Generalised advantage estimation."""
        discounts = self._recipe.gamma * ~terminated
        surprises = rewards + discounts * values[1:] - values[:-1]

        def gather(later: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            surprise, discount = step
            advantage = surprise + discount * self._settings.gae_lambda * later
            return advantage, advantage

        return jax.lax.scan(gather, jnp.zeros_like(rewards[0]), (surprises, discounts), reverse=True)[1]

    def _against_group(self, advantages: Array) -> Array:
        if self._recipe.shared_weather == 1:
            return advantages - advantages.mean()
        by_group = advantages.reshape(-1, self._recipe.shared_weather)
        return (by_group - by_group.mean(axis=1, keepdims=True)).reshape(advantages.shape)

    def _loss(self, networks: tuple[Layers, Layers], samples: Samples, deviation: Array) -> Array:
        actor, critic = networks
        settings = self._settings
        means = forward(actor, self._recipe, samples.inputs)
        log_density = -0.5 * (((samples.actions - means) / deviation) ** 2).sum(axis=-1)
        ratio = jnp.exp(log_density - samples.log_density)
        clipped = ratio.clip(1 - settings.clip_range, 1 + settings.clip_range)
        gain = jnp.minimum(ratio * samples.advantages, clipped * samples.advantages).mean()
        value_error = ((forward(critic, self._recipe, samples.inputs)[:, 0] - samples.returns) ** 2).mean()
        return value_error - gain + settings.bounds_penalty * beyond_bounds(means)
