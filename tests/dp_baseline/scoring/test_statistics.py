import numpy as np
import pytest

from dp_baseline.scoring.statistics import aggregate_savings, paired_lead, share_of_wins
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


def test_an_interval_stops_at_the_optimum_unless_it_is_a_bounds():
    reference = np.random.default_rng(0).gamma(9, 0.1, 60)
    savings = np.array([0.49, 0.0, 0.55, 0.79, 0.83])[:, None] * reference
    estimate, (low, high) = aggregate_savings(savings, reference)
    assert (low < 0.2, estimate, high) == (True, pytest.approx(0.61), 1.0)
    assert aggregate_savings(savings, reference, is_bound=True)[1] == pytest.approx((low, 2 * estimate - low))


@pytest.mark.parametrize("episodes", [1, 2, 3, 9])
def test_a_few_episodes_give_a_score_but_no_interval(episodes):
    reference = np.arange(1.0, 1 + episodes)
    estimate, interval = aggregate_savings(reference[None] - 0.5, reference)
    assert estimate == pytest.approx(1 - 1 / (1 + episodes))
    assert np.isnan(interval).all()


@pytest.mark.parametrize(("other_runs", "seed_spread"), [(1, 0.002), (5, 0.002), (5, 0.03)])
def test_a_paired_lead_covers_the_true_one_and_is_narrower_than_the_scores(other_runs, seed_spread):
    """Both policies meet the same bad episodes, and the first is truly better by 0.01."""
    rng, covered, widths = np.random.default_rng(0), [], []
    for _ in range(300):
        reference = rng.gamma(9, 0.1, 60)
        luck = 0.2 * rng.normal(size=60)
        ours = (0.8 + seed_spread * rng.normal(size=(5, 1))) * reference + luck + 0.02 * rng.normal(size=60)
        theirs = (0.79 + seed_spread * (other_runs > 1) * rng.normal(size=(other_runs, 1))) * reference + luck
        _, (low, high) = paired_lead(ours, theirs, reference)
        covered.append(low <= 0.01 <= high)
        widths.append((high - low) / np.ptp(aggregate_savings(ours, reference)[1]))
    assert 0.92 <= np.mean(covered) <= 0.99
    assert np.mean(widths) < (0.2 if seed_spread < 0.01 else 1)
