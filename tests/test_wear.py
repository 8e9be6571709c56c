"""Battery wear, in every part that prices a dispatch."""

import json

import gymnasium as gym
import numpy as np
import pytest
from sites import (
    V0,
    bill_from_grid_power,
    chain_paths,
    idle_net_load_kw,
    path_optimum,
    play,
    random_chain_scenario,
    random_scenario,
    tree_optimum,
    wild_policy,
)

from agents import MPC
from batt_env import load_scenario
from dp_baseline import Benchmark, Resolution, solve
from experiments.cli import main


def worn(scenario, seed):
    return scenario.changed(battery={"wear_cost_per_kwh": np.random.default_rng(seed).uniform(0.01, 0.15)})


@pytest.mark.parametrize("demand_at_end", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_each_kwh_discharged_is_paid_for(seed, demand_at_end):
    scenario = worn(random_scenario(seed, steps=30), seed)
    episode = play(gym.make(V0, scenario=scenario, demand_at_end=demand_at_end), wild_policy(seed), seed)
    discharged_kwh = -episode["battery_kw"].clip(max=0).sum() * scenario.step_hours
    assert discharged_kwh > 0
    bill = bill_from_grid_power(scenario, episode["grid_kw"]) + discharged_kwh * scenario.battery.wear_cost_per_kwh
    assert (episode["bill"][-1], -episode["rewards"].sum()) == pytest.approx((bill, bill))


@pytest.mark.parametrize("seed", range(12))
def test_on_a_deterministic_day_the_solver_hindsight_and_mpc_meet_the_lp(seed):
    scenario = worn(random_scenario(seed, steps=24, stochastic=False), seed)
    exact = path_optimum(scenario, idle_net_load_kw(scenario))
    optimum = solve(scenario, Resolution(energy_nodes=1025, peak_nodes=65, weather_nodes=(1,)), cache=False)
    lower, upper = optimum.bill_bounds
    assert lower - 1e-7 <= exact <= upper + 1e-7
    benchmark = Benchmark(scenario, 1, optimum=optimum)
    savings = benchmark.idle_bills[0] - exact
    assert upper - lower < 0.01 * savings
    assert benchmark.hindsight().bill == pytest.approx(exact, abs=1e-6)
    for policy in (optimum, MPC(scenario)):
        assert benchmark.score(policy).bill == pytest.approx(exact, abs=0.01 * savings)


@pytest.mark.parametrize("seed", range(8))
def test_the_scenario_tree_lp_lies_inside_the_bounds(seed):
    scenario = worn(random_chain_scenario(seed, steps=5), seed)
    exact = tree_optimum(scenario, chain_paths(scenario)[0])
    for energy_nodes, peak_nodes in ((5, 5), (513, 129)):
        resolution = Resolution(energy_nodes=energy_nodes, peak_nodes=peak_nodes, weather_nodes=(2, 2, 2))
        lower, upper = solve(scenario, resolution, cache=False).bill_bounds
        assert lower - 1e-7 <= exact <= upper + 1e-7
    assert upper - lower < 0.003


def test_wear_is_its_own_column_and_the_parts_sum_to_the_bill(tmp_path):
    worn(random_scenario(2), 2).save(tmp_path / "site.json")
    flags = ["--scenario", tmp_path / "site.json", "--episodes", 20, "--agents", "--out", tmp_path]
    assert main(["compare", *map(str, flags)]) == 0
    rows = json.loads((tmp_path / "results.json").read_text())["policies"]
    assert rows["idle"]["wear_bill"] == 0 < rows["random"]["wear_bill"]
    for row in rows.values():
        assert row["energy_bill"] + row["demand_bill"] + row["wear_bill"] == pytest.approx(row["bill"])
    assert "wear" in (tmp_path / "results.md").read_text()


def test_only_a_scenario_with_wear_needs_format_3():
    scenario = load_scenario("phoenix_day")
    with_wear = worn(scenario, 0)
    assert (scenario.format_version, with_wear.format_version) == (1, 3)
    assert with_wear.from_json(with_wear.to_json()) == with_wear
    assert with_wear.changed(battery={"wear_cost_per_kwh": 0}).to_json() == scenario.to_json()
    with pytest.raises(ValueError, match="wear_cost_per_kwh"):
        scenario.changed(battery={"wear_cost_per_kwh": -0.01})
