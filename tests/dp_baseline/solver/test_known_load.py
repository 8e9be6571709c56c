"""Where the load is known the best plan is a policy, so the optimal policy has nothing to hide behind."""

import gymnasium as gym
import numba
import numpy as np
import pytest
from scipy.optimize import linprog
from sites import LAYOUTS, V0, Foresight, idle_net_load_kw, path_optimum, random_scenario, with_two_charges

from agents import MPC
from batt_env import Chain, Scenario, load_scenario
from dp_baseline import Benchmark, Resolution, solve
from dp_baseline.solver.kernels.ridges import Blend, lowest_mixture

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@numba.njit
def from_python(blend, rows, shares, position):
    return lowest_mixture(blend, rows, shares, position)


def known_day(seed):
    """With one charge or two, and as a Gaussian without noise or as a chain of one state."""
    scenario = random_scenario(seed, 24, stochastic=False)
    if seed % 2:
        scenario = with_two_charges(scenario, seed, LAYOUTS[seed // 2 % 4])
    if seed % 4 < 2 and seed % 8 != 1:
        return scenario
    load_kw, solar_kw = (np.reshape(each.mean_kw, (1, 24, 1, 1)).tolist() for each in (scenario.load, scenario.solar))
    stays = {"moves": [[[1.0]]], "level_moves": [[[1.0]]], "first_level_moves": [[1.0]]}
    chain = Chain(week=(0,) * 7, load_kw=load_kw, solar_kw=solar_kw, day_parts=((0, 0),), start=(0, 0, 0), **stays)
    start = scenario.start.replace(weather=None)
    return Scenario(step_hours=1.0, battery=scenario.battery, tariff=scenario.tariff, chain=chain, start=start)


def best_plan(benchmark):
    """Of the first episode, as a policy that reads only the clock."""
    scenario = benchmark.scenario
    shares = scenario.battery.share_of_rating(benchmark.hindsight().first_episode["battery_kw"])
    return lambda observation: shares[round(observation[0] * scenario.steps)]


# On the last six, a search within single cells paid two to thirty gaps above the upper bound.
@pytest.mark.parametrize("seed", [*range(8), 21, 56, 65, 74, 85, 91])
def test_the_policy_earns_its_upper_bound_and_the_best_plan_is_not_flagged(seed):
    scenario = known_day(seed)
    benchmark = Benchmark(scenario, 2, optimum=solve(scenario, cache=False))
    exact = path_optimum(scenario, idle_net_load_kw(scenario))
    savings = benchmark.idle_bills[0] - exact
    assert exact - 1e-6 < benchmark.reference_bills[0] < benchmark.optimum.bill_bounds[1] + 2e-5 * savings
    result = benchmark.score(best_plan(benchmark), diagnose=False)
    assert (result.bill, result.flagged) == (pytest.approx(exact, abs=1e-5), False)


def test_the_shipped_deterministic_day_is_within_its_bounds():
    benchmark = Benchmark("BatteryDemandChargeDeterministic-v0", 2)
    lower, upper = benchmark.optimum.bill_bounds
    assert lower - 1e-6 < benchmark.reference_bills[0] < upper + 1e-6
    assert not benchmark.score(MPC(benchmark.scenario)).flagged


@pytest.mark.parametrize("seed", [21, 85])
def test_a_little_noise_leaves_the_policy_at_its_bound(seed):
    scenario = known_day(seed).changed(weather={"B": [[1e-4]]})
    resolution = Resolution(energy_nodes=513, peak_nodes=33, weather_nodes=(3,))
    benchmark = Benchmark(scenario, 100, optimum=solve(scenario, resolution, cache=False))
    savings = (benchmark.idle_bills - benchmark.reference_bills).mean()
    assert benchmark.reference_bills.mean() < benchmark.optimum.bill_bounds[1] + 2e-4 * savings


def test_the_value_is_that_of_the_chosen_action():
    scenario = known_day(21)
    optimum, env = solve(scenario, "coarse"), gym.make(V0, scenario=scenario)
    observation, _ = env.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-1, 1, (scenario.steps, 1)):
        value = optimum.value(observation)
        assert optimum.q_value(observation, optimum.predict(observation)[0]) == pytest.approx(value, abs=1e-6)
        tried = np.linspace(-1, 1, 201)
        assert optimum.q_value(np.tile(observation, (201, 1)), tried).max() < value + 1e-3
        observation = env.step(action)[0]


def test_the_flag_allows_for_a_policy_above_its_bound():
    """Its tables keep three energy nodes of the 1025 that the bounds have."""
    scenario = known_day(0)
    resolution = Resolution(energy_nodes=1025, peak_nodes=65, weather_nodes=(1,), policy_stride=512)
    benchmark = Benchmark(scenario, 5, optimum=solve(scenario, resolution))
    result = benchmark.score(best_plan(benchmark), diagnose=False)
    assert result.score > 1.002 + benchmark.optimum.relative_gap
    assert not result.flagged


def test_a_look_ahead_is_still_flagged_where_the_load_is_nearly_known():
    day = load_scenario("phoenix_day_solar_only")
    scenario = day.changed(weather={"B": (0.3 * np.array(day.weather.B)).tolist()})
    with pytest.warns(UserWarning, match="above the optimum"):
        assert Benchmark(scenario, 100, wrappers=[Foresight]).score(lambda observation: 0.0, diagnose=False).flagged


@pytest.mark.parametrize("seed", range(20))
def test_the_lowest_mixture_of_three_rows_is_the_lps(seed):
    rng, nodes = np.random.default_rng(seed), 9
    table = np.sort(rng.integers(-6, 2, (3, nodes))).cumsum(axis=1).astype(np.float32)  # with ties among the rises
    shares = rng.dirichlet(np.ones(3)) * (np.arange(3) != seed % 5)
    shares /= shares.sum()
    position = [0.0, nodes - 1.0, rng.uniform(0, nodes - 1)][min(seed % 7, 2)]
    sums = np.vstack([np.eye(3).repeat(nodes, axis=1), np.tile(np.arange(nodes), 3)])
    exact = linprog(table.ravel(), A_eq=sums, b_eq=[*shares, position]).fun
    blend = Blend(table[None], np.zeros(1, int), np.ones(1))
    assert from_python(blend, (0, 1, 2), tuple(shares), position) == pytest.approx(exact, abs=1e-7)
