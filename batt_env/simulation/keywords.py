"""Refuse a keyword that nothing takes, and suggest the one that was meant."""

import difflib
import inspect
from collections.abc import Callable, Iterable
from typing import Any

from batt_env.dials import Dials
from batt_env.simulation.options import Options

SCENARIO_KEYWORDS: tuple[str, ...] = (
    "site",
    "battery",
    "tariff",
    "start",
    "connection",
    "prices",
    "step_minutes",
    *Dials.model_fields,
)
SCENARIO_KEYWORDS += ("billing", "lattice_kw")
ENV_KEYWORDS = ("scenario", *SCENARIO_KEYWORDS, "render_mode", *Options.model_fields)


class UnknownKeywordError(TypeError, ValueError):
    """Libraries that probe for a keyword, as TorchRL does, look for Python's own TypeError and its wording."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A question that names the nearest choice, or nothing if none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def check_keywords(given: Iterable[str], *takers: Callable[..., Any], also: Iterable[str] = ()) -> None:
    """`given` is what is left for the environment once `takers`, outermost first, have taken their own."""
    unknown = next((name for name in given if name not in ENV_KEYWORDS), None)
    if unknown is None:
        return
    parameters = [each for taker in takers for each in inspect.signature(taker).parameters.values()]
    own = [each.name for each in parameters if each.kind is not each.VAR_KEYWORD]
    names = [name for name in dict.fromkeys([*own, *also, *ENV_KEYWORDS]) if name != unknown]
    caller = takers[0].__name__ if takers else "BatteryEnv"
    raise UnknownKeywordError(
        f"{caller}() got an unexpected keyword argument {unknown!r}.{suggestion(unknown, names)} "
        f"It has no field {unknown!r}; it takes {', '.join(names)}"
    )
