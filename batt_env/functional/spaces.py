"""What the pure functions' observations and actions are. JAX traces only arrays, so `Params` cannot hold these."""

from typing import Any, NamedTuple

from gymnasium.spaces import Box, Space

from batt_env.functional.params import simulator_of
from batt_env.simulation.keywords import check_keywords
from batt_env.task import Task, TaskLike


class Spaces(NamedTuple):
    """Of one environment, as `gym.make` gives them."""

    observation_names: tuple[str, ...]
    observation_space: Box
    action_space: Space


def make_spaces(env: TaskLike = "BatteryDemandCharge-v0", **env_kwargs: Any) -> Spaces:
    """The names and spaces that go with `make_params` of the same id and keywords."""
    check_keywords(env_kwargs, make_spaces)
    view = simulator_of(Task.of(env, **env_kwargs)).view
    return Spaces(view.names, view.observation_space, view.action_space)
