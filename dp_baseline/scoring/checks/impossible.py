"""Scores that no policy can earn without seeing the future. This guards against mistakes, not fraud."""

import math

from batt_env.common.frozen import Floats
from dp_baseline.solver.solution import Solution

_FALSE_ALARM_CHANCE = 0.001
_WEATHER_GRID_ERROR = 0.001  # of the savings; the bounds leave it out
READS_AHEAD = (
    "Check that neither the policy nor a wrapper reads ahead, by the episode's seed or the scenario's recording."
)


def above_optimum(
    savings: Floats, optimal_savings: Floats, optimum: Solution, optimal_bills: Floats | None
) -> str | None:
    """A note, if the paired lead is more than the episodes' noise and the solver's error allow.

    That error includes what the optimal policy's own bills show it to pay above its upper bound. They are None if
    the episodes do not begin at the start that the bounds are for.
    """
    if len(savings) < 2:
        return None
    sure_lead = _sure_mean((savings - optimal_savings) / optimal_savings.mean()) - _WEATHER_GRID_ERROR
    if sure_lead <= 0:  # first, since the bounds take time to find
        return None
    error = optimum.relative_gap
    if optimal_bills is not None:
        excess = max(_sure_mean(optimal_bills) - optimum.bill_bounds[1], 0.0)
        error += excess * len(optimal_bills) / optimal_savings.sum()
    if sure_lead <= error:
        return None
    return f"FLAGGED: the score is above the optimum by more than its noise. {READS_AHEAD}"


def _sure_mean(samples: Floats) -> float:
    """The least that their expectation can be, but for a false alarm."""
    from scipy import stats  # slow to import

    count = len(samples)
    return samples.mean() - stats.t.isf(_FALSE_ALARM_CHANCE, count - 1) * samples.std(ddof=1) / math.sqrt(count)
