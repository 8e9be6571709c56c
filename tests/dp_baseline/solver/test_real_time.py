import gymnasium as gym
import numpy as np
import pytest
from market_site import path_mip
from real_time_site import SPOT, priced_tree, random_priced_scenario, spot_site
from sites import V0, at_prices_paid, tree_optimum, with_two_charges

from agents import MPC, DayAheadDP, Idle, SelfConsumption, ThresholdRule
from dp_baseline import Benchmark, Resolution, plots, solve
from dp_baseline.episodes import Episodes
from dp_baseline.scoring.statistics import aggregate_savings


def grid(scenario, energy_nodes, peak_nodes):
    return Resolution(energy_nodes=energy_nodes, peak_nodes=peak_nodes, weather_nodes=scenario.process.shape.tolist())


@pytest.mark.parametrize("seed", range(8))
def test_the_scenario_tree_lp_lies_inside_the_bounds_which_hold_for_the_environment(seed):
    scenario = random_priced_scenario(seed)
    scenario = with_two_charges(scenario, seed, "overlapping") if seed == 7 else scenario
    exact = tree_optimum(scenario, priced_tree(scenario))
    for nodes in ((5, 4), (257, 33)):
        optimum = solve(scenario, grid(scenario, *nodes), cache=False)
        lower, upper = optimum.bill_bounds
        assert lower - 1e-6 <= exact <= upper + 1e-6
    assert optimum.relative_gap < 0.01
    result = Benchmark(scenario, 400, optimum=optimum).score(optimum)
    assert (result.episode_bills - result.episode_luck).mean() == pytest.approx(
        exact, abs=0.02 * (result.idle_bill - exact)
    )
    assert result.bill == pytest.approx(exact, abs=4 * result.episode_bills.std() / 20)


def test_luck_averages_exactly_zero_over_the_whole_tree_on_any_grid():
    """The tree has so few paths that a sample holds them all, and each one's chance is in the chains' tables."""
    scenario = random_priced_scenario(1)
    episodes = Episodes(scenario, 3000, 0, "tuning")
    rollout = episodes.play(SelfConsumption(scenario))
    (luck,) = solve(scenario, grid(scenario, 5, 4), cache=False).luck(episodes, [rollout])
    is_high = (rollout.states.weather[:4] > 0).astype(int)
    bands, states = is_high[..., 2], 2 * is_high[..., 3] + is_high[..., 5]
    _, distinct = np.unique(np.vstack([bands, states]), axis=1, return_index=True)
    load_moves, price_moves = np.array(scenario.chain.moves[0]), np.array(scenario.market.real_time.moves)
    chances = load_moves[bands[0], bands[1]] * load_moves[bands[1], bands[2]]
    chances = (chances * price_moves[0, states[0], states[1]] * price_moves[1, states[2], states[3]])[distinct]
    assert chances.sum() == pytest.approx(1)
    assert abs(chances @ luck[distinct]) < 1e-10 < luck.std()


@pytest.fixture(scope="module")
def benchmark():
    scenario = spot_site()
    return Benchmark(scenario, 60, optimum=solve(scenario, grid(scenario, 33, 17)))


@pytest.mark.parametrize("make", [SelfConsumption, MPC])
def test_the_interval_without_luck_covers_the_true_score_and_is_narrow_near_the_optimum(benchmark, make):
    """Each run has a quarter as many days as the protocol's. Self-consumption ignores the spikes."""
    scenario, optimum, runs, count = benchmark.scenario, benchmark.optimum, 200, 750
    episodes = Episodes(scenario, 20_000, 0, "tuning")
    rollouts = [episodes.play(each) for each in (Idle(scenario), make(scenario), optimum)]
    raw = np.array([each.bills for each in rollouts])
    luck = optimum.luck(episodes, rollouts)
    assert (np.abs(luck.mean(axis=1)) < 3.5 * luck.std(axis=1) / np.sqrt(20_000)).all()

    def intervals(bills):
        savings = (bills[0] - bills[1:])[:, np.random.default_rng(0).integers(20_000, size=(runs, count))]
        return np.array([aggregate_savings(own[None], best)[1] for own, best in zip(*savings, strict=True)])

    idle, own, best = (raw - luck).mean(axis=1)
    narrow, wide = intervals(raw - luck), intervals(raw)
    truth = (idle - own) / (idle - best)
    assert 0.9 <= ((narrow[:, 0] < truth) & (truth < narrow[:, 1])).mean() <= 0.99
    if make is MPC:
        assert np.ptp(narrow, axis=1).mean() < np.ptp(wide, axis=1).mean() / 2


def test_the_opponents_keep_their_order_and_the_plots_work(benchmark):
    scenario = benchmark.scenario
    idle, rule, mpc = (benchmark.score(make(scenario)) for make in (Idle, ThresholdRule.tuned, MPC))
    assert (idle.score, benchmark.score(benchmark.optimum).score) == (0, 1)
    assert 0.5 < min(rule.score, mpc.score) <= max(rule.score, mpc.score) < 1 < benchmark.hindsight().score
    assert benchmark.aggregate([mpc, mpc])[0] == pytest.approx(mpc.score)
    steady_regret = (1 - mpc.score) * (
        idle.bill - idle.episode_luck.mean() + benchmark.optimum.value(gym.make(V0, scenario=scenario).reset(seed=0)[0])
    )
    assert mpc.regret_by_step.sum() == pytest.approx(steady_regret, rel=0.35)
    assert len(plots.action_map(MPC(scenario), benchmark, step=17).axes) == 5


def test_hindsight_knows_each_episodes_own_prices():
    episodes = Episodes(spot_site(1), 4, 0, "scoring")
    idle = episodes.play_idle()
    for k, bill in enumerate(episodes.play_hindsight().bills):
        trace = idle.trace(k)
        assert bill == pytest.approx(
            path_mip(at_prices_paid(episodes.scenario, trace), trace["grid_kw"], trace["solar_kw"]), abs=1e-4
        )


def test_with_day_ahead_prices_too_a_battery_alone_comes_near_its_reference():
    scenario = spot_site(alone=True, day_ahead=True)
    benchmark = Benchmark(scenario, 12)
    assert benchmark.optimum.relative_gap < 0.02
    assert benchmark.score(DayAheadDP(scenario), diagnose=False).score == pytest.approx(1, abs=0.02)


@pytest.mark.full_size
def test_the_spot_tasks_bounds_are_within_half_a_per_cent():
    assert solve(SPOT).relative_gap < 0.005


def test_a_run_with_few_spikes_flags_no_honest_policy_and_foresight_is_still_flagged():
    calm = Benchmark(spot_site(1), 40)
    result = calm.score(MPC(calm.scenario), diagnose=False)
    assert (result.regret < -0.1, result.flagged) == (True, False)
    usual = Benchmark(spot_site(1), 400)
    assert usual.against.why_impossible(usual.hindsight())
