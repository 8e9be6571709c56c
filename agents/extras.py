"""Whether the optional libraries are installed."""

import importlib.util

_MODULES = {"rl": ("stable_baselines3", "sb3_contrib"), "jax": ("jax", "optax"), "sbx": ("sbx", "jax", "optax")}


def has_extra(name: str) -> bool:
    return all(importlib.util.find_spec(module) for module in _MODULES[name])


def has_rl_extra() -> bool:
    return has_extra("rl")


def has_jax_extra() -> bool:
    return has_extra("jax")


def hint(who: str, extra: str) -> str:
    return f'{who} need the {extra} extra; from the checkout: pip install ".[{extra}]"'


JAX_HINT = hint("the learners under JAX", "jax")
