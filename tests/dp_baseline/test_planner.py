"""The compiled dispatch against HiGHS."""

import numpy as np
import pytest
from sites import demand_cost, random_scenario

from batt_env import load_scenario
from dp_baseline import planner
from dp_baseline.episodes import Episodes
from dp_baseline.linear_program import DispatchProgram
from dp_baseline.planner import Planner


def objective(scenario, first, weight, worth, premium, net_kw, energy_kwh, peak_kw, plan_kw):
    """Also checks that the plan is feasible."""
    battery, tariff, hours = scenario.battery, scenario.tariff, scenario.step_hours
    (charge,) = tariff.demand_charges
    total = 0.0
    for k, power_kw in enumerate(plan_kw):
        drawn_kw = net_kw[k] + power_kw
        price = (
            tariff.import_price_per_kwh[first + k] + premium[k]
            if drawn_kw > 0
            else tariff.export_price_per_kwh[first + k]
        )
        energy_kwh += (
            hours * power_kw * (battery.charge_efficiency if power_kw > 0 else 1 / battery.discharge_efficiency)
        )
        energy_kwh *= (1 - battery.self_discharge_per_hour) ** hours
        assert -1e-6 <= energy_kwh <= battery.capacity_kwh + 1e-6
        assert -battery.max_discharge_kw - 1e-6 <= power_kw <= battery.max_charge_kw + 1e-6
        total += hours * (price * drawn_kw + battery.wear_cost_per_kwh * max(-power_kw, 0)) - worth[k] * energy_kwh
        peak_kw = max(peak_kw, drawn_kw * charge.active[first + k])
    return total + weight * demand_cost(charge, peak_kw)


def varied_scenario(seed):
    """Every other one has round numbers, so that plans tie and kinks meet."""
    scenario = random_scenario(seed, steps=30).changed(battery={"wear_cost_per_kwh": 0.03 * (seed % 3 == 0)})
    if seed % 2:
        return scenario
    efficiency = 0.5 if seed % 4 else 1.0
    prices = np.round(scenario.tariff.import_price_per_kwh, 1) - 0.1 * (seed % 8 == 0)
    ratings = {"capacity_kwh": 4, "max_charge_kw": 2, "max_discharge_kw": 1, "self_discharge_per_hour": 0}
    return scenario.changed(
        battery={**ratings, "charge_efficiency": efficiency, "discharge_efficiency": 1},
        tariff={"import_price_per_kwh": prices, "export_price_per_kwh": np.minimum(prices, 0.1 * (seed % 5))},
        start={"energy_kwh": 0},
    )


@pytest.mark.parametrize("seed", range(60))
def test_any_window_costs_what_highs_finds(seed, monkeypatch):
    scenario, rng = varied_scenario(seed), np.random.default_rng(seed)
    first, last = np.sort(rng.choice(31, 2, replace=False))
    worth, premium = rng.uniform(0, 0.02, (2, last - first)) * (seed % 3 == 1)
    settings = (rng.choice([0, 0.01, 0.3, 1, 50]), worth, premium)
    digits = 0 if seed % 2 == 0 else 9
    net_kw = rng.uniform(-3, 6, (20, last - first)).round(digits)
    energy_kwh = (scenario.battery.capacity_kwh * rng.uniform(-0.3, 1.3, 20)).round(digits)
    energy_kwh = energy_kwh.clip(0, scenario.battery.capacity_kwh)
    peaks_kw = rng.uniform(-2, 4, (20, 1)).clip(min=0).round(digits)
    program = DispatchProgram(scenario, first, last, *settings)
    monkeypatch.setattr(planner, "DispatchProgram", None)
    plans_kw = Planner(scenario).window(first, last, *settings)(net_kw, energy_kwh, peaks_kw)
    for *episode, (peak_kw,), plan_kw in zip(net_kw, energy_kwh, peaks_kw, plans_kw, strict=True):
        ours, peer = (
            objective(scenario, first, *settings, *episode, peak_kw, each)
            for each in (plan_kw, program.solve(*episode, [peak_kw]))
        )
        assert ours == pytest.approx(peer, abs=1e-6)


@pytest.mark.parametrize("name", ["phoenix_day", "phoenix_month", "phoenix_store", "plant_two_peaks"])
def test_hindsight_on_a_shipped_task_costs_what_highs_finds(name):
    episodes = Episodes(load_scenario(name), 3, 0, "scoring")
    idle, program = episodes.play_idle(), DispatchProgram(episodes.scenario)
    plans_kw = [program.solve(net_kw, 0.0, idle.states.peaks_kw[0, 0]) for net_kw in idle.states.net_load_kw[:-1].T]
    np.testing.assert_allclose(
        episodes.play_hindsight().bills, episodes.play_plan(np.transpose(plans_kw)).bills, rtol=1e-9
    )


def test_a_battery_with_nothing_to_gain_stays_idle():
    scenario = random_scenario(0, charges=0).changed(
        battery={"charge_efficiency": 1, "discharge_efficiency": 1, "self_discharge_per_hour": 0},
        tariff={"import_price_per_kwh": 0.1, "export_price_per_kwh": 0.1},
        start={"energy_kwh": 0},
    )
    np.testing.assert_allclose(Episodes(scenario, 5, 0, "scoring").play_hindsight().battery_kw, 0, atol=1e-12)
