"""From an id, or anything else that names a scenario, to the environment's keywords."""

import os
from typing import Any

import gymnasium

import batt_env
from batt_env.scenario import ScenarioLike, shipped_scenarios
from batt_env.simulation.keywords import suggestion


class UnknownEnvError(FileNotFoundError, ValueError):
    """Text that is neither an id nor a scenario file, and may have been meant as either."""


def env_arguments(env: ScenarioLike, /, **overrides: Any) -> dict[str, Any]:
    """The environment's keyword arguments, from a registered id or anything that names a scenario."""
    if isinstance(env, gymnasium.Env | gymnasium.vector.VectorEnv) or hasattr(env, "step_async"):
        raise TypeError("give the environment's id or scenario, its keywords and wrappers=, not the environment")
    if not isinstance(env, str):
        return {"scenario": env, **overrides}
    name = env.removeprefix("batt_env:")
    if name in batt_env.ENV_IDS:
        return {**gymnasium.spec(name).kwargs, **overrides}
    shipped = shipped_scenarios()
    if not (env in shipped or env.endswith(".json") or os.path.exists(env)):
        raise UnknownEnvError(
            f"unknown environment {env!r}.{suggestion(name, [*batt_env.ENV_IDS, *shipped])} "
            f"There is no scenario file of that name, and the ids are {', '.join(batt_env.ENV_IDS)}"
        )
    return {"scenario": env, **overrides}
