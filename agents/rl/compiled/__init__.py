"""Learners compiled end to end under JAX, on `batt_env.functional`. Needs the jax extra."""

from agents.extras import JAX_HINT, has_jax_extra

if not has_jax_extra():
    raise ImportError(JAX_HINT)
