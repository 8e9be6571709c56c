"""A perceptron as a list of (weights, biases), and its way into the network that a saved agent holds."""

from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import torch

from agents.recipes import Recipe
from batt_env.functional.sites import Array

Layers = list[tuple[Array, Array]]


def new_layers(key: Array, recipe: Recipe, inputs: int, first_outputs: Array) -> Layers:
    """At first it gives nearly `first_outputs`, whatever it sees."""
    sizes = [inputs, *recipe.network["net_arch"], len(first_outputs)]
    layers = [
        (jax.random.normal(each, shape) / np.sqrt(shape[0]), jnp.zeros(shape[1]))
        for each, shape in zip(jax.random.split(key, len(sizes) - 1), pairwise(sizes), strict=True)
    ]
    return [*layers[:-1], (0.01 * layers[-1][0], first_outputs)]


def forward(layers: Layers, recipe: Recipe, inputs: Array) -> Array:
    activation = jax.nn.relu if recipe.network.get("activation") == "relu" else jnp.tanh
    for weights, biases in layers[:-1]:
        inputs = activation(inputs @ weights + biases)
    weights, biases = layers[-1]
    return inputs @ weights + biases


def beyond_bounds(outputs: Array) -> Array:
    """A penalty. An output far outside the action space changes nothing, so nothing else would bring it back."""
    return (jax.nn.relu(jnp.abs(outputs) - 1) ** 2).mean()


def copy_into(network: Any, actor: Layers, critic: Layers | None = None) -> None:
    """`network` is Stable-Baselines3's actor-critic of the same sizes."""
    modules = [*network.mlp_extractor.policy_net[::2], network.action_net]
    if critic:
        modules += [*network.mlp_extractor.value_net[::2], network.value_net]
    for module, (weights, biases) in zip(modules, actor + (critic or []), strict=True):
        module.load_state_dict({"weight": torch.tensor(np.array(weights).T), "bias": torch.tensor(np.array(biases))})
