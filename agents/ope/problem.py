"""A log, policies to judge by it, and their true values."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.ope.targets import ACTIONS, ENV_ID, Target, best, new_targets
from dp_baseline import Benchmark, PolicyValue, log_episodes

TRUTH_EPISODES = 10_000
_LOGGING: dict[str, Any] = {"noise": 0.2, "epsilon": 0.05}


@dataclass(frozen=True)
class Result:
    """How good some estimates are, over all the targets.

    `error` is the root mean square of estimate - truth, and `bias` its mean. `rank_correlation` is Spearman's, or NaN
    if all estimates are equal. `regret` is how much less the `chosen` target, whose estimate is highest, truly earns
    than the best one. Of equal estimates the worst is chosen. All but the correlation are in dollars a day.
    """

    error: float
    bias: float
    rank_correlation: float
    regret: float
    chosen: str


class Problem:
    """On the day with 11 actions and no discount: a `log` of so many episodes, and `targets` by name.

    The `seed` chooses the log, which `behaviour` made.
    An estimate may use the log and the targets' probabilities, but not the environment.
    """

    def __init__(self, episodes: int = 1000, seed: int = 0) -> None:
        self.targets = new_targets()
        self.behaviour = Target(best(), **_LOGGING)
        self.log = log_episodes(best(), ENV_ID, episodes, seed, discrete_actions=ACTIONS, **_LOGGING)

    def score(self, estimates: Mapping[str, float]) -> Result:
        """`estimates` has each target's expected return, by name."""
        from scipy import stats  # slow to import

        names = list(self.targets)
        if not isinstance(estimates, Mapping) or estimates.keys() != set(names):
            raise ValueError(f"give a dict with one estimate for each of {names}; got {estimates!r:.200}")
        guesses = np.array([float(estimates[name]) for name in names])
        if (wrong := np.flatnonzero(~np.isfinite(guesses))).size:
            raise ValueError(f"the estimate for {names[wrong[0]]!r} is {guesses[wrong[0]]}")
        truths = np.array([self.true_values[name].value for name in names])
        errors = guesses - truths
        chosen = np.where(guesses == guesses.max(), truths, np.inf).argmin()
        return Result(
            error=float(np.sqrt(np.mean(errors**2))),
            bias=float(errors.mean()),
            rank_correlation=float(stats.spearmanr(guesses, truths).statistic) if np.ptp(guesses) else np.nan,
            regret=float(truths.max() - truths[chosen]),
            chosen=names[chosen],
        )

    @property
    def true_values(self) -> dict[str, PolicyValue]:
        """By `policy_value`, on episodes apart from any log's. They are found once, when first needed."""
        return dict(_true_values(TRUTH_EPISODES))


@functools.cache
def _true_values(episodes: int) -> dict[str, PolicyValue]:
    benchmark = Benchmark(ENV_ID, episodes, discrete_actions=ACTIONS)
    return {name: benchmark.policy_value(target) for name, target in new_targets().items()}
