"""TQC and CrossQ from SBX. Their networks are copied into SAC's, so a saved agent needs neither SBX nor JAX."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from agents.rl.agent import TrainedAgent, blank_network
from agents.rl.layers import Layers, load_into, scaled
from agents.rl.training import model_for, run_model
from batt_env.task import Task

_COPIES = 100  # in a run
_RENORM_EPSILON = 1e-3  # SBX's

Variables = dict[str, Any]  # Flax's, by layer


def reinforce(agent: TrainedAgent, task: Task, seed: int, report: Callable[[int], None]) -> None:
    network = agent.recipe.network
    if network.keys() != {"net_arch", "activation"} or network["activation"] != "relu":
        raise ValueError(f'{agent.algorithm} takes a net_arch, with the activation "relu"; got {network}')
    model = model_for(agent, task, seed, {"net_arch": network["net_arch"]})
    agent.network = blank_network(agent, seed)
    copies = 0

    def copy_and_report(done: int) -> None:
        nonlocal copies
        if done * _COPIES >= copies * agent.recipe.steps:
            copies += 1
            copy_from(model, agent.network)
            report(done)

    run_model(model, agent, copy_and_report)
    copy_from(model, agent.network)


def copy_from(model: Any, network: Any) -> None:
    """The critics leave any VecNormalize's scale of the rewards behind."""
    policy = model.policy
    hidden_count = len(policy.net_arch_pi)
    actor = _layers(*_variables(policy.actor_state), hidden_count)
    if not all(np.isfinite(weights).all() for weights, _ in actor):
        raise ValueError(f"it diverged within {model.num_timesteps:,} steps; lower its learning rate")
    load_into([*network.actor.latent_pi, network.actor.mu], actor)
    normaliser = model.get_vec_normalize_env()
    reward_unit = float(np.sqrt(normaliser.ret_rms.var + normaliser.epsilon)) if normaliser else 1.0
    for modules, variables in zip(network.critic.q_networks, _critics(policy), strict=True):
        *hidden, (weights, biases) = _layers(*variables, hidden_count)
        mean_of_quantiles = (weights.mean(axis=1, keepdims=True), biases.mean(keepdims=True))
        load_into(modules, scaled([*hidden, mean_of_quantiles], reward_unit))


def _variables(state: Any) -> tuple[Variables, Variables]:
    """The weights, and the running statistics of any batch normalisation."""
    return jax.device_get((state.params.get("params", state.params), getattr(state, "batch_stats", {})))


def _critics(policy: Any) -> list[tuple[Variables, Variables]]:
    """TQC keeps its two apart, and CrossQ along a first axis."""
    if hasattr(policy, "qf1_state"):
        return [_variables(policy.qf1_state), _variables(policy.qf2_state)]
    both = tuple(each["VmapCritic_0"] for each in _variables(policy.qf_state))
    return [jax.tree.map(lambda array, index=index: array[index], both) for index in range(2)]


def _layers(params: Variables, statistics: Variables, hidden_count: int) -> Layers:
    """Outside training a batch normalisation is linear, so each is folded into the layer after it."""
    layers = []
    for index in range(hidden_count + 1):
        weights, biases = (params[f"Dense_{index}"][name].astype(float) for name in ("kernel", "bias"))
        if running := statistics.get(name := f"BatchRenorm_{index}"):
            gains = params[name]["scale"] / np.sqrt(running["var"] + _RENORM_EPSILON)
            biases = biases + (params[name]["bias"] - gains * running["mean"]) @ weights
            weights = gains[:, None] * weights
        layers.append((weights, biases))
    return layers
