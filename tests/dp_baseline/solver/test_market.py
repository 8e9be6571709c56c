import gymnasium as gym
import numpy as np
import pytest
from market_site import DAY_AHEAD, invented_prices, market_site, path_mip
from sites import V0, at_prices_paid, bills_in_a_plain_loop, play

from agents import MPC, DayAheadDP, Idle, PriceRule, ThresholdRule, aids
from dp_baseline import Benchmark, Resolution, plots, solve
from dp_baseline.episodes import Episodes
from dp_baseline.planner import Planner

GRID = Resolution(energy_nodes=33, peak_nodes=25, weather_nodes=(1, 3, 9))


@pytest.fixture(scope="module")
def benchmark():
    scenario = market_site()
    return Benchmark(scenario, 96, optimum=solve(scenario, GRID))


def test_a_months_reference_is_the_optimum_of_its_prices_as_a_fixed_tariff(benchmark):
    env = gym.make(V0, scenario=benchmark.scenario)
    idle = play(env, lambda observation: [0.0], 3)
    observation = idle["observations"][0]
    lower, upper = solve(at_prices_paid(benchmark.scenario, idle), "coarse").bill_bounds
    optimum = benchmark.optimum
    assert lower < -optimum.value(observation) < upper + 0.02 * (idle["bill"][-1] - upper)
    best = optimum.predict(observation)[0]
    assert optimum.q_value(observation, best) == pytest.approx(optimum.value(observation), abs=1e-4)
    assert optimum.q_value(observation, [1.0]) < optimum.value(observation)


def test_the_reference_pays_the_same_in_a_plain_loop_and_about_what_its_bounds_say(benchmark):
    env = gym.make(V0, scenario=benchmark.scenario)
    bills = bills_in_a_plain_loop(env, lambda seen: benchmark.optimum.predict(seen)[0], benchmark.episodes.seeds[23:26])
    np.testing.assert_allclose(bills, benchmark.reference_bills[23:26], atol=1e-5)
    lower, upper = benchmark.optimum.bill_bounds
    noise = 3 * benchmark.reference_bills.reshape(4, 24).std(axis=0, ddof=1).mean() / np.sqrt(96)
    assert lower - noise < benchmark.reference_bills.mean() < upper + noise
    assert "knows each month's day-ahead prices" in benchmark.score(benchmark.optimum).notes[0]


def test_hindsight_under_a_market_is_the_mixed_integer_programs():
    episodes = Episodes(market_site(1), 4, 0, "scoring")
    idle = episodes.play_idle()
    for k, bill in enumerate(episodes.play_hindsight().bills):
        trace = idle.trace(k)
        fixed = at_prices_paid(episodes.scenario, trace)
        assert bill == pytest.approx(path_mip(fixed, trace["grid_kw"], trace["solar_kw"]), abs=1e-4)


def test_the_opponents_keep_their_order_and_their_regret_adds_up(benchmark):
    scenario = benchmark.scenario
    rule, mpc, published = (
        benchmark.score(each) for each in (ThresholdRule.tuned(scenario), MPC(scenario), DayAheadDP(scenario, GRID))
    )
    assert 0.5 < min(rule.score, mpc.score) <= max(rule.score, mpc.score) < published.score
    assert published.score == pytest.approx(1, abs=0.02)
    assert abs(rule.regret_by_step.sum() - rule.regret) < min(rule.regret_error, 0.5 * rule.regret)
    assert (rule.currency, str(rule).count("EUR"), published.flagged) == ("EUR", 3, False)


@pytest.mark.parametrize(
    "make", [MPC, lambda scenario: PriceRule(scenario, [3.0]), lambda each: DayAheadDP(each, GRID)]
)
def test_no_opponent_acts_on_a_price_before_it_is_published(make):
    prices = invented_prices(3)
    both = [
        Episodes(market_site(), 1, 0, "scoring", prices=each)
        for each in (prices, prices.where(prices.index < "2021-01-06", 0.5 - prices))
    ]
    first, second = (each.play(make(each.scenario)).battery_kw[:, 0] for each in both)
    assert np.flatnonzero(first != second)[0] >= 37


def test_more_episodes_in_the_same_months_give_no_interval_until_there_are_ten_months():
    def interval(days):
        benchmark = Benchmark(market_site(1), 40, prices=invented_prices(days))
        return benchmark.against.units.count, benchmark.score(MPC(benchmark.scenario), diagnose=False).score_interval

    (few, none), (enough, some) = interval(11), interval(12)
    assert (few, enough) == (9, 10)
    assert np.isnan(none).all()
    assert some[0] < some[1]


def test_the_interval_is_as_wide_as_the_months_differ(benchmark):
    """Here each month has one score in all its episodes, so episodes as units would make it half as wide."""
    by_month = np.random.default_rng(0).uniform(0, 1, 24)
    savings = benchmark.idle_bills - benchmark.reference_bills
    bills = benchmark.idle_bills - np.tile(by_month, 4) * savings
    score, (low, high) = benchmark._aggregate(benchmark.against.savings([bills], [None]))
    weights = savings.reshape(4, 24).sum(axis=0) / savings.sum()
    assert high - low == pytest.approx(2 * 1.96 * np.linalg.norm(weights * (by_month - score)), rel=0.15)


def test_the_plots_and_a_policy_under_aids_work(benchmark):
    steered = benchmark.with_wrappers([aids.refund_idle_cost, aids.shape_reward, aids.steer_rule])
    result = steered.score(lambda observation: np.zeros(3))
    figures = [
        plots.regret_by_time_of_day(benchmark.scenario, {"steered": result}),
        plots.action_map(MPC(benchmark.scenario), benchmark, step=17),
        plots.critic_against_optimum(benchmark.optimum.value, Idle(benchmark.scenario), benchmark),
    ]
    assert all(any("EUR" in axes.get_ylabel() for axes in figure.axes) for figure in figures)
    exact, learned = figures[2].axes[0].lines[0].get_data()
    np.testing.assert_allclose(learned, exact, atol=1e-4)


def test_what_would_be_wrong_or_endless_is_refused(benchmark):
    observations, _ = gym.make_vec(V0, 2, scenario=benchmark.scenario).reset(seed=0)
    with pytest.raises(ValueError, match="one month of prices at a time"):
        benchmark.optimum.predict(observations)
    observations[0, -5] += 0.1
    with pytest.raises(ValueError, match="fit 0 of this scenario's months"):
        benchmark.optimum.value(observations[0])
    with pytest.raises(ValueError, match="follow a market"):
        Planner(benchmark.scenario)


@pytest.mark.long
def test_on_the_shipped_task_published_prices_are_worth_nearly_all_of_the_months():
    benchmark = Benchmark(DAY_AHEAD, 4)
    published, mpc = (benchmark.score(make(benchmark.scenario), diagnose=False) for make in (DayAheadDP, MPC))
    assert benchmark.optimum.relative_gap < 0.005
    assert mpc.score < published.score == pytest.approx(1, abs=0.02)
