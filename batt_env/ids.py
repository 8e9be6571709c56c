"""From an id, or anything else that names a scenario, to the environment's keywords."""

import os
import re
from typing import Any

import gymnasium

import batt_env
from batt_env.scenario import Scenario, ScenarioLike, shipped_scenarios
from batt_env.simulation.keywords import suggestion


class UnknownEnvError(FileNotFoundError, ValueError):
    """Text that is neither an id nor a scenario file, and may have been meant as either."""


def as_id(env: ScenarioLike) -> str | None:
    """The registered id that `env` is, if it is one."""
    name = env.removeprefix("batt_env:") if isinstance(env, str) else None
    return name if name in batt_env.ENV_IDS else None


def id_of(scenario: Scenario) -> str:
    """The id whose shipped scenario has this one's name. Any id can make any scenario, so otherwise the first."""
    name = re.sub(r"_\d+$", "", scenario.name)  # a family's sites are numbered
    named = (env_id for env_id in batt_env.ENV_IDS if gymnasium.spec(env_id).kwargs["scenario"] == name)
    return next(named, batt_env.ENV_IDS[0])


def env_arguments(env: ScenarioLike, /, **overrides: Any) -> dict[str, Any]:
    """The environment's keyword arguments, from a registered id or anything that names a scenario."""
    if isinstance(env, gymnasium.Env | gymnasium.vector.VectorEnv) or hasattr(env, "step_async"):
        raise TypeError("give the environment's id or scenario, its keywords and wrappers=, not the environment")
    if not isinstance(env, str):
        return {"scenario": env, **overrides}
    if env_id := as_id(env):
        return {**gymnasium.spec(env_id).kwargs, **overrides}
    name = env.removeprefix("batt_env:")
    shipped = shipped_scenarios()
    if not (env in shipped or env.endswith(".json") or os.path.exists(env)):
        raise UnknownEnvError(
            f"unknown environment {env!r}.{suggestion(name, [*batt_env.ENV_IDS, *shipped])} "
            f"There is no scenario file of that name, and the ids are {', '.join(batt_env.ENV_IDS)}"
        )
    return {"scenario": env, **overrides}
