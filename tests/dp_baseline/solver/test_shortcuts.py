"""The peak levels and steps that the solver skips, against LPs and against skipping none."""

import pickle

import numpy as np
import pytest
from sites import chain_paths, idle_net_load_kw, path_optimum, random_chain_scenario, random_scenario, tree_optimum

from batt_env import load_scenario
from batt_env.simulation.observation import Observer
from dp_baseline import Resolution, solve
from dp_baseline.solver import grid
from dp_baseline.solver.resting import resting_steps


def with_quiet_hours(scenario, on_peak_steps, seed, crossing_steps=3):
    """Net metering, two prices, and a battery that fills or empties in so many steps."""
    rng, steps, battery = np.random.default_rng(seed), np.arange(scenario.steps), scenario.battery
    active = np.isin(steps, on_peak_steps)
    prices = np.where(active | (steps < seed % 3), 0.2, 0.1)
    charge_kw, discharge_kw = battery.capacity_kwh / scenario.step_hours / (crossing_steps - rng.uniform(0.1, 0.9, 2))
    charges = [charge.replace(active=active.tolist()) for charge in scenario.tariff.demand_charges]
    return scenario.changed(
        battery={
            "self_discharge_per_hour": 0,
            "wear_cost_per_kwh": 0.01 * (seed % 2),
            "max_charge_kw": charge_kw / battery.charge_efficiency,
            "max_discharge_kw": discharge_kw * battery.discharge_efficiency,
        },
        tariff={"import_price_per_kwh": prices, "export_price_per_kwh": prices, "demand_charges": charges},
    )


ON_PEAK_STEPS = [8, 9, 10, 11, 24, 25, 26, 27]


@pytest.mark.parametrize("seed", range(10))
def test_resting_changes_no_bound_and_no_value(seed, monkeypatch):
    scenario = with_quiet_hours(random_scenario(seed, steps=36), ON_PEAK_STEPS, seed)
    assert resting_steps(scenario)[12:24].tolist() == [True] * 9 + [False] * 3
    observer = Observer(scenario)
    observer.space.seed(seed)
    observations = np.array([observer.space.sample() for _ in range(300)])
    resolution = Resolution(energy_nodes=65, peak_nodes=17, weather_nodes=(5,), policy_stride=1 + seed % 2)
    rested = solve(scenario, resolution, cache=False)
    monkeypatch.setattr(grid, "resting_steps", lambda _: np.zeros(36, bool))
    stepped = grid.Grid(scenario, rested.weather_grid, rested._tables.grid.peaks, 65)
    tables = type(rested._tables)(stepped, 2**30, 1, resolution.policy_stride)
    unrested = type(rested)(tables, resolution, tables.solve(), rested._cache)
    np.testing.assert_allclose(rested.bill_bounds, unrested.bill_bounds, atol=1e-4)
    np.testing.assert_allclose(rested.value(observations), unrested.value(observations), atol=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_with_rests_the_bounds_hold_the_tree_lp_of_a_chain(seed):
    scenario = with_quiet_hours(random_chain_scenario(seed, steps=6, shape=(2, 1, 2)), [0, 5], 3 * seed, 1)
    assert resting_steps(scenario).sum() == 3
    resolution = Resolution(energy_nodes=257, peak_nodes=65, weather_nodes=(2, 1, 2))
    lower, upper = solve(scenario, resolution, cache=False).bill_bounds
    assert lower - 1e-7 <= tree_optimum(scenario, chain_paths(scenario)[0]) <= upper + 1e-7 < lower + 0.005


@pytest.mark.parametrize(
    "change", [{"battery": {"self_discharge_per_hour": 1e-6}}, {"tariff": {"export_price_per_kwh": 0}}]
)
def test_a_battery_that_leaks_or_can_store_a_surplus_never_rests(change):
    assert not resting_steps(with_quiet_hours(random_scenario(0, steps=36), ON_PEAK_STEPS, 0).changed(**change)).any()


@pytest.mark.parametrize("seed", range(6))
def test_before_the_first_on_peak_step_any_peak_has_its_own_value(seed):
    scenario = random_scenario(seed, steps=36, charges=1 + seed % 2, stochastic=False)
    scenario = with_quiet_hours(scenario, [*ON_PEAK_STEPS[2:], 15], seed)
    optimum = solve(scenario, Resolution(energy_nodes=513, peak_nodes=65, weather_nodes=(1,)))
    observer = Observer(scenario)
    for each in (optimum, pickle.loads(pickle.dumps(optimum)), solve(scenario, optimum.resolution)):
        for peak_kw in (scenario.start.peak_kw, 0.0, 2.5, 6.0):
            moved = scenario.changed(start={"peak_kw": peak_kw})
            load_kw, solar_kw = scenario.process.power(np.array(0), scenario.process.start)
            peaks_kw = [peak_kw] * len(scenario.tariff.demand_charges)
            state = np.array([[0, scenario.start.energy_kwh, load_kw, solar_kw, *peaks_kw, *scenario.process.start]])
            exact = path_optimum(moved, idle_net_load_kw(moved))
            assert each.bill_to_come(observer.split(state))[0] == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("name", ["phoenix_month", "phoenix_store"])
def test_one_axis_at_a_time_gives_the_same_expectation_and_the_models_own_moments(name):
    scenario = load_scenario(name)
    weather = scenario.process.finite_chain((19, 9))
    blocks = grid.Grid(scenario, weather, np.linspace(0, 8, 20), 20).blocks(0)
    values, expected, scratch = np.random.default_rng(0).random((3, weather.size, 5))
    for block in blocks:
        assert block.second_axis is not None
        grid.expect(block, values, expected, scratch)
    np.testing.assert_allclose(expected, weather.transition @ values, rtol=1e-12)
    # The weather at the nodes, from the places of three known points.
    origin, *units = weather.positions(0, np.vstack([np.zeros(2), np.eye(2)]))
    nodes = (np.argwhere(np.ones(weather.shape)) - origin) @ np.linalg.inv(units - origin)
    node, a, b = weather.start_node + 10, np.array(scenario.weather.A), np.array(scenario.weather.B)
    moves = nodes - a @ nodes[node]
    np.testing.assert_allclose(weather.transition[node] @ moves, 0, atol=1e-9)
    np.testing.assert_allclose(moves.T * weather.transition[node] @ moves, b @ b.T, atol=1e-9)
