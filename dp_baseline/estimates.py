"""A mean of independent samples, with its interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from batt_env.common.frozen import Floats

CONFIDENCE = 0.95
FEWEST_FOR_AN_INTERVAL = 10  # with fewer samples it would be far too narrow
_ROUNDING = 1e-6
_FOLDS = 10
_FEWEST_TO_FIT = 30


def less_luck(samples: Floats, lucks: Floats, groups: np.ndarray) -> Floats:
    """Take from each sample the mix of `lucks` (guide, sample) that leaves the least spread within its group.

    Each luck averages zero. A sample's mix is fitted to other samples, so its expectation stays as it is.
    """
    remainders = samples - lucks[0]
    order = np.argsort(groups, kind="stable")
    folds = np.empty(len(samples), int)
    folds[order] = np.arange(len(samples)) % _FOLDS
    result = remainders.copy()
    for fold in range(_FOLDS):
        others = folds != fold
        _, own_groups, sizes = np.unique(groups[others], return_inverse=True, return_counts=True)
        if others.sum() - len(sizes) >= _FEWEST_TO_FIT:
            rows = [remainders[others], *lucks[:, others]]
            spread, *columns = (row - (np.bincount(own_groups, row) / sizes)[own_groups] for row in rows)
            if spread.std() > _ROUNDING * np.abs(samples).max():
                result[~others] -= np.linalg.lstsq(np.transpose(columns), spread, _ROUNDING)[0] @ lucks[:, ~others]
    return result


@dataclass(frozen=True)
class PolicyValue:
    """A policy's expected return, with its 95% `interval`. That is NaN with fewer than ten episodes.

    For a batch of states, `value`, `standard_error` and each end of the interval have an entry for each.
    """

    value: Any
    interval: tuple[Any, Any]
    standard_error: Any
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, samples: Floats, notes: tuple[str, ...] = ()) -> "PolicyValue":
        """From samples along the last axis."""
        count = samples.shape[-1]
        mean = samples.mean(axis=-1)
        error = samples.std(axis=-1) / np.sqrt(count - 1) if count > 1 else mean * np.nan
        below, above = _reach(samples) if count >= FEWEST_FOR_AN_INTERVAL else (np.nan, np.nan)
        return cls(mean, (mean - below * error, mean + above * error), error, notes)

    @classmethod
    def exactly(cls, value: Any, notes: tuple[str, ...]) -> "PolicyValue":
        return cls(value, (value, value), 0.0 * abs(value), notes)

    def __str__(self) -> str:
        value, low, high = (np.array2string(np.asarray(each), precision=4) for each in (self.value, *self.interval))
        return "\n".join([f"value {value}, from {low} to {high}", *self.notes])


def _reach(samples: Floats) -> tuple[Floats, Floats]:
    """The interval's ends, in standard errors below and above the mean.

    Without its luck, a return's spread often comes from a few rare episodes, and Student's t is then too narrow. So
    heavy tails cut its degrees of freedom, and the side of the longer tail gains the first Edgeworth term.
    """
    from scipy import stats  # slow to import

    count = samples.shape[-1]
    deviations = samples - samples.mean(axis=-1, keepdims=True)
    scores = deviations / np.maximum(samples.std(axis=-1, keepdims=True), 1e-300)
    skewness, kurtosis = ((scores**power).mean(axis=-1) for power in (3, 4))
    reach = stats.t.isf((1 - CONFIDENCE) / 2, np.minimum(count - 1, 2 * count / np.maximum(kurtosis - 1, 1)))
    shift = skewness * (2 * stats.t.isf((1 - CONFIDENCE) / 2, count - 1) ** 2 + 1) / (6 * np.sqrt(count))
    return reach - np.minimum(shift, 0), reach + np.maximum(shift, 0)
