"""Scores, regret and policy values on finite tasks, with markets and recorded days too."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from finite_site import HOME, RULES, STEPPED, TOP_THREE, brute_force, finite, nearest_move, on_knife_edges, small_site
from sites import bills_in_a_plain_loop

from agents.mpc import MPC
from agents.one_peak import OnePeakOptimum
from agents.rule import ThresholdRule
from agents.running_peaks import running_peaks
from batt_env import billing
from batt_env.task import Task
from dp_baseline import Benchmark, plots, policy_value, solve, tabular
from dp_baseline.episodes import Episodes
from dp_baseline.planner import Planner

SHORT = {"days": 4, "lattice_kw": 1}


def wave(observation):
    return np.sin(9 * observation[..., :1] + 4 * observation[..., 1:2])


def batched_wave(observations):
    return wave(observations)


batched_wave.batched = True


@pytest.mark.parametrize(("name", "seed", "policy"), [("top three", 1, wave), ("ratchet", 2, batched_wave)])
def test_a_policys_value_is_that_over_whole_histories(name, seed, policy):
    site = small_site(seed)

    def choices(step, rung, net_kw):
        return [nearest_move(site, rung, net_kw, wave(np.array([step / 7, rung / 2.3]))[0])]

    result = policy_value(policy, finite(seed, name))
    assert result.interval == (result.value, result.value)
    assert result.value == pytest.approx(-brute_force(site, RULES[name][1], choices))
    assert "exact" in result.notes[0]


def test_its_values_at_any_states_solve_bellmans_equation():
    scenario, options = finite(4, "ratchet", (2, 2, 2)), {"demand_at_end": True, "discrete_actions": 3}
    arrays = tabular(scenario, **options)

    def policy(observations):
        return (wave(observations)[..., 0] * 1.49 + 1).round().astype(int)

    policy.batched = True
    keywords = {"states": arrays.observations, "gamma": 0.9, **options}
    values = np.append(policy_value(policy, scenario, **keywords).value, 0)
    q_values = (arrays.rewards + 0.9 * (arrays.transitions @ values).reshape(-1, 3))[:-1]
    np.testing.assert_allclose(values[:-1], q_values[np.arange(len(q_values)), policy(arrays.observations)], atol=1e-12)
    np.testing.assert_allclose(policy_value(policy, scenario, actions=2, **keywords).value, q_values[:, 2], atol=1e-12)


class Counting:
    """It has a memory, and does not say so."""

    def __init__(self):
        self.calls = itertools.count()

    def __call__(self, observation):
        return [np.sin(next(self.calls) % 7)]


def test_a_value_that_cannot_be_exact_is_sampled_and_says_why():
    scenario = finite(1)
    exact = policy_value(lambda observation: [np.sin(round(7 * observation[0]))], scenario).value
    sampled = policy_value(Counting(), scenario)
    assert "has a memory" in sampled.notes[0]
    assert sampled.interval[0] < exact < sampled.interval[1]
    assert "can be listed" in policy_value(wave, TOP_THREE, 3, days=8, lattice_kw=1).notes[0]


@pytest.mark.parametrize("options", [{}, {"gamma": 0.9, "demand_at_end": True}, {"demand_at_end": True}])
def test_without_its_luck_the_optimums_return_is_its_value(options):
    key = solve(finite(5, "a user's", (2, 2, 2)), **options)
    assert key.measured_value.value == pytest.approx(-key.bill_bounds[0], rel=1e-9)
    assert key.measured_value.standard_error < 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_round_figures_fall_on_the_same_side_in_the_solver_and_the_environment(seed):
    key = solve(on_knife_edges(seed), discrete_actions=(0, 5, 9, 21)[seed % 4])
    assert key.measured_value.value == pytest.approx(-key.bill_bounds[0], rel=1e-9)


def test_regret_by_step_adds_up_to_the_regret():
    benchmark = Benchmark(TOP_THREE, 1000, **SHORT)
    result = benchmark.score(batched_wave)
    expected = -benchmark.policy_value(batched_wave).value - benchmark.optimum.bill_bounds[0]
    assert result.regret_by_step.min() >= 0
    assert result.regret_by_step.sum() == pytest.approx(expected, rel=0.01)
    assert abs(result.regret_by_step.sum() - result.regret) < result.regret_error
    bills = bills_in_a_plain_loop(gym.make(TOP_THREE, **SHORT), wave, benchmark.episodes.seeds[:2])
    np.testing.assert_allclose(result.episode_bills[:2], bills)
    assert 83 * 4 / 30 <= result.demand_bill <= 252 * 4 / 30
    assert benchmark.critic_error(benchmark.key.value, batched_wave).error < 1e-9
    assert len(plots.action_map(batched_wave, benchmark).axes) == 5


@pytest.mark.parametrize(
    ("env_id", "lattice_kw", "days"), [("BatteryDemandChargeDayAhead-v0", 200, 2), ("BatteryDemandChargeSpot-v0", 4, 1)]
)
def test_under_a_market_the_solver_bills_as_the_environment_does(env_id, lattice_kw, days):
    keywords = {"billing": billing.daily_peaks(0.4), "lattice_kw": lattice_kw, "days": days, "step_minutes": 60}
    benchmark = Benchmark(env_id, 24, **keywords)
    optimum = benchmark.optimum
    rollout = optimum.play(benchmark.episodes)
    lower, upper = optimum.bill_bounds
    assert lower == upper == pytest.approx((rollout.bills - optimum.luck(benchmark.episodes, [rollout])[0]).mean())
    assert (benchmark.hindsight().episode_bills <= rollout.bills + 1e-9).all()
    assert 0 < benchmark.score(MPC(benchmark.scenario), diagnose=False).score < 1.05


def test_recorded_days_are_replayed_under_a_rule(site_files):
    rule = billing.top_peaks(2, lambda kw: 5 * kw)
    benchmark = Benchmark(HOME, 2, days=3, step_minutes=60, replay=True, billing=rule, lattice_kw=1)
    result = benchmark.score(benchmark.optimum)
    assert (benchmark.reference, 0 < result.score <= 1) == ("hindsight", True)
    rollout = benchmark.optimum.play(benchmark.episodes)
    daily_kw = np.ceil(rollout.grid_kw.reshape(3, 24, 2).max(axis=1))
    assert result.demand_bill == pytest.approx(5 * np.sort(daily_kw, axis=0)[1:].mean())


def test_the_one_peak_optimum_plays_as_it_would_under_one_peak():
    scenario = Task.of(TOP_THREE, **SHORT).scenario
    one_peak = solve(scenario, billing={"count": 1})
    expected = Episodes(one_peak.scenario, 5, 0, "tuning").play(one_peak).battery_kw
    np.testing.assert_array_equal(
        Episodes(scenario, 5, 0, "tuning").play(OnePeakOptimum(scenario)).battery_kw, expected
    )


def test_a_controller_sees_which_draws_are_free():
    scenario = Task.of(TOP_THREE).scenario
    states = Episodes(scenario, 3, 0, "pilot").play_idle().at(100)
    memories = np.array([[0, 0, 0], [3, 0.5, 0.5], [3, 2, 1.5]])
    seen = running_peaks(scenario)
    assert seen.peaks_kw(states._replace(peaks_kw=memories))[:, 0].tolist() == [1.5, 1, 4.5]
    memories[-1] = 6
    assert seen.stakes(states._replace(peaks_kw=memories)).tolist() == [1, 1, 0]  # no draw reaches the next step


def test_the_rule_never_rounds_its_way_past_its_threshold():
    scenario = Task.of(HOME, days=2, noise_scale=0, billing=billing.daily_peaks(STEPPED), lattice_kw=0.5).scenario
    rollout = Episodes(scenario, 1, 0, "pilot").play(ThresholdRule(scenario, [1.5]))
    assert 1.2 < rollout.grid_kw.max() <= 1.5


def test_what_plans_for_demand_charges_refuses_a_rule():
    from agents.day_ahead_dp import DayAheadDP

    market = Task.of("BatteryDemandChargeDayAhead-v0", days=2, lattice_kw=200).scenario
    for plan in (lambda: Planner(finite(0)), lambda: DayAheadDP(market)):
        with pytest.raises(ValueError, match="billing rule"):
            plan()
