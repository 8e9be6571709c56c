import gymnasium as gym
import numpy as np
import pytest
from sites import V0, idle_net_load_kw, path_optimum, play, random_scenario

from batt_env import load_scenario
from batt_env.resample import with_step
from dp_baseline import Benchmark, solve

MINUTES = [5, 10, 15, 20, 60]


@pytest.mark.parametrize("seed", range(4))
def test_halving_the_step_leaves_the_optimal_bill_unchanged(seed):
    day = random_scenario(seed, steps=24, stochastic=False) if seed else load_scenario("phoenix_day_deterministic")
    day = day.changed(battery={"self_discharge_per_hour": 0}, start={"weather": None}, step_hours=1.0 if seed else 0.5)
    halved = with_step(day, round(30 * day.step_hours))
    exact = path_optimum(day, idle_net_load_kw(day))
    assert Benchmark(halved, 1, optimum=(optimum := solve(halved, "coarse"))).hindsight().bill == pytest.approx(
        exact, abs=1e-7
    )
    assert optimum.bill_bounds[0] - 1e-7 <= exact <= optimum.bill_bounds[1] + 1e-7
    assert optimum.relative_gap < 0.01


@pytest.mark.parametrize("minutes", MINUTES)
def test_limits_and_self_discharge_are_rates(minutes):
    resting = gym.make(V0, step_minutes=minutes, battery={"self_discharge_per_hour": 0.01}, start={"energy_kwh": 8})
    assert play(resting, lambda observation: 0.0)["energy_kwh"][-1] == pytest.approx(8 * 0.99**24)
    charging = gym.make(V0, step_minutes=minutes, battery={"self_discharge_per_hour": 0})
    energy_kwh = play(charging, lambda observation: 1.0)["energy_kwh"]
    assert (len(energy_kwh), energy_kwh[60 // minutes - 1]) == pytest.approx((1440 // minutes, 4 * 0.92))


@pytest.mark.parametrize("minutes", MINUTES)
def test_the_weather_keeps_its_spread_and_its_hourly_persistence(minutes):
    usual, changed = (gym.make(V0, step_minutes=each).unwrapped.scenario.weather for each in (30, minutes))
    np.testing.assert_allclose(
        np.linalg.matrix_power(changed.A, 60 // minutes), np.linalg.matrix_power(usual.A, 2), atol=1e-9
    )
    np.testing.assert_allclose(changed.stationary_covariance(), usual.stationary_covariance(), atol=1e-9)


@pytest.mark.parametrize("minutes", [5, 60])
def test_the_solver_works_at_either_end(minutes):
    benchmark = Benchmark("BatteryDemandChargeSolarOnly-v0", 100, step_minutes=minutes)
    assert benchmark.optimum.relative_gap < 0.005
    assert 1 < benchmark.hindsight().score < 1.03


def test_a_step_shorter_than_the_demand_window_is_refused():
    with pytest.raises(ValueError, match="window of 30 minutes, longer than the step"):
        gym.make("BatteryDemandChargeMonth-v0", step_minutes=15)
    env = gym.make("BatteryDemandChargeMonth-v0", step_minutes=15, tariff={"demand_window_minutes": None})
    assert env.unwrapped.scenario.steps == 2880
    with pytest.raises(ValueError, match="from 5 to 60"):
        gym.make(V0, step_minutes=7)
