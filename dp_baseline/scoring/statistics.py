"""Statistics over several training seeds, all scored on the same episodes."""

import math
from collections.abc import Sequence

import numpy as np

from batt_env.frozen import Floats

CONFIDENCE = 0.95
BOOTSTRAP_RESAMPLES = 1000
_RESAMPLED_NUMBERS = 200_000  # at a time


def aggregate_savings(savings: Floats, reference_savings: Floats) -> tuple[float, tuple[float, float]]:
    """The interquartile mean of the runs' scores and its interval, from savings of shape (runs, episodes).

    Episodes are resampled in pairs with the reference. One run gets the percentile interval. With more,
    the runs are resampled too, and that part is widened by Student's t: with a handful of seeds the
    plain bootstrap covers far less than it says.
    """
    from scipy import stats  # slow to import

    def middle_mean(scores: Floats) -> Floats:
        return stats.trim_mean(scores, 0.25, axis=0)

    (runs, episodes) = savings.shape
    generator = np.random.default_rng(0)
    scores = savings.mean(axis=1) / reference_savings.mean()
    estimate = float(middle_mean(scores))
    if episodes < 2:
        return estimate, (math.nan, math.nan)
    batch = min(max(_RESAMPLED_NUMBERS // episodes, 1), BOOTSTRAP_RESAMPLES)
    resampled = []
    for _ in range(math.ceil(BOOTSTRAP_RESAMPLES / batch)):
        chosen = generator.integers(episodes, size=(batch, episodes))
        with np.errstate(divide="ignore", invalid="ignore"):
            resampled.append(middle_mean(savings[:, chosen].mean(axis=2) / reference_savings[chosen].mean(axis=1)))
    over_episodes = np.concatenate(resampled)
    tail = (1 - CONFIDENCE) / 2
    low, high = np.nanquantile(over_episodes, [tail, 1 - tail])
    if runs > 1:
        over_runs = middle_mean(scores[generator.integers(runs, size=(runs, BOOTSTRAP_RESAMPLES))])
        margin = stats.t.isf(tail, runs - 1) * over_runs.std() * math.sqrt(runs / (runs - 1))
        low, high = estimate - math.hypot(estimate - low, margin), estimate + math.hypot(high - estimate, margin)
    return estimate, (float(low), float(high))


def share_of_wins(bills: Sequence[Floats], other_bills: Sequence[Floats]) -> float:
    """How often a run of the first has the lower bill on an episode than a run of the second. Ties count half."""
    differences = (
        np.where(np.isclose(ours, theirs, 1e-9, 1e-12), 0, theirs - ours) for ours in bills for theirs in other_bills
    )
    return float(np.mean([(np.sign(each).mean() + 1) / 2 for each in differences]))
