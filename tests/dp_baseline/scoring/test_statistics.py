import numpy as np
import pytest

from dp_baseline.scoring.statistics import aggregate_savings, share_of_wins
from dp_baseline.seeds import RUNS_PER_PURPOSE, SEED_RANGE_STARTS, SEEDS_PER_RUN, first_seed


def test_the_interquartile_mean_ignores_a_quarter_at_each_end():
    scores = np.array([-50, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 70])
    assert aggregate_savings(scores[:, None] * [1.0, 3.0], np.array([1.0, 3.0]))[0] == pytest.approx(0.5)


@pytest.mark.parametrize(("runs", "seed_spread"), [(3, 0.03), (5, 0.03), (5, 0.004), (10, 0.03)])
def test_the_interval_covers_about_95_per_cent(runs, seed_spread):
    """Runs scatter round a true score of 0.9, and share each episode's luck."""
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        reference = rng.gamma(9, 0.1, 60)
        scores = 0.9 + seed_spread * rng.normal(size=(runs, 1))
        savings = scores * reference + 0.04 * rng.normal(size=60) + 0.02 * rng.normal(size=(runs, 60))
        _, (low, high) = aggregate_savings(savings, reference)
        covered.append(low <= 0.9 <= high)
    assert 0.92 <= np.mean(covered) <= 0.985


def test_wins_are_counted_episode_by_episode_with_ties_as_half():
    assert share_of_wins([np.array([1.0, 20, 300, 5])], [np.array([2.0, 21, 299, 5])]) == 2.5 / 4
    assert share_of_wins([np.array([1.0]), np.array([3.0])], [np.array([2.0]), np.array([4.0])]) == 3 / 4


def test_no_two_purposes_or_runs_share_a_seed():
    edges = [first_seed(purpose, run) for purpose in SEED_RANGE_STARTS for run in (0, 1, RUNS_PER_PURPOSE - 1)]
    assert np.diff(sorted(edges)).min() >= SEEDS_PER_RUN
    assert min(edges) > 2**32
