"""Two running peaks, against linear programs that know nothing of the grid."""

import gymnasium as gym
import numpy as np
import pytest
from sites import (
    LAYOUTS,
    V0,
    chain_paths,
    idle_net_load_kw,
    path_optimum,
    play,
    random_chain_scenario,
    random_scenario,
    tree_optimum,
    wild_policy,
    with_two_charges,
    with_windows,
)

from agents import Idle, ThresholdRule
from batt_env import DemandCharge, Profile, Start, Tier, load_scenario
from dp_baseline import Benchmark, Resolution, plots, solve

LP_ROUNDING = 1e-7
every_layout = pytest.mark.parametrize("layout", LAYOUTS)


def sometimes_worn(scenario, seed):
    return scenario.changed(battery={"wear_cost_per_kwh": 0.03 * (seed % 3 == 2)})


def day_with_all_hours_charge(name):
    scenario = load_scenario(name)
    all_hours = DemandCharge(name="all hours", active=[True] * 48, tiers=[Tier(price_per_kw=0.18)])
    return scenario.changed(tariff={"demand_charges": [*scenario.tariff.demand_charges, all_hours]})


@every_layout
@pytest.mark.parametrize("seed", range(4))
def test_the_lp_of_a_deterministic_day_lies_inside_tight_bounds(seed, layout):
    scenario = sometimes_worn(with_two_charges(random_scenario(seed, 24, stochastic=False), seed, layout), seed)
    optimum = solve(scenario, Resolution(energy_nodes=513, peak_nodes=49, weather_nodes=(1,)), cache=False)
    exact, (lower, upper) = path_optimum(scenario, idle_net_load_kw(scenario)), optimum.bill_bounds
    assert lower - LP_ROUNDING <= exact <= upper + LP_ROUNDING
    assert optimum.relative_gap < 0.005
    benchmark = Benchmark(scenario, 1, optimum=optimum)
    assert -LP_ROUNDING <= benchmark.reference_bills[0] - exact < 0.01 * (benchmark.idle_bills[0] - exact)


@every_layout
@pytest.mark.parametrize("seed", range(6))
def test_the_scenario_tree_lp_lies_inside_the_bounds_of_any_grid(seed, layout):
    scenario = sometimes_worn(with_two_charges(random_chain_scenario(seed, steps=5), seed, layout), seed)
    exact = tree_optimum(scenario, chain_paths(scenario)[0])
    for energy_nodes, peak_nodes in ((2, 3), (7, 6), (17, 12), (129, 41)):
        resolution = Resolution(energy_nodes=energy_nodes, peak_nodes=peak_nodes, weather_nodes=(2, 2, 2))
        lower, upper = solve(scenario, resolution, cache=False).bill_bounds
        assert lower - LP_ROUNDING <= exact <= upper + LP_ROUNDING
    assert upper - lower < 0.01


@pytest.mark.parametrize("seed", range(12))
def test_the_tree_lp_lies_inside_the_bounds_wherever_the_charges_begin_and_end(seed):
    scenario = with_windows(random_chain_scenario(seed, steps=5), seed, 2)
    exact = tree_optimum(scenario, chain_paths(scenario)[0])
    small = [Resolution(energy_nodes=count, peak_nodes=5, weather_nodes=(2, 2, 2)) for count in (2, 17, 70)]
    for resolution in (*small, "coarse", "default"):
        lower, upper = solve(scenario, resolution, cache=False).bill_bounds
        assert lower - LP_ROUNDING <= exact <= upper + LP_ROUNDING
    assert upper - lower < 0.01


@pytest.mark.parametrize("resolution", ["coarse", "default"])
@pytest.mark.parametrize("seed", range(3))
def test_the_lp_of_the_shipped_day_lies_inside_the_bounds_wherever_the_charges_end(seed, resolution):
    scenario = with_windows(load_scenario("phoenix_day_deterministic"), seed, 2)
    lower, upper = solve(scenario, resolution, cache=False).bill_bounds
    assert lower - LP_ROUNDING <= path_optimum(scenario, idle_net_load_kw(scenario)) <= upper + LP_ROUNDING


@pytest.mark.long
def test_a_day_whose_two_charges_end_before_midnight_is_scored_as_ae09680_scored_it():
    hours = {"a": (range(10, 36), 0.4), "b": (range(30, 46), 0.25)}
    charges = [
        DemandCharge(name=name, active=[step in steps for step in range(48)], tiers=[Tier(price_per_kw=price)])
        for name, (steps, price) in hours.items()
    ]
    benchmark = Benchmark(load_scenario("phoenix_day").changed(tariff={"demand_charges": charges}), 20)
    assert benchmark.score(Idle(benchmark.scenario)).score == 0
    assert benchmark.optimum.bill_bounds == pytest.approx((1.420924, 1.423430), abs=1e-4)


def rest_of_day(scenario, step, energy_kwh, peaks_kw):
    """Each paid peak becomes a free first tier, since a start has only one."""
    tariff = scenario.tariff
    charges = []
    for charge, peak_kw in zip(tariff.demand_charges, peaks_kw, strict=True):
        above = [tier for tier in charge.tiers if tier.from_kw > peak_kw + 1e-9]
        price = [tier for tier in charge.tiers if tier not in above][-1].price_per_kw
        tiers = [Tier(price_per_kw=0), Tier(from_kw=peak_kw + 1e-9, price_per_kw=price), *above]
        charges.append(charge.replace(active=charge.active[step:], tiers=tiers))
    prices = {name: getattr(tariff, name)[step:] for name in ("import_price_per_kwh", "export_price_per_kwh")}
    nothing = Profile(mean_kw=[0] * (scenario.steps - step))
    tariff = tariff.replace(demand_charges=charges, **prices)
    return scenario.replace(tariff=tariff, load=nothing, solar=nothing, start=Start(energy_kwh=energy_kwh))


@every_layout
def test_value_and_q_value_are_the_lps_from_the_states_of_a_poor_policy(layout):
    scenario = with_two_charges(random_scenario(5, stochastic=False), 5, layout)
    optimum = solve(scenario, cache=False)
    episode = play(gym.make(V0, scenario=scenario), wild_policy(1), 0)
    net_kw = episode["load_kw"] - episode["solar_kw"]
    counted_kw = np.maximum(episode["grid_kw"][:, None] * scenario.tariff.on_peak(), scenario.start.peak_kw)
    peaks_kw = np.maximum.accumulate(counted_kw)
    actions = scenario.battery.action(episode["battery_kw"])
    for step in range(scenario.steps - 1):
        rest = rest_of_day(scenario, step + 1, episode["energy_kwh"][step], peaks_kw[step])
        exact = -path_optimum(rest, net_kw[step + 1 :])
        before, after = episode["observations"][step : step + 2]
        assert optimum.value(after) == pytest.approx(exact, abs=0.01)
        assert optimum.q_value(before, actions[step]) == pytest.approx(episode["rewards"][step] + exact, abs=0.01)


def test_regret_by_step_sums_to_the_regret_and_the_plots_draw():
    scenario = day_with_all_hours_charge("phoenix_day_solar_only")
    optimum = solve(scenario, Resolution(energy_nodes=257, peak_nodes=29, weather_nodes=(13,)))
    benchmark = Benchmark(scenario, 1000, optimum=optimum)
    rule = ThresholdRule(scenario, [1.0, 3.0])
    for policy in (Idle(scenario), rule):
        result = benchmark.score(policy)
        assert result.reference == "optimum"
        assert abs(result.regret_by_step.sum() - result.regret) < result.regret_error < 0.25 * result.regret
    figure = plots.action_map(rule, benchmark)
    assert "peak_1 at least" in figure.get_suptitle()
    assert figure.axes[0].get_ylabel() == "peak_0 (kW)"
    assert plots.regret_by_time_of_day(scenario, {"rule": result}).axes[1].lines[0].get_ydata()[-1] == pytest.approx(
        result.regret_by_step.sum()
    )


def test_a_cached_solution_is_the_same():
    scenario = with_two_charges(random_scenario(1), 1, "overlapping")
    observation, _ = gym.make(V0, scenario=scenario).reset(seed=0)
    first, again = (solve(scenario, "coarse") for _ in range(2))
    assert (first.bill_bounds, first.value(observation)) == (again.bill_bounds, again.value(observation))


def test_charges_on_the_same_hours_are_solved_as_one_and_keep_their_observation():
    scenario = with_two_charges(random_scenario(3, stochastic=False), 3, "overlapping")
    first, second = scenario.tariff.demand_charges
    scenario = scenario.changed(tariff={"demand_charges": [first, first.replace(tiers=second.tiers), second]})
    assert {"peak_0", "peak_1", "peak_2"} < set(gym.make(V0, scenario=scenario).unwrapped.observation_names)
    benchmark = Benchmark(scenario, 1)
    exact = path_optimum(scenario, idle_net_load_kw(scenario))
    lower, upper = benchmark.optimum.bill_bounds
    assert lower - LP_ROUNDING <= exact <= upper + LP_ROUNDING < lower + 0.005
    assert benchmark.reference_bills[0] == pytest.approx(exact, abs=0.005)
    assert benchmark.hindsight().bill == pytest.approx(exact, abs=1e-6)


def test_three_charges_are_scored_against_hindsight():
    scenario = random_scenario(0, charges=3)
    result = Benchmark(scenario, 5).score(Idle(scenario))
    assert (result.reference, result.score) == ("hindsight", 0)
    assert "this scenario has 3" in result.notes[0]


def test_two_charges_over_a_year_are_scored_against_hindsight():
    scenario = with_two_charges(random_chain_scenario(0, steps=8760, per_day=24, shape=(7, 3, 9)), 0, "disjoint")
    benchmark = Benchmark(scenario, 1)
    assert benchmark.reference == "hindsight"
    assert "many minutes" in benchmark.notes[0]


def test_wide_bounds_are_told():
    scenario = day_with_all_hours_charge("phoenix_day_solar_only")
    rough = solve(scenario, Resolution(energy_nodes=17, peak_nodes=9, weather_nodes=(5,)))
    assert "known only to within" in Benchmark(scenario, 10, optimum=rough).score(Idle(scenario)).notes[0]


@pytest.mark.long
def test_a_days_default_bounds_are_within_half_a_per_cent():
    assert 0 < solve(day_with_all_hours_charge("phoenix_day"), cache=False).relative_gap < 0.005


@pytest.mark.full_size
def test_the_months_bounds_are_within_one_per_cent_and_hold_in_a_long_simulation():
    benchmark = Benchmark("BatteryDemandChargeTwoPeaks-v0", 2000)
    bills, (lower, upper) = benchmark.reference_bills, benchmark.optimum.bill_bounds
    assert 0 < benchmark.optimum.relative_gap < 0.01
    error = 3 * bills.std() / np.sqrt(len(bills))
    assert lower - error < bills.mean() < upper + error
