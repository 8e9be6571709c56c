"""Which track a score is on, as far as scoring can see."""

from typing import Any, Literal, get_args

from batt_env.simulation.options import Options
from dp_baseline.scoring.checks.aid_marks import marks_of

Track = Literal["plain", "aided"]
TRACKS: tuple[Track, ...] = get_args(Track)


def declared_track(policy: Any) -> Track | None:
    """A method speaks for its object."""
    declared = getattr(policy, "track", None) or getattr(getattr(policy, "__self__", None), "track", None)
    return next((each for each in TRACKS if isinstance(declared, str) and declared == each), None)


def takes_scenario(policy: Any) -> bool:
    return hasattr(policy, "for_scenario") and getattr(policy, "needs_scenario", True)


def why_aided(policy: Any, options: Options, layers: list[Any]) -> str | None:
    """The help that a policy is seen to have. `layers` are the wrappers round it, now or in training."""
    if aids := marks_of(policy, *layers):
        return f"it uses the aid {' and '.join(aids)}"
    if options.forecast_steps:
        return "forecast_steps shows it what the task's model expects"
    if takes_scenario(policy):
        return "its for_scenario() is handed the model of the site that scores it"
    if getattr(policy, "fully_informed", False):
        return "it is built from the scenario's model"
    return "it says so itself" if declared_track(policy) == "aided" else None
