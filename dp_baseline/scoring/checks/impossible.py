"""Scores that no policy can earn without seeing the future. This guards against mistakes, not fraud."""

import math

from batt_env.common.frozen import Floats
from dp_baseline.episodes import Episodes
from dp_baseline.solver.solution import Solution

_FALSE_ALARM_CHANCE = 0.001
_WEATHER_GRID_ERROR = 0.001  # of the savings; the bounds leave it out
_LEVEL_WITH_HINDSIGHT = 0.995
_ADVICE = "Check that neither the policy nor a wrapper reads ahead, by the episode's seed or the scenario's recording."


def above_optimum(savings: Floats, optimal_savings: Floats, optimum: Solution) -> str | None:
    """A note, if the paired lead is more than the episodes' noise and the solver's error allow."""
    from scipy import stats  # slow to import

    leads = (savings - optimal_savings) / optimal_savings.mean()
    count = len(leads)
    if count < 2:
        return None
    noise = stats.t.isf(_FALSE_ALARM_CHANCE, count - 1) * leads.std(ddof=1) / math.sqrt(count)
    sure_lead = leads.mean() - noise - _WEATHER_GRID_ERROR
    if sure_lead <= 0 or sure_lead <= optimum.relative_gap:  # in this order, since the gap takes time to find
        return None
    return f"FLAGGED: the score is above the optimum by more than its noise. {_ADVICE}"


def level_with_hindsight(
    score: float, hindsight_savings: Floats, idle_bills: Floats, episodes: Episodes, optimum: Solution | None
) -> str | None:
    """A note for recorded days, unless they are so easy that the model's own policy needs no foresight either."""
    if score < _LEVEL_WITH_HINDSIGHT:
        return None
    if optimum and (idle_bills - optimum.play(episodes).bills).sum() >= _LEVEL_WITH_HINDSIGHT * hindsight_savings.sum():
        return None
    return f"FLAGGED: the score is level with hindsight, which knows the recorded days in advance. {_ADVICE}"
