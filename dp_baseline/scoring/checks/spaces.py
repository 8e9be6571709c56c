"""Compare the spaces that a policy declares with those that it is about to meet."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Dict, Discrete, Space

from dp_baseline.scoring.policies import PolicyError

HOW_TO_PASS_WRAPPERS = "Pass its training wrappers as wrappers=[...]; under --policy, return (policy, [...])"
_HOW_TO_PASS_OPTIONS = "under --policy, put them after the id, as in BatteryDemandCharge-v0+discrete_actions=21"


def check_spaces(policy: Any, observation_space: Space, action_space: Space) -> None:
    declared = getattr(policy, "action_space", None)
    if isinstance(declared, Space) and not _same_actions(declared, action_space):
        raise PolicyError(
            f"the policy's actions are {declared}, but the environment takes {action_space}. "
            + _remedy_for_actions(declared, action_space)
        )
    declared = getattr(policy, "observation_space", None)
    if isinstance(declared, Space) and not _same_layout(declared, observation_space):
        raise PolicyError(
            f"the policy's observations are {_brief(declared)}, but the environment gives {_brief(observation_space)}. "
            + _remedy_for_observations(declared, observation_space)
        )


def check_names(policy: Any, names: tuple[str, ...]) -> None:
    declared = getattr(policy, "observation_names", None)
    if isinstance(declared, tuple | list) and tuple(declared) != names:
        raise PolicyError(
            f"the policy was trained on observations of {', '.join(declared)}, but the environment gives "
            f"{', '.join(names)}. Pass the id and the options that it was trained with; {_HOW_TO_PASS_OPTIONS}"
        )


def _same_actions(declared: Space, actual: Space) -> bool:
    if isinstance(declared, Box) and isinstance(actual, Box):  # whatever their dtypes
        bounds = ((declared.low, actual.low), (declared.high, actual.high))
        return declared.shape == actual.shape and all(np.allclose(*pair) for pair in bounds)
    return declared == actual


def _same_layout(declared: Space, actual: Space) -> bool:
    """Equal, but for the bounds that differ from site to site, so that a policy may be tried on another site.

    Those are the tops of the powers, which start at 0, and the weather's, which lie far out on both sides.
    """
    if isinstance(declared, Dict) and isinstance(actual, Dict):
        return declared.keys() == actual.keys() and all(_same_layout(declared[key], actual[key]) for key in actual)
    if not (isinstance(declared, Box) and isinstance(actual, Box)):
        return declared == actual
    if declared.shape != actual.shape:
        return False
    low, high = (np.array([getattr(each, bound).ravel() for each in (declared, actual)]) for bound in ("low", "high"))
    equal = np.isclose(*low) & np.isclose(*high)
    is_power = (low == 0).all(axis=0) & (high >= 1).all(axis=0)
    is_weather = (low == -high).all(axis=0) & (high >= 10).all(axis=0)
    by_site = (is_power | is_weather) & np.isfinite(high).all(axis=0)
    return bool(equal[0] and (equal | by_site).all())  # the first entry is the time, which is alike everywhere


def _brief(space: Space) -> str:
    if not isinstance(space, Box):
        return f"{space!s:.200}"
    return f"of shape {space.shape}, from {space.low.min():.3g} to {space.high.max():.3g}"


def _remedy_for_actions(declared: Space, actual: Space) -> str:
    if isinstance(declared, Discrete):
        return (
            f"Pass discrete_actions={declared.n} (under --policy, +discrete_actions={declared.n} after the id), "
            "or as wrappers=[...] the wrapper that made them discrete"
        )
    if isinstance(actual, Discrete):
        return "Leave out discrete_actions, or pass as wrappers=[...] the wrapper that made them continuous"
    return f"Was it trained under RescaleAction or ClipAction? {HOW_TO_PASS_WRAPPERS}"


def _remedy_for_observations(declared: Space, actual: Space) -> str:
    if declared.shape == actual.shape:
        guess = "NormalizeObservation or RescaleObservation, or with other options"
    else:
        guess = (
            "VecFrameStack or FrameStackObservation, on another id, or with hide_peak, hide_weather or forecast_steps"
        )
    return f"Was it trained under {guess}? {HOW_TO_PASS_WRAPPERS}. Options are keywords; {_HOW_TO_PASS_OPTIONS}"
