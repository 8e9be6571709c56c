"""Statistics over several training seeds, all scored on the same episodes."""

import math
from collections.abc import Sequence

import numpy as np

from batt_env.common.frozen import Floats
from dp_baseline.estimates import CONFIDENCE, FEWEST_FOR_AN_INTERVAL

BOOTSTRAP_RESAMPLES = 1000
_TAIL = (1 - CONFIDENCE) / 2
_RESAMPLED_NUMBERS = 200_000  # at a time


Estimate = tuple[float, tuple[float, float]]  # with its interval


def aggregate_savings(savings: Floats, reference_savings: Floats, is_bound: bool = False) -> Estimate:
    """The interquartile mean of the runs' scores and its interval, from savings of shape (runs, episodes).

    Episodes are resampled in pairs with the reference. One run gets the percentile interval. With more,
    the runs are resampled too, and that part is widened by Student's t: with a handful of seeds the
    plain bootstrap covers far less than it says. Only a bound, such as hindsight, can truly score above 1.
    """
    estimate, over_episodes, margin = _resample(savings, reference_savings)
    low, high = _interval(estimate, over_episodes, margin)
    return estimate, (low, high if is_bound else within_reach(high, estimate))


def paired_lead(savings: Floats, other_savings: Floats, reference_savings: Floats) -> Estimate:
    """The first score less the second. Both are resampled on the same episodes, so the luck that they share cancels."""
    ours, our_resamples, our_margin = _resample(savings, reference_savings)
    theirs, their_resamples, their_margin = _resample(other_savings, reference_savings)
    lead = ours - theirs
    return lead, _interval(lead, our_resamples - their_resamples, math.hypot(our_margin, their_margin))


def within_reach(high: float, estimate: float) -> float:
    """The top of an interval, cut at the best score that a policy can expect. Luck may put the estimate above that."""
    return min(high, max(estimate, 1.0))


def _middle_mean(scores: Floats) -> Floats:
    from scipy import stats  # slow to import

    return stats.trim_mean(scores, 0.25, axis=0)


def _resample(savings: Floats, reference_savings: Floats) -> tuple[float, Floats, float]:
    """The score, its values on resampled episodes, and the margin for the runs. Every call draws the same episodes."""
    from scipy import stats

    runs, episodes = savings.shape
    generator = np.random.default_rng(0)
    scores = savings.mean(axis=1) / reference_savings.mean()
    estimate = float(_middle_mean(scores))
    if episodes < FEWEST_FOR_AN_INTERVAL:
        return estimate, np.empty(0), math.nan
    batch = min(max(_RESAMPLED_NUMBERS // episodes, 1), BOOTSTRAP_RESAMPLES)
    resampled = []
    for _ in range(math.ceil(BOOTSTRAP_RESAMPLES / batch)):
        chosen = generator.integers(episodes, size=(batch, episodes))
        with np.errstate(divide="ignore", invalid="ignore"):
            resampled.append(_middle_mean(savings[:, chosen].mean(axis=2) / reference_savings[chosen].mean(axis=1)))
    margin = 0.0
    if runs > 1:
        over_runs = _middle_mean(scores[generator.integers(runs, size=(runs, BOOTSTRAP_RESAMPLES))])
        margin = stats.t.isf(_TAIL, runs - 1) * over_runs.std() * math.sqrt(runs / (runs - 1))
    return estimate, np.concatenate(resampled), margin


def _interval(estimate: float, over_episodes: Floats, margin: float) -> tuple[float, float]:
    if not over_episodes.size:
        return math.nan, math.nan
    low, high = np.nanquantile(over_episodes, [_TAIL, 1 - _TAIL])
    return estimate - math.hypot(estimate - low, margin), estimate + math.hypot(high - estimate, margin)


def share_of_wins(bills: Sequence[Floats], other_bills: Sequence[Floats]) -> float:
    """How often a run of the first has the lower bill on an episode than a run of the second. Ties count half."""
    differences = (
        np.where(np.isclose(ours, theirs, 1e-9, 1e-12), 0, theirs - ours) for ours in bills for theirs in other_bills
    )
    return float(np.mean([(np.sign(each).mean() + 1) / 2 for each in differences]))
