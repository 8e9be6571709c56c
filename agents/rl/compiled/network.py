"""What the compiled learners share to train a perceptron."""

from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np

from agents.recipes import Recipe
from agents.rl.layers import Layers
from batt_env.functional.sites import Array

_ACTIVATIONS = {
    "tanh": jnp.tanh,
    "relu": jax.nn.relu,
    "normalised_relu": lambda sums: jax.nn.relu(jax.nn.standardize(sums, epsilon=1e-5)),  # as torch's layer_norm
}


def new_layers(key: Array, recipe: Recipe, inputs: int, first_outputs: Array) -> Layers:
    """At first it gives nearly `first_outputs`, whatever it sees."""
    sizes = [inputs, *recipe.network["net_arch"], len(first_outputs)]
    layers = [
        (jax.random.normal(each, shape) / np.sqrt(shape[0]), jnp.zeros(shape[1]))
        for each, shape in zip(jax.random.split(key, len(sizes) - 1), pairwise(sizes), strict=True)
    ]
    return [*layers[:-1], (0.01 * layers[-1][0], first_outputs)]


def forward(layers: Layers, recipe: Recipe, inputs: Array) -> Array:
    activation = _ACTIVATIONS[recipe.network.get("activation", "tanh")]
    for weights, biases in layers[:-1]:
        inputs = activation(inputs @ weights + biases)
    weights, biases = layers[-1]
    return inputs @ weights + biases


def beyond_bounds(outputs: Array) -> Array:
    """A penalty. An output far outside the action space changes nothing, so nothing else would bring it back."""
    return (jax.nn.relu(jnp.abs(outputs) - 1) ** 2).mean()


def batch_rows(key: Array, samples: int, batches: int, epochs: int) -> Array:
    """(epoch and batch, row). Neighbouring samples are dealt round the batches: a shuffle would need a sort."""
    size = samples // batches
    shifts = jax.random.randint(key, (epochs, 1, size), 0, batches)
    places = (jnp.arange(batches)[:, None] + shifts) % batches
    return (jnp.arange(size) * batches + places).reshape(-1, size)
