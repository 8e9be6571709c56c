"""What a profile found, as a small file."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from batt_env.common.files import write_text
from batt_env.common.frozen import Frozen
from experiments.report.standings import Stored


class Point(Frozen):
    """One value of one dial. `scores` has one for each training seed that finished, and `baselines` one for each."""

    dial: str
    value: float
    is_unturned: bool
    episodes: int
    scores: tuple[float, ...]
    baselines: dict[str, float]


class Profile(Stored):
    """`steps` is each run's budget, unless a user's learner set its own. `settings` were handed to the learner."""

    what = "a profile"
    format_version: Literal[1] = 1
    learner: str
    env: str
    steps: int | None
    settings: dict[str, Any]
    versions: dict[str, str]
    points: tuple[Point, ...] = Field(min_length=1)

    def save(self, path: Path) -> None:
        """A point on each line."""
        write_text(path, self.model_dump_json().replace('{"dial":', '\n {"dial":') + "\n")
