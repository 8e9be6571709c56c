"""Whether a family is also scored on its real readings."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class ReplayFlags:
    replay: bool = False
    """Score a family on its sites' later recorded months, against hindsight. Run battbench data first."""
    data: Path | None = None
    """As --replay, with the readings in this folder."""

    @property
    def replays(self) -> bool:
        return self.replay or self.data is not None
