"""Evolution strategies (Salimans et al. 2017): try many networks near the present one, and move toward the best."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree

from agents.recipes import Recipe
from agents.rl.compiled.arena import Arena
from agents.rl.fitness import pooled
from agents.rl.layers import Layers
from batt_env.functional import State
from batt_env.functional.sites import Array

_NEAR_ZERO = 2.0**-16


@dataclass(frozen=True)
class Settings:
    """A recipe's `keywords`.

    A generation has `pairs` of networks, each a random change to the weights and its opposite. The size of those
    changes falls geometrically from the first of `deviations` to the last. The hidden layer's weights count for less
    in the action, so their changes and their learning rate are `hidden_gain` times as large.
    """

    pairs: int
    deviations: tuple[float, float]
    hidden_gain: float


class Weights(NamedTuple):
    """A hidden layer beside a linear path. Holding the draw level takes a term that is exactly linear in the load."""

    hidden: Array  # (inputs, units)
    hidden_biases: Array
    output: Array  # (units, outputs)
    linear: Array  # (inputs, outputs)
    biases: Array

    def as_layers(self) -> Layers:
        """The same function as a perceptron: near zero, tanh is linear to within float32's rounding."""
        ones = jnp.eye(len(self.biases))
        first = jnp.hstack([self.hidden, _NEAR_ZERO * self.linear])
        first_biases = jnp.concatenate([self.hidden_biases, jnp.zeros(len(ones))])
        return [(first, first_biases), (jnp.vstack([self.output, ones / _NEAR_ZERO]), self.biases)]

    def outputs(self, inputs: Array) -> Array:
        hidden = jnp.tanh(inputs @ self.hidden + self.hidden_biases)
        return hidden @ self.output + inputs @ self.linear + self.biases


class Progress(NamedTuple):
    weights: Weights
    optimiser: Any
    updates_done: Array
    critic: None = None

    @property
    def actor(self) -> Layers:
        return self.weights.as_layers()


class Evolution:
    """It sees only each episode's return. A generation's networks all play the same episodes, so their luck cancels.

    Each plays `num_envs` episodes, shared among the sites.
    """

    def __init__(self, arena: Arena, recipe: Recipe) -> None:
        self._arena = arena
        self._settings = settings = Settings(**recipe.keywords)
        self._units = _own_units(recipe, len(arena.first_outputs))
        self._episodes = max(recipe.num_envs // arena.site_count, 1)  # at each site
        steps_per_update = 2 * settings.pairs * arena.site_count * self._episodes * arena.steps
        self.updates = max(recipe.steps // steps_per_update, 1)
        self._optimiser = optax.adam(optax.cosine_decay_schedule(recipe.learning_rate, self.updates))

    def begin(self, key: Array) -> Progress:
        inputs = len(self._arena.interface.mean)
        outputs = len(self._arena.first_outputs)
        weights = Weights(
            hidden=jax.random.normal(key, (inputs, self._units)) / inputs**0.5,
            hidden_biases=jnp.zeros(self._units),
            output=jnp.zeros((self._units, outputs)),
            linear=jnp.zeros((inputs, outputs)),
            biases=self._arena.first_outputs,
        )
        return Progress(weights, self._optimiser.init(ravel_pytree(weights)[0]), jnp.array(0))

    def update(self, progress: Progress, key: Array) -> Progress:
        changes_key, episodes_key = jax.random.split(key)
        centre, as_weights = ravel_pytree(progress.weights)
        first, last = self._settings.deviations
        deviation = first * (last / first) ** (progress.updates_done / self.updates)
        directions = jax.random.normal(changes_key, (self._settings.pairs, len(centre)))
        directions = jnp.concatenate([directions, -directions])
        gains = self._gains(progress.weights)
        generation = jax.vmap(as_weights)(centre + deviation * gains * directions)
        returns = jax.vmap(self._returns, in_axes=(0, None))(generation, episodes_key)
        descent = -_centred_ranks(pooled(returns)) @ directions / len(directions)
        changes, optimiser = self._optimiser.update(descent, progress.optimiser)
        return Progress(as_weights(centre + gains * changes), optimiser, progress.updates_done + 1)

    def _gains(self, weights: Weights) -> Array:
        ones = jax.tree.map(jnp.ones_like, weights)
        gain = self._settings.hidden_gain
        return ravel_pytree(ones._replace(hidden=gain * ones.hidden, hidden_biases=gain * ones.hidden_biases))[0]

    def _returns(self, weights: Weights, key: Array) -> Array:
        """One network's mean return at each site."""
        arena = self._arena

        def advance(state: State, noise: Array) -> tuple[State, Array]:
            return arena.step(state, weights.outputs(arena.inputs(state)).clip(-1, 1), noise)[:2]

        weather = arena.noise(key, arena.steps, self._episodes)
        rewards = jax.lax.scan(advance, arena.reset(key, self._episodes), weather)[1]
        return rewards.sum(axis=0).mean(axis=1)


def _centred_ranks(returns: Array) -> Array:
    """From -0.5 to 0.5. Ties share a rank."""
    return jnp.sign(returns[:, None] - returns[None]).mean(axis=1) / 2


def _own_units(recipe: Recipe, outputs: int) -> int:
    sizes = recipe.network["net_arch"]
    if len(sizes) != 1 or sizes[0] <= outputs or recipe.network.get("activation") == "relu":
        raise ValueError(f"jax_es takes one tanh layer of more than {outputs} units; got {recipe.network}")
    return sizes[0] - outputs  # the others carry the linear path
