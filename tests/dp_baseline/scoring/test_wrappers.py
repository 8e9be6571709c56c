"""Gymnasium's wrappers round policies that need no library. The oracle is a plain loop."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.spaces import Box, Dict, Discrete
from sites import V0, bills_in_a_plain_loop, random_scenario

from agents import ThresholdRule
from batt_env.simulation.observation import Observer
from dp_baseline import Benchmark, PolicyError, plots, score, solve
from dp_baseline.episodes import Episodes
from dp_baseline.scoring.player import player_for

SITE = random_scenario(1)


@pytest.fixture(scope="module")
def benchmark():
    return Benchmark(SITE, 40, optimum=solve(SITE, "coarse"))


def make(*functions, **options):
    env = gym.make(V0, scenario=SITE, **options)
    for function in functions:
        env = function(env)
    return env


class Linear:
    """Depends on every entry of the observation, and takes batches."""

    def __init__(self, env):
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self._weights = np.random.default_rng(0).normal(0, 0.4, self.observation_space.shape)

    def __call__(self, observation):
        axes = tuple(range(-self._weights.ndim, 0))
        share = (np.tanh((observation * self._weights).sum(axis=axes)) + 1) / 2
        if isinstance(self.action_space, Discrete):
            return np.rint(share * (self.action_space.n - 1)).astype(int)
        return (self.action_space.low + share[..., None] * (self.action_space.high - self.action_space.low)).astype("f")

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self(observation), None


class Repeat(gym.Wrapper):
    def step(self, action):
        for _ in range(5):
            result = self.env.step(action)
            if result[2]:
                break
        return result


class ThreeActions(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = Discrete(3)

    def action(self, action):
        return np.array([(-0.4, 0.0, 0.7)[action]])


class FalseBill(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, _ = self.env.step(action)
        return observation, 5 * reward + 1, terminated, truncated, {"bill": 0.0}


def rescale(env):
    return wrappers.RescaleAction(env, np.float32(0), np.float32(10))


def stack_frames(env):
    return wrappers.FrameStackObservation(env, 3)


def trained_normaliser():
    env = make(wrappers.NormalizeObservation)
    bills_in_a_plain_loop(env, lambda observation: [0.1], range(5))
    return env


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(
    "functions",
    [
        [rescale],
        [stack_frames],
        [Repeat],
        [ThreeActions],
        [wrappers.NormalizeReward, lambda env: wrappers.TimeLimit(env, SITE.steps), wrappers.RecordEpisodeStatistics],
        [stack_frames, wrappers.FlattenObservation, rescale, Repeat],
    ],
)
def test_the_bills_are_those_of_a_plain_loop(benchmark, functions, batched):
    env = make(*functions)
    policy = Linear(env)
    policy.batched = batched
    result = score(policy, SITE, 40, wrappers=functions, optimum=benchmark.optimum)
    bills = bills_in_a_plain_loop(env, policy, benchmark.episodes.seeds)
    np.testing.assert_allclose(result.episode_bills, bills, atol=1e-6)
    assert result.score == pytest.approx((result.idle_bill - bills.mean()) / (result.idle_bill - result.reference_bill))
    assert abs(result.regret_by_step.sum() - result.regret) <= result.regret_error
    assert result.notes == ()


def test_options_lie_beneath_the_wrappers():
    options = {"discrete_actions": 5, "hide_peak": True, "random_start": True, "demand_at_end": True}
    env, benchmark = make(stack_frames, **options), Benchmark(SITE, 10, wrappers=[stack_frames], **options)
    bills = bills_in_a_plain_loop(env, Linear(env), benchmark.episodes.seeds)
    np.testing.assert_allclose(benchmark.score(Linear(env)).episode_bills, bills)


@pytest.mark.parametrize("given_as", ["itself", "function", "vector"])
def test_running_statistics_are_frozen_and_the_users_are_left_alone(benchmark, given_as):
    trained = trained_normaliser()
    before = copy.deepcopy(trained)

    def wrap(env):
        env = (wrappers.vector if given_as == "vector" else wrappers).NormalizeObservation(env)
        env.obs_rms = trained.obs_rms
        return env

    # As a function, since the vector wrapper's space differs between releases of Gymnasium.
    result = benchmark.with_wrappers([trained if given_as == "itself" else wrap]).score(Linear(trained).__call__)
    np.testing.assert_equal(vars(trained.obs_rms), vars(before.obs_rms))
    assert trained.update_running_mean
    before.update_running_mean = False
    bills = bills_in_a_plain_loop(before, Linear(trained), benchmark.episodes.seeds)
    np.testing.assert_allclose(result.episode_bills, bills, atol=1e-6)


def test_the_bill_comes_from_beneath_the_wrappers(benchmark):
    policy = Linear(make())
    assert benchmark.with_wrappers([FalseBill]).score(policy).bill == pytest.approx(benchmark.score(policy).bill)


def test_observations_may_be_dicts(benchmark):
    def as_dict(env):
        return wrappers.TransformObservation(env, lambda seen: {"all": seen}, Dict(all=env.observation_space))

    policy = Linear(make())
    result = benchmark.with_wrappers([as_dict]).score(lambda observation: policy(observation["all"]))
    assert result.bill == pytest.approx(benchmark.score(policy).bill)


def test_the_projects_own_policies_do_not_pass_through_the_wrappers(benchmark):
    wrapped, rule = benchmark.with_wrappers([rescale, stack_frames]), ThresholdRule(SITE, [1.0])
    assert wrapped.score(benchmark.optimum.predict).score == 1
    assert wrapped.score(rule).bill == benchmark.score(rule).bill


def test_a_wrapper_with_a_state_of_its_own_is_played_in_order_and_named(benchmark):
    class Drift(gym.ObservationWrapper):
        offset = 0.0

        def observation(self, observation):
            self.offset += 0.001
            return observation + self.offset

    env = make(Drift)
    with pytest.warns(UserWarning, match="did not repeat"):
        result = benchmark.with_wrappers([Drift]).score(Linear(env))
    assert "did not repeat" in str(result)
    np.testing.assert_allclose(result.episode_bills, bills_in_a_plain_loop(env, Linear(env), benchmark.episodes.seeds))


class DropsTheSeed(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset()


class EndsWhenEmpty(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated or info["energy_kwh"] == 0, truncated, info


class FillsTheBattery(gym.Wrapper):
    def step(self, action):
        simulator = self.unwrapped.simulator
        simulator.set_states(simulator.states()._replace(energy_kwh=np.ones(1)))
        return self.env.step(action)


class Stalls(gym.Wrapper):
    def step(self, action):
        return self.observation_space.low, 0.0, False, False, {}


@pytest.mark.parametrize(
    ("wrapper", "cause"),
    [
        (lambda env: wrappers.TimeLimit(env, 11), "ends the episode early, after 11 of 12"),
        (EndsWhenEmpty, "ends the episode early"),
        (DropsTheSeed, "seed"),
        (FillsTheBattery, "changes the environment itself"),
        (Stalls, "never ends"),
        (wrappers.NormalizeObservation, "has no statistics"),
        (lambda env: make(), "round the one environment that it is given"),
        (lambda env: None, "must return an environment"),
        (lambda env: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_wrapper_that_would_falsify_the_score_is_refused(benchmark, wrapper, cause):
    with pytest.raises(PolicyError, match=cause):
        benchmark.with_wrappers([wrapper]).score(lambda observation: -1.0)


def test_a_wrapper_object_is_not_taken_over(benchmark):
    trained = trained_normaliser()

    def rebind(env):
        trained.env = env
        return trained

    with pytest.raises(PolicyError, match="a new wrapper"):
        benchmark.with_wrappers([rebind]).score(lambda observation: 0.0)
    assert trained.update_running_mean
    for mistake in (rescale, [make(rescale)]):
        with pytest.raises(TypeError, match="a list|a function that takes"):
            Benchmark(SITE, wrappers=mistake)


def squash(env):
    return wrappers.RescaleObservation(env, np.float32(0), np.float32(1))


@pytest.mark.parametrize(
    ("functions", "options", "remedy"),
    [
        ([rescale], {}, r"RescaleAction.*wrappers=\["),
        ([wrappers.NormalizeObservation], {}, r"NormalizeObservation.*wrappers=\["),
        ([squash], {}, r"RescaleObservation.*wrappers=\["),
        ([stack_frames], {}, r"FrameStack.*wrappers=\["),
        ([], {"discrete_actions": 9}, "discrete_actions=9"),
        ([], {"hide_peak": True}, "hide_peak"),
    ],
)
def test_declared_spaces_that_do_not_fit_say_what_to_pass(benchmark, functions, options, remedy):
    policy = Linear(make(*functions, **options))
    for given in (policy, policy.predict):
        with pytest.raises(PolicyError, match=remedy):
            benchmark.score(given)


def test_spaces_of_one_shape_are_told_apart_but_another_site_is_no_mismatch(benchmark):
    with pytest.raises(PolicyError, match="observations"):
        score(Linear(make(hide_peak=True)), SITE, 5, hide_weather=True)
    with pytest.raises(PolicyError, match="discrete_actions=9"):
        score(Linear(make(discrete_actions=9)), SITE, 5, discrete_actions=21)
    elsewhere = Linear(make(battery={"max_charge_kw": 9.0}, start={"weather": [3.0]}))
    assert not np.allclose(elsewhere.observation_space.high, make().observation_space.high)
    assert benchmark.score(elsewhere).bill == benchmark.score(Linear(make())).bill


def test_the_plots_look_through_the_wrappers(benchmark):
    """The optimum, behind wrappers that it undoes, must still be drawn as the optimum."""
    optimum, size = benchmark.optimum, len(Observer(SITE).names)

    def tripled(env):
        return wrappers.TransformObservation(env, lambda seen: 3 * seen, Box(-np.inf, np.inf, (size,)))

    def policy(frames):
        assert np.all(frames[:, -1, 0] - frames[:, -2, 0] > 0) or not frames[:, -1, 0].any()  # a true history
        return 5 * (optimum.predict(frames[:, -1] / 3)[0] + 1)

    policy.batched = True
    wrapped = benchmark.with_wrappers([tripled, stack_frames, rescale])
    mine, optimal, regret = (
        axes.collections[0].get_array().data for axes in plots.action_map(policy, wrapped, 3).axes[:3]
    )
    assert np.ptp(optimal) > 1
    assert np.quantile(np.abs(mine - optimal), 0.99) < 1e-3
    assert regret.max() < 1e-4
    figure = plots.critic_against_optimum(lambda frames: optimum.value(frames[:, -1] / 3) + 0.25, policy, wrapped)
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), 0.25, atol=1e-4)


@pytest.mark.parametrize(
    ("env", "keywords"),
    [("BatteryDemandChargeHome-v0", {"site": 3, "hide_peak": True}), (V0, {"battery": {"capacity_kwh": 4.0}})],
)
def test_wrappers_get_the_spec_that_gym_make_gives(env, keywords):
    specs = []

    def reads_spec(env):
        specs.append(env.spec)
        return gym.Wrapper(env)

    player_for(lambda observation: 0.0, Episodes(env, 1, 0, "scoring", **keywords), [reads_spec])
    assert specs[0] == gym.make(env, **keywords).spec
