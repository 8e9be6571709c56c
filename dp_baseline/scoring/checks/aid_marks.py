"""Each aid marks the spaces that it hands on. A saved model keeps its spaces, and so remembers its aids."""

import copy
from typing import Any

from gymnasium.spaces import Space

from dp_baseline.scoring.checks.spaces import HOW_TO_PASS_WRAPPERS
from dp_baseline.scoring.policies import PolicyError

_ATTRIBUTE = "battbench_aids"  # saved models hold it, so it must keep this name and form

Marks = dict[str, bool]  # for each aid, whether it changes observations or actions


def marked(space: Space, aid: str, is_needed_to_act: bool) -> Space:
    twin = copy.copy(space)
    setattr(twin, _ATTRIBUTE, getattr(space, _ATTRIBUTE, {}) | {aid: is_needed_to_act})
    return twin


def marks_of(*holders: Any) -> Marks:
    """Of policies or environments. A wrapper further out may have replaced one space, but seldom both."""
    names = ("observation_space", "action_space", "single_observation_space", "single_action_space")
    spaces = (getattr(holder, name, None) for holder in holders for name in names)
    return {aid: needed for space in spaces for aid, needed in getattr(space, _ATTRIBUTE, {}).items()}


def check_aids(model: Any, layers: list[Any]) -> list[str]:
    """Refuse a model without an aid that it acted through in training, and return any doubts."""
    trained = {aid for aid, needed in marks_of(model).items() if needed}
    given = {aid for aid, needed in marks_of(*layers).items() if needed}
    if missing := " and ".join(sorted(trained - given)):
        raise PolicyError(
            f"the policy was trained under {missing}, which would be left out. {HOW_TO_PASS_WRAPPERS}. "
            "To do without on purpose, score a function that calls it"
        )
    if (extra := " and ".join(sorted(given - trained))) and hasattr(model, "get_vec_normalize_env"):
        return [f"The model holds no record of training under {extra}: the score is right only if it did."]
    return []
