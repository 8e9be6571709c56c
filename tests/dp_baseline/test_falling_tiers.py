"""Demand tiers that fall in price, or are negative, against a search over the peak."""

import json

import numpy as np
import pytest
from sites import (
    chain_paths,
    demand_cost,
    idle_net_load_kw,
    path_optimum,
    random_chain_scenario,
    random_scenario,
    tree_optimum,
)

from agents import MPC, Idle
from batt_env import Profile, Tier
from dp_baseline import Benchmark, solve
from experiments.cli import main


def with_tiers(scenario, *tiers):
    (charge,) = scenario.tariff.demand_charges
    tiers = [Tier(from_kw=from_kw, price_per_kw=price) for from_kw, price in tiers]
    return scenario.changed(tariff={"demand_charges": [charge.replace(tiers=tiers)]}, start={"peak_kw": 0})


def heavy_site():
    """Its load is 8 kW or more and its battery gives at most 4, so its peak cannot be low."""
    scenario = random_scenario(2, stochastic=False)
    return scenario.replace(load=Profile(mean_kw=np.add(scenario.load.mean_kw, 11)))


def assert_bounds_hold(scenario, exact):
    lower, upper = solve(scenario, cache=False).bill_bounds
    assert lower - 1e-7 <= exact <= upper + 1e-7 < lower + 0.01


def test_a_break_above_any_draw_is_solved_exactly():
    scenario = random_chain_scenario(1)
    exact = tree_optimum(with_tiers(scenario, (0, 0.3)), chain_paths(scenario)[0])
    assert_bounds_hold(with_tiers(scenario, (0, 0.3), (1000, 0.2), (2000, -1)), exact)


@pytest.mark.parametrize("first_price", [0.9, -0.5])
def test_a_break_below_any_peak_is_solved_exactly(first_price):
    scenario = with_tiers(heavy_site(), (0, first_price), (3, 0.3), (12, 0.5))
    exact = path_optimum(with_tiers(scenario, (0, 0.3), (12, 0.5)), idle_net_load_kw(scenario)) + 3 * (
        first_price - 0.3
    )
    assert_bounds_hold(scenario, exact)
    benchmark = Benchmark(scenario, 1)
    assert benchmark.reference_bills[0] == pytest.approx(exact, abs=0.01)
    assert benchmark.hindsight().bill == pytest.approx(exact, abs=1e-6)


def test_a_break_is_refused_just_where_the_battery_can_reach_it():
    scenario = heavy_site().changed(battery={"self_discharge_per_hour": 0})
    scenario = scenario.changed(start={"energy_kwh": scenario.battery.capacity_kwh})
    net_kw = idle_net_load_kw(scenario)
    free_energy = with_tiers(scenario, (0, 1)).changed(tariff={"import_price_per_kwh": 0, "export_price_per_kwh": 0})
    lowest_peak_kw = path_optimum(free_energy, net_kw)
    assert solve(with_tiers(scenario, (0, 0.5), (lowest_peak_kw - 0.01, 0.3)), "coarse").relative_gap < 0.05
    with pytest.raises(ValueError, match=r"'charge 0' fall in price at tier 2, \$0.3 a kW from"):
        solve(with_tiers(scenario, (0, 0.5), (lowest_peak_kw + 0.01, 0.3)), "coarse")


def test_a_break_below_the_starting_peak_is_solved_exactly():
    scenario = random_chain_scenario(2)
    falling, plain = (
        with_tiers(scenario, *tiers).changed(start={"peak_kw": 1}) for tiers in ([(0, 0.9), (1, 0.3)], [(0, 0.3)])
    )
    assert_bounds_hold(falling, tree_optimum(plain, chain_paths(scenario)[0]))


@pytest.mark.parametrize("seed", range(6))
def test_hindsight_and_mpc_under_falling_tiers_meet_a_search_over_the_peak(seed):
    scenario = with_tiers(random_scenario(seed, stochastic=False), (0, 0.1), (0.5, 0.6), (1.5, 0.05), (2.5, 0.02))
    net_kw = idle_net_load_kw(scenario)
    searched = min(
        path_optimum(with_tiers(scenario, (0, 0), (cap_kw, 1e4)), net_kw)
        + demand_cost(scenario.tariff.demand_charges[0], cap_kw)
        for cap_kw in np.arange(1e-6, 8, 0.1)
    )
    benchmark = Benchmark(scenario, 1)
    for result in (benchmark.hindsight(), benchmark.score(MPC(scenario))):
        assert searched - 0.06 < result.bill < searched + 2e-3


def test_a_negative_tier_within_reach_is_named_and_its_rebate_told():
    scenario = with_tiers(random_scenario(0), (0, -0.5), (5, 2))
    with pytest.raises(ValueError, match=r"negative price in tier 1, \$-0.5 a kW from 0 kW"):
        solve(scenario)
    assert "may miss up to $2.50" in " ".join(Benchmark(scenario, 3).score(Idle(scenario)).notes)


def test_compare_scores_against_hindsight_where_the_solver_refuses(tmp_path, capsys):
    with_tiers(random_scenario(0), (0, 0.6), (1.5, 0.2)).save(tmp_path / "site.json")
    flags = ["--scenario", tmp_path / "site.json", "--episodes", 20, "--agents", "--out", tmp_path]
    assert main(["compare", *map(str, flags)]) == 0
    assert "tier 2" in capsys.readouterr().out
    results = json.loads((tmp_path / "results.json").read_text())
    assert (results["reference"], results["failures"]) == ("hindsight", {})
    assert 0 < results["policies"]["rule"]["score"] < 1
