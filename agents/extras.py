"""Whether the optional libraries are installed."""

import importlib.util


def has_rl_extra() -> bool:
    return all(importlib.util.find_spec(name) for name in ("stable_baselines3", "sb3_contrib"))


def has_jax_extra() -> bool:
    return all(importlib.util.find_spec(name) for name in ("jax", "optax"))


JAX_HINT = 'the learners under JAX need the jax extra; from the checkout: pip install ".[jax]"'
