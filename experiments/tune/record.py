"""What a search found, as a small file."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from batt_env.common.files import write_text
from batt_env.common.frozen import Frozen
from experiments.report.standings import Stored

FURTHER_SEEDS = 2  # for each finalist


class Trial(Frozen):
    """`scores` has one for each training seed that it finished with."""

    number: int
    settings: dict[str, Any]
    scores: tuple[float, ...]

    @property
    def mean_score(self) -> float:
        return float(np.mean(self.scores))

    @property
    def merit(self) -> tuple[int, float]:
        """Settings that failed with a seed rank below those that did not."""
        return len(self.scores), self.mean_score


class Record(Stored):
    """Scores are on `episodes` tuning episodes. `best` is the number of the finalist with the highest `merit`."""

    what = "a search"
    format_version: Literal[1] = 1
    learner: str
    env: str
    episodes: int
    versions: dict[str, str]
    best: int
    trials: tuple[Trial, ...] = Field(min_length=1)

    def save(self, path: Path) -> None:
        """A trial on each line."""
        write_text(path, self.model_dump_json().replace('{"number":', '\n {"number":') + "\n")
