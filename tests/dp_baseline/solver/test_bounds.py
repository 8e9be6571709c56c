"""The solver against optima that other methods found."""

import itertools
import warnings

import gymnasium as gym
import numpy as np
import pytest
from scipy import sparse
from sites import (
    V0,
    chain_paths,
    demand_cost,
    idle_net_load_kw,
    path_optimum,
    random_chain_scenario,
    random_scenario,
    tree_optimum,
)

from batt_env import Battery, DemandCharge, Profile, Start, Tier, load_scenario
from batt_env.simulation.observation import Observer
from dp_baseline import Benchmark, Resolution, solve
from dp_baseline.solver.episode_tables import EpisodeTables
from dp_baseline.solver.grid import Grid
from dp_baseline.solver.lower_bound import lower_bill
from dp_baseline.solver.pilot import estimate_idle_bill
from dp_baseline.solver.recursion import Tables

LP_ROUNDING = 1e-7
V0_SAVINGS = 2.0373 - 1.1143


@pytest.mark.parametrize("seed", range(30))
def test_the_lp_of_a_deterministic_day_lies_inside_tight_bounds(seed):
    scenario = random_scenario(seed, steps=24, charges=min(seed % 8, 1), stochastic=False)
    optimum = solve(scenario, Resolution(energy_nodes=1025, peak_nodes=65, weather_nodes=(1,)), cache=False)
    exact, (lower, upper) = path_optimum(scenario, idle_net_load_kw(scenario)), optimum.bill_bounds
    assert lower - LP_ROUNDING <= exact <= upper + LP_ROUNDING
    assert optimum.relative_gap < 0.005
    benchmark = Benchmark(scenario, 1, optimum=optimum)
    assert -LP_ROUNDING <= benchmark.reference_bills[0] - exact < 0.01 * (benchmark.idle_bills[0] - exact)


def full_tree(weather, steps):
    nodes, frontier = [], [(None, weather.start_node, 1.0)]
    for step in range(steps):
        parents, frontier = frontier, []
        for parent, node, chance in parents:
            nodes.append((parent, step, chance, weather.net_load_kw[step, node]))
            frontier += [(len(nodes) - 1, k, chance * p) for k, p in enumerate(weather.transition[node]) if p > 0]
    return nodes


@pytest.mark.parametrize("seed", range(40))
def test_the_scenario_tree_lp_lies_inside_the_bounds_of_any_grid(seed):
    scenario, exact = random_scenario(seed, steps=5), None
    for energy_nodes, peak_nodes in ((2, 3), (7, 6), (33, 17), (513, 65)):
        resolution = Resolution(energy_nodes=energy_nodes, peak_nodes=peak_nodes, weather_nodes=(3,))
        optimum = solve(scenario, resolution, cache=False)
        exact = exact or tree_optimum(scenario, full_tree(optimum.weather_grid, 5))
        lower, upper = optimum.bill_bounds
        assert lower - LP_ROUNDING <= exact <= upper + LP_ROUNDING
    assert upper - lower < 0.003


@pytest.mark.parametrize("seed", range(16))
def test_on_a_chain_the_bounds_hold_for_the_tree_lp_and_the_environment_itself(seed):
    scenario = random_chain_scenario(seed, steps=5)
    exact = tree_optimum(scenario, chain_paths(scenario)[0])
    for energy_nodes, peak_nodes in ((2, 3), (9, 7), (513, 129)):
        resolution = Resolution(energy_nodes=energy_nodes, peak_nodes=peak_nodes, weather_nodes=(2, 2, 2))
        optimum = solve(scenario, resolution, cache=False)
        lower, upper = optimum.bill_bounds
        assert lower - LP_ROUNDING <= exact <= upper + LP_ROUNDING
    assert upper - lower < 0.003
    # The idle bill's own mean is known, so the savings give a far tighter check than the bills would.
    benchmark = Benchmark(scenario, 20_000, optimum=optimum)
    stuck = scenario.changed(battery={"max_charge_kw": 1e-12, "max_discharge_kw": 1e-12})
    savings = benchmark.idle_bills - benchmark.reference_bills
    error = 4 * savings.std() / np.sqrt(len(savings)) + upper - lower + 1e-6
    assert savings.mean() == pytest.approx(tree_optimum(stuck, chain_paths(stuck)[0]) - exact, abs=error)


def test_a_chain_takes_no_other_weather_nodes():
    with pytest.raises(ValueError, match=r"weather_nodes must be \(2, 2, 2\)"):
        solve(random_chain_scenario(0), Resolution(energy_nodes=9, peak_nodes=9, weather_nodes=(3, 3, 3)))
    with pytest.raises(ValueError, match="must be odd"):
        solve(random_scenario(0), Resolution(energy_nodes=9, peak_nodes=9, weather_nodes=(4,)))


@pytest.mark.parametrize("seed", range(5))
def test_negative_prices_without_losses_are_solved(seed):
    scenario = random_scenario(seed, stochastic=False)
    prices = np.array(scenario.tariff.import_price_per_kwh) - 0.15
    scenario = scenario.changed(
        battery={"charge_efficiency": 1, "discharge_efficiency": 1},
        tariff={"import_price_per_kwh": prices, "export_price_per_kwh": prices - 0.02 * seed},
    )
    lower, upper = solve(scenario, "coarse").bill_bounds
    assert (
        lower - LP_ROUNDING <= path_optimum(scenario, idle_net_load_kw(scenario)) <= upper + LP_ROUNDING < lower + 0.01
    )


@pytest.mark.parametrize("seed", range(6))
def test_quantecon_agrees_on_a_finite_problem(seed):
    """Limits and loads are even numbers and two steps are on-peak, so whole-number actions lose nothing."""
    markov = pytest.importorskip("quantecon.markov")
    rng, steps, levels, energies = np.random.default_rng(seed), 5, 13, 7
    charge = DemandCharge(
        active=(rng.permutation(steps) < 2).tolist(), tiers=[Tier(price_per_kw=0.2), Tier(from_kw=4, price_per_kw=0.5)]
    )
    scenario = random_scenario(seed, steps).changed(
        step_hours=1.0,
        battery=Battery(capacity_kwh=6, max_charge_kw=4, max_discharge_kw=4),
        tariff={"demand_charges": [charge]},
        start=Start(energy_kwh=2, peak_kw=2),
    )
    weather = scenario.process.finite_chain((3,))
    weather.net_load_kw = 2.0 * rng.integers(-1, 5, (steps, 3))
    shape = (steps + 1, 3, levels, energies)
    pairs, rewards, chances = [], [], sparse.dok_array((9 * np.prod(shape), np.prod(shape)))
    for state, (t, w, peak, energy) in enumerate(np.ndindex(shape)):
        for power in range(max(-4, -energy), min(4, 6 - energy) + 1) if t < steps else [0]:
            reward, followers = 0, {state: 1.0}
            if t < steps:
                drawn = int(weather.net_load_kw[t, w]) + power
                new_peak = max(peak, drawn) if charge.active[t] else peak
                price = (scenario.tariff.import_price_per_kwh if drawn > 0 else scenario.tariff.export_price_per_kwh)[t]
                reward = -price * drawn - demand_cost(charge, new_peak) + demand_cost(charge, peak)
                following = np.ravel_multi_index((t + 1, range(3), new_peak, energy + power), shape)
                followers = dict(zip(following, weather.transition[w], strict=True))
            for follower, chance in followers.items():
                chances[len(pairs), follower] = chance
            pairs.append((state, power + 4))
            rewards.append(reward)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns that beta = 1 rules out infinite horizons
        problem = markov.DiscreteDP(rewards, sparse.csr_matrix(chances)[: len(pairs)], 1, *np.transpose(pairs))
    peer = -markov.backward_induction(problem, steps)[0][0].reshape(shape)[0]
    grid = Grid(scenario, weather, np.arange(float(levels)), energies)
    paid_since_the_start = charge.cost(grid.peaks_kw) - demand_cost(charge, scenario.start.peak_kw)
    ours = Tables(grid, 2**30, 1).solve() - paid_since_the_start[:, None]
    np.testing.assert_allclose(ours[:, ::2, ::2], peer[:, ::2, ::2], atol=1e-12)
    assert lower_bill(grid, 1) <= peer[weather.start_node, 2, 2] + 1e-12


def test_the_default_bounds_are_within_a_quarter_per_cent(v0_optimum):
    for optimum in (v0_optimum, solve("BatteryDemandChargeSolarOnly-v0")):
        lower, upper = optimum.bill_bounds
        assert 0 < upper - lower < 0.0025 * V0_SAVINGS
        assert lower <= 1.1145  # an independent prototype's upper bound
        assert upper >= 1.1142  # and its lower one


@pytest.mark.long
def test_the_fine_bounds_are_within_a_twentieth_per_cent():
    lower, upper = solve("BatteryDemandChargeSolarOnly-v0", "fine", cache=False).bill_bounds
    assert 0 < upper - lower < 0.0005 * V0_SAVINGS


@pytest.mark.long
def test_a_tolerance_of_a_hundredth_per_cent_is_reached_in_the_default_memory():
    with warnings.catch_warnings(action="error"):
        assert solve("BatteryDemandChargeSolarOnly-v0", tolerance=1e-4, cache=False).relative_gap <= 1e-4


@pytest.mark.long
@pytest.mark.parametrize("name", ["phoenix_day_solar_only", "phoenix_day", "phoenix_month", "phoenix_store"])
def test_twice_the_weather_nodes_move_the_bill_by_less_than_a_thousandth_of_the_savings(name):
    """By the upper bound: on a grid this small the lower one is too loose to tell."""
    scenario = load_scenario(name)
    usual = Resolution.preset(scenario).replace(energy_nodes=17, peak_nodes=17, policy_stride=1)
    grid = solve(scenario, usual, cache=False)._tables.grid
    finer = Grid(
        scenario, scenario.process.finite_chain([max(2 * n - 1, 3) for n in usual.weather_nodes]), grid.peaks, 17
    )
    bill, finer_bill = (EpisodeTables(each, 0, 2).solve() for each in (grid, finer))
    assert abs(bill - finer_bill) < 0.001 * (estimate_idle_bill(scenario) - bill)


def test_a_step_of_the_weather_chain_has_a_gaussians_moments_and_tail():
    scenario = random_scenario(0).changed(weather={"A": [[0.9]], "B": [[0.1]]}, start={"weather": [0.0]})
    scenario = scenario.changed(solar={"mean_kw": [2.0] * 12, "std_kw": [1.0] * 12})
    weather = scenario.process.finite_chain((19,))
    path = (weather.net_load_kw[0] - weather.net_load_kw[0, 9]) / 0.1
    for node in range(6, 13):
        moments = [weather.transition[node] @ (path - 0.9 * path[node]) ** k for k in (0, 1, 2, 3, 4, 6)]
        np.testing.assert_allclose(moments[:3], [1, 0, 1], atol=1e-10)
        np.testing.assert_allclose(moments[3:], [0, 3, 15], rtol=0.01, atol=0.01)


@pytest.mark.parametrize("persistence", [-0.9, 0, 0.5, 0.97, 0.999, 0.999999])
@pytest.mark.parametrize("count", [3, 9, 19, 101])
def test_any_weather_grid_is_a_chain_that_keeps_the_mean(persistence, count):
    scenario = random_scenario(0).changed(weather={"A": [[persistence]]})
    with warnings.catch_warnings(action="error"):
        chances = scenario.process.finite_chain((count,)).transition
    nodes = np.arange(count) - count // 2
    assert chances.min() >= 0
    np.testing.assert_allclose(chances.sum(axis=1), 1, atol=1e-12)
    np.testing.assert_allclose(chances @ nodes, persistence * nodes, atol=1e-9)


def test_the_simulated_bill_agrees_with_the_bounds(v0_optimum):
    bills, (lower, upper) = Benchmark(V0, 30_000, optimum=v0_optimum).reference_bills, v0_optimum.bill_bounds
    error = 3 * bills.std() / np.sqrt(len(bills))
    assert lower - error <= bills.mean() <= upper + error


def test_the_weather_chain_keeps_the_solar_mean_and_variance():
    scenario = load_scenario("phoenix_day").changed(start={"weather": [-1.0, 0.5, 1.0]})
    weather, a, b = (
        scenario.process.finite_chain((15, 3, 3)),
        np.array(scenario.weather.A),
        np.array(scenario.weather.B),
    )
    chances, mean, covariance = np.eye(weather.size)[weather.start_node], scenario.start_weather, np.zeros((3, 3))
    for _ in range(34):
        chances, mean, covariance = chances @ weather.transition, a @ mean, a @ covariance @ a.T + b @ b.T
    expected_kw = scenario.load.mean_kw[34] - scenario.solar.mean_kw[34] - scenario.solar.std_kw[34] * mean[0]
    assert chances @ weather.net_load_kw[34] == pytest.approx(expected_kw, abs=1e-3)
    variance = chances @ (weather.net_load_kw[34] - expected_kw) ** 2
    assert variance == pytest.approx(scenario.solar.std_kw[34] ** 2 * covariance[0, 0], rel=0.03)


def test_a_tolerance_refines_until_it_is_met_or_says_how_far_it_got():
    assert solve("phoenix_day_solar_only", "coarse").relative_gap > 0.001
    assert solve("phoenix_day_solar_only", "coarse", tolerance=0.001).relative_gap <= 0.001
    with pytest.warns(RuntimeWarning, match="of the savings apart, not 1e-07: memory_gb=0.05"):
        solve("phoenix_day_solar_only", "coarse", tolerance=1e-7, memory_gb=0.05)


def scaled(scenario, battery=1.0, site=1.0, capacity=1.0):
    def grown(profile):
        return {
            name: np.multiply(value, site).tolist() for name, value in profile if "kw" in name and value is not None
        }

    ratings = {"capacity_kwh": 8 * battery * capacity, "max_charge_kw": 4 * battery, "max_discharge_kw": 4 * battery}
    return scenario.changed(battery=ratings, load=grown(scenario.load), solar=grown(scenario.solar))


def test_scaling_everything_scales_the_bounds():
    scenario = load_scenario("phoenix_day_solar_only")
    np.testing.assert_allclose(
        solve(scaled(scenario, 100, 100)).bill_bounds, np.multiply(100, solve(scenario).bill_bounds), rtol=1e-5
    )


@pytest.mark.parametrize("change", [{"battery": 100}, {"site": 100}, {"capacity": 100}, None])
def test_lopsided_sites_solve_as_well(change):
    scenario = load_scenario("phoenix_day_solar_only")
    scenario = scaled(scenario, **change) if change else scenario.replace(solar=Profile(mean_kw=[0] * 48))
    optimum = solve(scenario, cache=False)
    benchmark = Benchmark(scenario, 300, optimum=optimum)
    savings = (benchmark.idle_bills - benchmark.reference_bills).mean()
    assert np.diff(optimum.bill_bounds)[0] < 0.0025 * savings
    assert 1 - 1e-6 < benchmark.hindsight().score < 1.05


@pytest.mark.filterwarnings("ignore:.*unless you made it up")
def test_states_beyond_the_grid_get_feasible_sensible_actions(v0_optimum):
    env, scenario = gym.make(V0), v0_optimum.scenario
    observer, names = Observer(scenario), env.unwrapped.observation_names
    env.observation_space.seed(0)
    observations = np.array([env.observation_space.sample() for _ in range(2000)])
    power_kw, states = 4 * v0_optimum.predict(observations)[0].ravel(), observer.decode(observations)
    lowest_kw, highest_kw = scenario.battery.power_limits_kw(states.energy_kwh, 0.5)
    assert ((lowest_kw - 1e-5 <= power_kw) & (power_kw <= highest_kw + 1e-5)).all()
    for peak, weather in itertools.product((0, 500), (-50, 50)):
        last_on_peak = np.zeros(len(names))
        columns = [names.index(name) for name in ("time", "energy", "load", "peak", "weather_solar")]
        last_on_peak[columns] = 40 / 48, 0.2, 0.8, peak, weather
        assert 4 * v0_optimum.predict(last_on_peak)[0][0] == pytest.approx(-1.6 / 0.46, abs=1e-4)  # sell it all


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"tariff": {"export_price_per_kwh": 1.0}}, "export price is above"),
        (
            {
                "tariff": {
                    "demand_charges": [
                        {"active": [True] * 48, "tiers": [{"price_per_kw": 2}, {"from_kw": 3, "price_per_kw": 1}]}
                    ]
                }
            },
            "tiers.*fall",
        ),
    ],
)
def test_a_scenario_that_is_not_convex_is_refused(changes, cause):
    with pytest.raises(ValueError, match=f"not convex.*{cause}"):
        solve(load_scenario("phoenix_day").changed(**changes))
