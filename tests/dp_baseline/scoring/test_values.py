import gymnasium as gym
import numpy as np
import pytest
from market_site import market_site
from real_time_site import random_priced_scenario
from recorded_site import fitted
from sites import V0, assert_is_the_mean_of, play, random_chain_scenario, random_scenario, returns_in_a_plain_loop

from agents import ThresholdRule, aids
from dp_baseline import Benchmark, policy_value, solve
from dp_baseline.estimates import PolicyValue

HOME = "BatteryDemandChargeHome-v0"


def batched(function):
    function.batched = True
    return function


@batched
def covering(batch):
    """A poor policy that reacts to all of the state but the weather."""
    return 0.3 - batch[:, 2] + batch[:, 3] + 0.4 * batch[:, 4] - 0.2 * batch[:, 1]


def sampling(seed=0):
    rng = np.random.default_rng(seed)
    return batched(lambda batch: covering(batch) + rng.normal(0, 0.3, len(batch)))


CASES = {
    "day": (lambda: covering, {}),
    "sampling": (sampling, {"gamma": 0.95}),
    "random start": (lambda: covering, {"random_start": True, "demand_at_end": True, "gamma": 0.9}),
    "few actions": (lambda: batched(lambda batch: (covering(batch) > 0) + 1), {"discrete_actions": 5}),
    "two peaks": (lambda: covering, {"scenario": random_scenario(1, charges=2), "gamma": 0.9}),
    "three peaks": (lambda: covering, {"scenario": random_scenario(1, charges=3)}),
    "no peak": (lambda: covering, {"scenario": random_scenario(1, charges=0), "forecast_steps": 1}),
    "chain": (sampling, {"scenario": random_chain_scenario(2, steps=10), "demand_at_end": True}),
    "real time": (lambda: covering, {"scenario": random_priced_scenario(1)}),
}


@pytest.mark.parametrize(("make", "setting"), CASES.values(), ids=CASES)
def test_values_are_those_of_a_plain_loop(make, setting):
    result = policy_value(make(), V0, 1000, **setting)
    assert_is_the_mean_of(
        returns_in_a_plain_loop(V0, make(), 50_000, **setting), result.value, 4 * result.standard_error
    )
    env = gym.make(V0, **{name: value for name, value in setting.items() if name != "gamma"})
    env.action_space.seed(0)
    observations = play(env, lambda _: env.action_space.sample(), seed=0)["observations"]
    states = observations[[1, 2 * len(observations) // 3, -2]]
    for action in (None, 4 if "discrete_actions" in setting else 0.8):
        result = policy_value(make(), V0, 300, states=states, actions=action, **setting)
        for seen, value, error in zip(states, result.value, result.standard_error, strict=True):
            returns = returns_in_a_plain_loop(V0, make(), 10_000, start=seen, first_action=action, **setting)
            assert_is_the_mean_of(returns, value, 4 * error + 1e-6)


def test_under_day_ahead_prices_the_months_are_the_units():
    scenario = market_site()
    result = policy_value(covering, scenario, 48)
    low, high = result.interval
    assert low < returns_in_a_plain_loop(V0, covering, 8000, scenario=scenario).mean() < high
    assert "24 paths" in result.notes[0]
    with pytest.raises(ValueError, match="still to be published"):
        policy_value(covering, scenario, states=gym.make(V0, scenario=scenario).reset()[0])


@pytest.mark.parametrize(
    "scenario", [random_scenario(3), random_chain_scenario(3, steps=10)], ids=["gaussian", "chain"]
)
@pytest.mark.parametrize("name", ["poor", "sampling", "optimal"])
def test_the_interval_covers_the_true_value(name, scenario):
    optimum = solve(scenario, "coarse")
    policy = {"poor": covering, "sampling": sampling(), "optimal": optimum}[name]
    precise = policy_value(policy, scenario, 100_000, purpose="tuning")
    act = (lambda batch: optimum.predict(batch)[0]) if name == "optimal" else policy
    assert_is_the_mean_of(returns_in_a_plain_loop(V0, act, 200_000, scenario=scenario), precise.value)
    first = gym.make(V0, scenario=scenario).reset()[0]
    low, high = policy_value(policy, scenario, states=np.tile(first, (300, 1))).interval
    assert 0.91 <= np.mean((low < precise.value) & (precise.value < high)) <= 0.995


def test_rare_bad_episodes_widen_the_interval_on_their_side():
    samples = -np.random.default_rng(0).lognormal(0, 1.3, (4000, 200))
    low, high = PolicyValue.of(samples).interval
    truth = -np.exp(1.3**2 / 2)
    assert np.mean((low < truth) & (truth < high)) > 0.94
    assert np.mean(np.abs(samples.mean(axis=1) - truth) < 1.972 * samples.std(axis=1, ddof=1) / 200**0.5) < 0.93


@pytest.mark.long
def test_for_the_rule_on_a_home_the_interval_is_five_times_narrower():
    benchmark = Benchmark(HOME, 200)
    rule = ThresholdRule.tuned(benchmark.scenario)
    result = benchmark.policy_value(rule)
    bills = benchmark.episodes.play(rule).bills
    assert np.ptp(result.interval) < 2 * 1.97 * bills.std() / 200**0.5 / 5
    assert_is_the_mean_of(returns_in_a_plain_loop(HOME, lambda batch: rule.predict(batch)[0], 3000), result.value)


def test_wrappers_and_single_observations_give_the_same_values():
    scenario = random_scenario(0)
    states = play(gym.make(V0, scenario=scenario), lambda _: [0.3], seed=0)["observations"][[0, 7]]
    doubling = [lambda env: gym.wrappers.TransformAction(env, lambda action: 2 * action, env.action_space)]
    for asked in ({}, {"states": states}, {"states": states, "actions": [0.5, -0.5]}):
        single = policy_value(lambda seen: covering(seen[None]), scenario, 30, **asked)
        wrapped = policy_value(batched(lambda batch: covering(batch) / 2), scenario, 30, wrappers=doubling, **asked)
        np.testing.assert_allclose(wrapped.value, single.value, atol=1e-5)


def test_a_model_samples_only_when_asked():
    class Model:
        def predict(self, batch, state, episode_start, deterministic):
            return np.full((len(batch), 1), 0.0 if deterministic else 1.0), None

    scenario = random_scenario(0, stochastic=False)
    for deterministic, share in ((True, 0.0), (False, 1.0)):
        earned = play(gym.make(V0, scenario=scenario), lambda _, share=share: [share])["rewards"].sum()
        assert policy_value(Model(), scenario, 10, deterministic=deterministic).value == pytest.approx(earned)


def test_a_policy_may_fail_where_it_never_comes():
    @batched
    def idle_if_empty(batch):
        assert not batch[:, 1].any()
        return np.zeros(len(batch))

    result = policy_value(idle_if_empty)
    assert_is_the_mean_of(returns_in_a_plain_loop(V0, idle_if_empty, 20_000), result.value, 4 * result.standard_error)


def test_a_memory_is_noted():
    seen = play(gym.make(V0), lambda _: [0.3], seed=0)["observations"][25]
    stacking = [lambda env: gym.wrappers.FrameStackObservation(env, 2)]
    result = policy_value(lambda frames: frames[0, 3], V0, 10, states=seen, wrappers=stacking)
    assert "has a memory" in result.notes[0]
    result = policy_value(lambda _: 0.0, V0, 10, states=seen, wrappers=[aids.aim_at_draw])
    assert "memory" not in str(result)


def test_what_has_no_value_is_refused():
    with pytest.raises(ValueError, match="no expected return"):
        policy_value(covering, fitted(), replay=True)
    with pytest.raises(ValueError, match="needs states="):
        policy_value(covering, actions=0.5)
    with pytest.raises(ValueError, match="no observation"):
        policy_value(covering, states=np.empty((0, 12)))
    with pytest.raises(ValueError, match="states x episodes"):
        policy_value(covering, episodes=10_000, states=np.tile(gym.make(V0).reset()[0], (2000, 1)))
