import gymnasium as gym
import numpy as np
import pytest
from sites import V0, bills_in_a_plain_loop, random_scenario

from agents import tuning
from agents.peak_blind import PeakBlindOptimum
from batt_env import load_scenario
from dp_baseline import Benchmark


@pytest.fixture(autouse=True)
def few_tuning_episodes(monkeypatch):
    monkeypatch.setattr(tuning, "_TUNING_STEPS", 2000)


@pytest.mark.parametrize("charges", [1, 2])
def test_it_is_the_optimum_on_an_observation_whose_peaks_are_overwritten(charges):
    site = random_scenario(3, steps=8, charges=charges)
    benchmark = Benchmark(site, 10)
    policy = PeakBlindOptimum(site, benchmark.optimum)
    env = gym.make(V0, scenario=site)
    observer = env.unwrapped.simulator.observer

    def told_a_constant(observation):
        states = observer.decode(observation)._replace(peaks_kw=policy.peaks_kw[None])
        return benchmark.optimum.predict(observer.encode(states)[0])[0]

    bills = bills_in_a_plain_loop(env, told_a_constant, benchmark.episodes.seeds)
    np.testing.assert_allclose(benchmark.score(policy, diagnose=False).episode_bills, bills, atol=1e-4)


def test_on_the_day_it_loses_little_and_its_constant_matters(v0_optimum):
    benchmark = Benchmark(V0, 300, optimum=v0_optimum)
    policy = PeakBlindOptimum(benchmark.scenario, v0_optimum)
    assert 0.99 < benchmark.score(policy, diagnose=False).score < 1
    policy.peaks_kw = 2 * policy.peaks_kw + 1
    assert benchmark.score(policy, diagnose=False).score < 0.9


def test_a_billing_rule_is_refused(v0_optimum):
    with pytest.raises(ValueError, match="is for demand charges"):
        PeakBlindOptimum(load_scenario("home_top_three"), v0_optimum)
