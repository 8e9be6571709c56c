"""Whether the optional libraries are installed."""

import importlib.util


def has_rl_extra() -> bool:
    return all(importlib.util.find_spec(name) for name in ("stable_baselines3", "sb3_contrib"))
