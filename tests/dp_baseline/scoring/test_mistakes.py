"""Mistakes that would otherwise pass as a score. The oracle is a plain loop."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sites import V0, Foresight, bills_in_a_plain_loop, random_scenario

from agents import MPC, Idle, ThresholdRule, aids
from batt_env.scenario import Recording
from dp_baseline import Benchmark, Resolution, Solution, score, solve

SITE = random_scenario(1)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def benchmark():
    return Benchmark(SITE, 40, optimum=solve(SITE, "coarse"))


def make(**options):
    return gym.make(V0, scenario=SITE, **options)


def halve(env):
    return wrappers.TransformAction(env, lambda action: action / 2, env.action_space)


class MyRule(ThresholdRule):
    pass


class MyMPC(MPC):
    pass


@pytest.mark.parametrize("policy", [MyRule(SITE, [1.0]), MyMPC(SITE)], ids=["rule", "mpc"])
def test_a_users_subclass_plays_inside_its_wrappers(benchmark, policy):
    result = benchmark.with_wrappers([halve]).score(policy)
    bills = bills_in_a_plain_loop(halve(make()), lambda seen: policy.predict(seen)[0], benchmark.episodes.seeds)
    np.testing.assert_allclose(result.episode_bills, bills, atol=1e-6)
    assert abs(result.bill - benchmark.score(policy).bill) > 0.01
    assert result.track == "aided"


def test_a_subclass_is_told_of_the_options_that_it_escapes():
    with pytest.warns(UserWarning, match="played without discrete_actions and hide_peak"):
        score(MyRule(SITE, [1.0]), SITE, 2, hide_peak=True, discrete_actions=5)
    assert score(ThresholdRule(SITE, [1.0]), SITE, 20, hide_peak=True).notes == ()


def test_a_subclass_may_keep_out_of_the_wrappers(benchmark):
    class Apart(ThresholdRule):
        fully_informed = True

    assert benchmark.with_wrappers([halve]).score(Apart(SITE, [1.0])).bill == benchmark.score(MyRule(SITE, [1.0])).bill


def test_a_subclass_of_the_solution_is_played_and_not_taken_for_the_optimum(benchmark):
    class Lazy(Solution):
        def __init__(self):
            vars(self).update(vars(benchmark.optimum))

        predict = Idle(SITE).predict

    assert benchmark.score(Lazy()).score == 0


class Sampler:
    def __init__(self, batched):
        self.batched, self.generator = batched, np.random.default_rng(0)

    def __call__(self, observation):
        return self.generator.normal(0, 0.3, (*observation.shape[:-1], 1))


@pytest.mark.parametrize("functions", [[], [halve]])
@pytest.mark.parametrize("batched", [False, True])
def test_a_policy_that_samples_is_named(benchmark, batched, functions):
    with pytest.warns(UserWarning, match="samples its actions"):
        result = benchmark.with_wrappers(functions).score(Sampler(batched))
    assert "from run to run" in str(result)
    if not batched:  # the check itself draws nothing before the score is in
        env = halve(make()) if functions else make()
        bills = bills_in_a_plain_loop(env, Sampler(batched), benchmark.episodes.seeds)
        np.testing.assert_allclose(result.episode_bills, bills, atol=1e-6)


def test_one_observations_three_outputs_are_not_taken_for_a_batch(benchmark):
    class Steers:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return np.tanh(np.ravel(observation)[1:4] - 0.4), None

    result = benchmark.with_wrappers([aids.steer_rule]).score(Steers())
    env = aids.steer_rule(make())
    bills = bills_in_a_plain_loop(env, lambda seen: Steers().predict(seen)[0], benchmark.episodes.seeds)
    np.testing.assert_allclose(result.episode_bills, bills, atol=1e-6)


def test_looking_ahead_by_the_seed_is_flagged_and_the_optimum_is_not(v0_optimum):
    benchmark = Benchmark(V0, 60, optimum=v0_optimum)
    with pytest.warns(UserWarning, match="above the optimum"):
        result = benchmark.with_wrappers([Foresight]).score(lambda observation: 0.0)
    assert result.flagged
    assert result.score == pytest.approx(benchmark.hindsight().score, abs=1e-5)
    assert not benchmark.hindsight().flagged
    assert not benchmark.score(lambda observation: v0_optimum.predict(observation)[0]).flagged


def test_beating_a_rough_optimum_within_its_bounds_is_not_flagged():
    rough = solve(SITE, Resolution.preset(SITE).replace(energy_nodes=2, peak_nodes=3))
    fine = solve(SITE)
    result = Benchmark(SITE, 400, optimum=rough).score(lambda observation: fine.predict(observation)[0])
    assert result.score_interval[0] > 1.002
    assert not result.flagged


def recorded(scenario):
    load_kw, solar_kw = np.random.default_rng(0).uniform(0, 3, (2, 3, scenario.steps)).tolist()
    days = ["2020-01-06", "2020-01-13", "2020-01-20"]
    return scenario.replace(recording=Recording(first_days=days, load_kw=load_kw, solar_kw=solar_kw))


def test_reading_the_recording_is_flagged():
    benchmark = Benchmark(recorded(SITE), replay=True)
    with pytest.warns(UserWarning, match="level with hindsight"):
        assert benchmark.with_wrappers([Foresight]).score(lambda observation: 0.0).flagged
    assert not benchmark.score(MPC(SITE)).flagged


def test_recorded_days_that_need_no_foresight_raise_no_flag():
    prices = SITE.tariff.import_price_per_kwh
    arbitrage = SITE.changed(tariff={"demand_charges": [], "export_price_per_kwh": prices})
    result = Benchmark(recorded(arbitrage), replay=True).score(MPC(arbitrage))
    assert (result.score, result.flagged) == (pytest.approx(1, abs=1e-3), False)


class TakesTheModel:
    def for_scenario(self, scenario):
        return ThresholdRule(scenario, [1.0])

    def __call__(self, observation):
        return 0.0


def test_a_policy_that_is_handed_the_model_is_aided(benchmark):
    assert benchmark.score(TakesTheModel()).track == "aided"
    with pytest.warns(UserWarning, match="declared plain, but is on the aided track"):
        result = benchmark.score(TakesTheModel(), track="plain")
    rule = ThresholdRule(SITE, [1.0])
    bills = bills_in_a_plain_loop(make(), lambda seen: rule.predict(seen)[0], benchmark.episodes.seeds)
    np.testing.assert_allclose(result.episode_bills, bills, atol=1e-6)
    assert result.track == "aided"


@dataclasses.dataclass(frozen=True)
class Frozen:
    def act(self, observation):
        return 0.0


class Declared(Frozen):
    track = "plain"


def test_a_frozen_policy_declares_its_track_by_keyword_or_on_its_class(benchmark):
    assert benchmark.score(Frozen().act).track is None
    assert score(Frozen().act, SITE, 2, track="plain", optimum=benchmark.optimum).track == "plain"
    assert benchmark.score(Declared().act).track == "plain"
    with pytest.raises(ValueError, match="'plain' or 'aided'"):
        benchmark.score(Frozen().act, track="Plain")


def test_an_equinox_module_declares_its_track(benchmark):
    equinox = pytest.importorskip("equinox")

    class Network(equinox.Module):
        track = "plain"
        gain: float

        def __call__(self, observation):
            return self.gain * observation[:1]

        def act(self, observation):
            return self(observation)

    assert [benchmark.score(each).track for each in (Network(0.1), Network(0.1).act)] == ["plain", "plain"]
