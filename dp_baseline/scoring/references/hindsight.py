"""The best plan with each episode known in advance."""

from collections.abc import Sequence

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.wording import money
from dp_baseline.convexity import unclaimed_rebate
from dp_baseline.episodes import Rollout
from dp_baseline.progress import Progress
from dp_baseline.scoring.references.base import READS_AHEAD, Reference
from dp_baseline.scoring.result import Score

_LEVEL_WITH_HINDSIGHT = 0.995


class Hindsight(Reference):
    """For a scenario that the solver cannot take."""

    name = "hindsight"

    def _play(self) -> Rollout:
        return self.episodes.play_hindsight()

    def play_hindsight(self, progress: Progress | None) -> Rollout:
        return self.rollout

    def notes(self) -> list[str]:
        scenario = self.episodes.scenario
        notes = [] if self.has_optimum else [f"Scores are against hindsight: {self.why_unsolved}."]
        if notes and (rebate := unclaimed_rebate(scenario)):
            missed = money(rebate, scenario.currency, ".2f")
            notes.append(f"Hindsight never raises a peak to earn a negative price, so it may miss up to {missed}.")
        return [*notes, *super().notes()]


class RecordedHindsight(Hindsight):
    """On real days. The optimum of their fitted model is one more policy there."""

    optimum_name = "model optimum"

    def notes(self) -> list[str]:
        notes = ["Scores are against hindsight, the best plan with the days known: real days have no known optimum."]
        if self.episodes.options.recorded:
            notes.append(
                "These are the earlier days, for training and tuning. The model was fitted to them and their episodes "
                'overlap, so the interval is too narrow. Report recorded="later".'
            )
        return [*notes, *super().notes()]

    def bill_bounds(self) -> tuple[float, float] | None:
        """Not worth finding for each recorded month of prices."""
        return super().bill_bounds() if self.units.shares_a_solution else None

    @staticmethod
    def pooled(by_site: Sequence[Floats]) -> Floats:
        """Each site's months are its own."""
        return np.concatenate(by_site, axis=1)

    def why_impossible(self, result: Score) -> str | None:
        """Days may be so easy that the model's own policy needs no foresight either."""
        if result.score < _LEVEL_WITH_HINDSIGHT:
            return None
        level_savings = _LEVEL_WITH_HINDSIGHT * (self.idle_bills - self.bills).sum()
        if self.optimum and (self.idle_bills - self.optimum.play(self.episodes).bills).sum() >= level_savings:
            return None
        return f"FLAGGED: the score is level with hindsight, which knows the recorded days in advance. {READS_AHEAD}"
