"""Negative prices and a connection's limits, against a mixed-integer program."""

import numpy as np
import pytest
from market_site import path_mip, tree_mip, with_hard_prices
from sites import LAYOUTS, random_scenario, with_two_charges

from agents import MPC
from dp_baseline import Benchmark, Resolution, planner, solve
from dp_baseline.episodes import Episodes

ROUNDING = 2e-5  # of the two mixed-integer programs


def exact_bills(episodes):
    states = episodes.play_idle().states
    return [
        path_mip(episodes.scenario, *path)
        for path in zip(states.net_load_kw[:-1].T, states.solar_kw[:-1].T, strict=True)
    ]


@pytest.mark.parametrize("seed", range(24))
def test_hindsight_costs_what_the_program_finds(seed):
    episodes = Episodes(with_hard_prices(random_scenario(seed, charges=seed % 7 % 3), seed), 2, 0, "scoring")
    np.testing.assert_allclose(episodes.play_hindsight().bills, exact_bills(episodes), atol=ROUNDING)


def hindsight_without_highs(episodes, monkeypatch):
    monkeypatch.setattr(planner, "_MOST_TRIALS_BEFORE_CURVES", 1)
    monkeypatch.setattr(planner, "plan_each", None)
    return episodes.play_hindsight().bills


@pytest.mark.parametrize("seed", range(20))
def test_the_curves_find_the_same(seed, monkeypatch):
    scenario = with_hard_prices(random_scenario(seed, steps=24, charges=int(seed % 5 > 0)), seed)
    episodes = Episodes(scenario, 2, 0, "scoring")
    np.testing.assert_allclose(hindsight_without_highs(episodes, monkeypatch), exact_bills(episodes), atol=ROUNDING)


def test_a_long_run_of_one_negative_price_is_a_plain_case(monkeypatch):
    """With no load, demand charge or leak, only the number of charging steps matters, so each can be tried."""
    prices = np.where((np.arange(48) >= 18) & (np.arange(48) < 32), -0.3, 0.0)
    battery = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9, "self_discharge_per_hour": 0}
    tariff = {"import_price_per_kwh": prices, "demand_charges": []}
    episodes = Episodes("phoenix_day_deterministic", 1, 0, "scoring", battery=battery, tariff=tariff)
    given_kwh = [min(2 * (14 - steps), max(0.9 * (0.9 * 2 * steps - 8), 0)) for steps in range(15)]
    taken_kwh = [min(2 * steps, (8 + given / 0.9) / 0.9) for steps, given in enumerate(given_kwh)]
    savings = episodes.play_idle().bills - hindsight_without_highs(episodes, monkeypatch)
    assert savings[0] == pytest.approx(0.3 * max(np.subtract(taken_kwh, given_kwh)))


def test_curves_that_grow_too_long_are_finished_by_highs(monkeypatch):
    monkeypatch.setattr(planner, "_MOST_TRIALS_BEFORE_CURVES", 1)
    monkeypatch.setattr("dp_baseline.planning.bending._CORNERS_A_STEP", 1)
    episodes = Episodes(with_hard_prices(random_scenario(3, steps=24), 3), 3, 0, "scoring")
    np.testing.assert_allclose(episodes.play_hindsight().bills, exact_bills(episodes), atol=ROUNDING)


@pytest.mark.parametrize("seed", range(12))
def test_with_nothing_uncertain_mpc_and_the_optimal_policy_come_to_the_programs_bill(seed):
    scenario = with_hard_prices(random_scenario(seed, stochastic=False), seed)
    optimum = solve(scenario, Resolution(energy_nodes=513, peak_nodes=65, weather_nodes=(1,)), cache=False)
    benchmark = Benchmark(scenario, 1, optimum=optimum)
    (exact,) = exact_bills(benchmark.episodes)
    savings = benchmark.idle_bills[0] - exact
    assert optimum.bill_bounds[0] - ROUNDING <= exact <= optimum.bill_bounds[1] + ROUNDING
    assert -ROUNDING <= benchmark.reference_bills[0] - exact < 0.02 * savings
    assert -ROUNDING <= benchmark.episodes.play(MPC(scenario)).bills[0] - exact < 0.002 * savings


def tree_of(weather, steps):
    nodes, frontier = [], [(None, weather.start_node, 1.0)]
    for step in range(steps):
        parents, frontier = frontier, []
        for parent, node, chance in parents:
            nodes.append((parent, step, chance, weather.net_load_kw[step, node], weather.solar_kw[step, node]))
            frontier += [(len(nodes) - 1, k, chance * p) for k, p in enumerate(weather.transition[node]) if p > 0]
    return nodes


@pytest.mark.parametrize("seed", range(20))
def test_the_scenario_trees_program_lies_inside_the_bounds_of_any_grid(seed):
    scenario = random_scenario(seed, steps=4)
    scenario = with_hard_prices(with_two_charges(scenario, seed, LAYOUTS[seed % 4]) if seed >= 14 else scenario, seed)
    exact = None
    for energy_nodes, peak_nodes in ((3, 4), (17, 9), (129, 33)):
        optimum = solve(
            scenario, Resolution(energy_nodes=energy_nodes, peak_nodes=peak_nodes, weather_nodes=(3,)), cache=False
        )
        exact = exact or tree_mip(scenario, tree_of(optimum.weather_grid, 4))
        lower, upper = optimum.bill_bounds
        assert lower - ROUNDING <= exact <= upper + ROUNDING
    # Curtailing at a negative import price bends the cost far more than losses do.
    assert optimum.relative_gap < (0.1 if seed % 2 else 0.6)


def test_a_battery_is_not_paid_for_charging_and_discharging_at_once():
    """Full, and paid to draw: it must sell at a loss before it can buy, so one step earns nothing."""
    scenario = random_scenario(0, steps=1, charges=0, stochastic=False)
    scenario = scenario.changed(
        battery={"charge_efficiency": 0.5, "discharge_efficiency": 1, "self_discharge_per_hour": 0},
        tariff={"import_price_per_kwh": -1.0, "export_price_per_kwh": -1.0},
        start={"energy_kwh": scenario.battery.capacity_kwh},
    )
    episodes = Episodes(scenario, 1, 0, "scoring")
    assert episodes.play_hindsight().bills == pytest.approx(episodes.play_idle().bills)
    lower, upper = solve(scenario, "coarse").bill_bounds
    assert lower <= episodes.play_idle().bills[0] + 1e-9 == pytest.approx(upper)
