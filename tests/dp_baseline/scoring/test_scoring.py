import math

import gymnasium as gym
import numpy as np
import pytest
from sites import V0, play, random_scenario

from dp_baseline import Benchmark, PolicyError, score, solve


@pytest.fixture(scope="module")
def benchmark(v0_optimum):
    return Benchmark(V0, episodes=40, optimum=v0_optimum)


def by_the_clock(observation):
    return 0.3 if observation[0] < 0.5 else -0.3


def test_idle_scores_zero_and_the_optimum_one(benchmark):
    assert benchmark.score(lambda observation: 0.0).score_interval == (0, 0)
    assert benchmark.score(lambda observation: benchmark.optimum.predict(observation)[0]).score == 1


def test_the_score_is_that_of_plain_gymnasium_episodes(benchmark):
    env, result = gym.make(V0), benchmark.score(by_the_clock)
    mine, idle, best = (
        [play(env, policy, seed) for seed in benchmark.episodes.seeds]
        for policy in (
            by_the_clock,
            lambda observation: 0,
            lambda observation: benchmark.optimum.predict(observation)[0],
        )
    )
    bill, idle_bill, best_bill = (np.mean([each["bill"][-1] for each in runs]) for runs in (mine, idle, best))
    assert (result.bill, result.regret) == pytest.approx((bill, bill - best_bill))
    assert result.score == pytest.approx((idle_bill - bill) / (idle_bill - best_bill))
    assert result.demand_bill == pytest.approx(0.2973 * np.mean([each["peak_kw"][-1] for each in mine]))
    assert result.energy_bill + result.demand_bill == pytest.approx(bill)
    for name, values in result.first_episode.items():
        np.testing.assert_allclose(values, mine[0][name], atol=1e-12)


def test_the_interval_covers_the_true_score_about_95_times_in_100():
    scenario = random_scenario(3, steps=6)
    optimum = solve(scenario, "coarse")

    def drain(observations):
        return np.full(len(observations), -0.3)

    drain.batched = True
    truth = score(drain, scenario, 50_000, seed=1000, optimum=optimum).score
    intervals = [score(drain, scenario, 200, seed, optimum=optimum).score_interval for seed in range(150)]
    assert 0.89 <= np.mean([low <= truth <= high for low, high in intervals]) <= 0.99


class Counter:
    """Recurrent: its state counts the steps."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        steps = np.where(episode_start, 0, 0 if state is None else state)
        return np.where(steps < 24, 0.3, -0.3)[:, None], steps + 1


class Unbatched:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        self.steps = 0 if episode_start[0] else self.steps + 1
        return np.array([0.3 if self.steps < 24 else -0.3]), None


@pytest.mark.parametrize("policy", [Counter(), Unbatched()])
def test_recurrent_and_unbatched_policies_score_like_the_plain_function(benchmark, policy):
    assert benchmark.score(policy).score == benchmark.score(by_the_clock).score


@pytest.mark.parametrize(
    ("late_action", "cause"), [(lambda: 1 / 0, "ZeroDivisionError"), (lambda: np.nan, "NaN"), (lambda: [0, 0], "shape")]
)
def test_a_failing_policy_is_reported_with_its_step(benchmark, late_action, cause):
    with pytest.raises(PolicyError, match=f"step 24 of episode 0.*{cause}"):
        benchmark.score(lambda observation: late_action() if observation[0] >= 0.5 else 0.0)


def test_the_score_is_undefined_where_nothing_can_be_saved():
    flat = {"import_price_per_kwh": 0.1, "demand_charges": []}
    result = score(by_the_clock, "BatteryDemandChargeDeterministic-v0", episodes=3, tariff=flat)
    assert math.isnan(result.score)
    assert "undefined" in str(result)
    assert result.regret > 0


def test_bad_requests_are_named(v0_optimum):
    for episodes in (0, 10**9, 2.5):
        with pytest.raises(ValueError, match="episodes must be"):
            score(by_the_clock, V0, episodes)
    with pytest.raises(ValueError, match="the ids are"):
        score(by_the_clock, "BatteryDemandCharge-v9")
    with pytest.raises(ValueError, match="another scenario"):
        score(by_the_clock, V0, optimum=v0_optimum, battery={"capacity_kwh": 3})
