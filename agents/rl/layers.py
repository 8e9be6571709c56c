"""A perceptron as a list of (weights, biases), and its way into the network that a saved agent holds."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch

from batt_env.functional.sites import Array

Layers = list[tuple[Array, Array]]


def scaled(layers: Layers, factor: Array) -> Layers:
    """With outputs so many times as large."""
    weights, biases = layers[-1]
    return [*layers[:-1], (factor * weights, factor * biases)]


def load_into(modules: Iterable[Any], layers: Layers) -> None:
    """`modules` are torch's, of the same sizes. Those without weights are passed over."""
    linear = [each for each in modules if isinstance(each, torch.nn.Linear)]
    for module, (weights, biases) in zip(linear, layers, strict=True):
        module.load_state_dict({"weight": torch.tensor(np.array(weights).T), "bias": torch.tensor(np.array(biases))})


def copy_into(network: Any, actor: Layers, critic: Layers | None = None) -> None:
    """`network` is Stable-Baselines3's actor-critic, or its Q network, which acts by itself."""
    if hasattr(network, "q_net"):
        load_into(network.q_net.q_net, actor)
        return
    load_into([*network.mlp_extractor.policy_net, network.action_net], actor)
    if critic:
        load_into([*network.mlp_extractor.value_net, network.value_net], critic)
