"""The paper's problems, written with the library."""

from dataclasses import replace
from typing import Any

import numpy as np

from batt_env import Battery, DemandCharge, Profile, Scenario, Start, Tariff, Tier, WeatherModel
from batt_env.common.frozen import Floats
from dp_baseline.separable.blocks import from_maps, maximum, mixed_p_norm, total
from dp_baseline.separable.problem import Problem

LI_HAIMES_OPTIMUM = 74.767439
LI_HAIMES_STATES = (10, 6.3943938, 5.782475, 3.8882658)


def li_haimes() -> Problem:
    """Minimise x(3)^2 sqrt(s) + s^2, with s = u(0)^2 + u(1)^2 + u(1) u(2)^2 and x <- x / u."""
    maps: list[Any] = [
        lambda x, u: u**2,
        lambda x, u, w: (w + u**2, u),
        lambda x, u, w: w[0] + w[1] * u**2,
        lambda x, w: x**2 * np.sqrt(w) + w**2,
    ]
    objective = from_maps(maps, dimensions=[1, 2, 1])
    return Problem(lambda x, u, t: x / u, objective, 10, horizon=3, input_bounds=(0.5, 3), state_bounds=(0, 10))


class BatteryModel:
    """A scenario in the library's terms. The state is stored energy, then the weather; the input is power asked for."""

    def __init__(self, scenario: Scenario) -> None:
        if len(scenario.tariff.demand_charges) > 1:
            raise ValueError("this example takes one demand charge")
        if scenario.connection or scenario.market:
            raise ValueError("this example takes no connection and no market")
        self.scenario = scenario
        free = DemandCharge(active=(False,) * scenario.steps, tiers=(Tier(price_per_kw=0),))
        self._charge = next(iter(scenario.tariff.demand_charges), free)
        model, load, solar = scenario.gaussian_parts()
        self._weather = np.array(model.A), np.array(model.B)
        self._noise_size = len(model.variables) * int(self._weather[1].any())
        self._sites = [(each, each.sensitivity_kw(model.variables)) for each in (load, solar)]

    def battery_kw(self, x: Floats, u: Floats) -> Floats:
        return np.clip(u[0], *self.scenario.battery.power_limits_kw(x[0], self.scenario.step_hours))

    def grid_kw(self, x: Floats, u: Floats, t: int) -> Floats:
        load_kw, solar_kw = (np.clip(each.mean_kw[t] + by[t] @ x[1:], 0, each.ceiling_kw) for each, by in self._sites)
        return load_kw - solar_kw + self.battery_kw(x, u)

    def _dynamics(self, x: Floats, u: Floats, t: int, v: Floats | None = None) -> Any:
        battery = self.scenario.battery
        hours = self.scenario.step_hours
        power_kw = self.battery_kw(x, u)
        added_kwh = (
            hours * power_kw * np.where(power_kw > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
        )
        persistence, spread = self._weather
        return battery.retention(hours) * (x[0] + added_kwh), persistence @ x[1:] + (0 if v is None else spread @ v)

    def _energy_cost(self, x: Floats, u: Floats, t: int) -> Floats:
        tariff = self.scenario.tariff
        grid_kw = self.grid_kw(x, u, t)
        prices = np.where(grid_kw > 0, tariff.import_price_per_kwh[t], tariff.export_price_per_kwh[t])
        hours = self.scenario.step_hours
        return prices * grid_kw * hours + self.scenario.battery.wear_cost(self.battery_kw(x, u), hours)

    def problem(self, p: float | None = None) -> Problem:
        """Minimise the bill; with `p`, an L_p norm of the on-peak draw stands in for its maximum."""
        scenario = self.scenario
        charge = self._charge
        start_kw = self.scenario.start.peak_kw

        def draw_kw(x: Floats, u: Floats, t: int) -> Any:
            return np.maximum(self.grid_kw(x, u, t), start_kw) if charge.active[t] else 0.0

        window = {t for t, active in enumerate(charge.active) if active}
        peak = maximum(draw_kw, lambda x: start_kw, window) if p is None else mixed_p_norm([draw_kw], [p])
        bill = total(self._energy_cost) + peak.then(charge.cost) - float(charge.cost(start_kw))
        start = [scenario.start.energy_kwh, *scenario.start_weather]
        limits_kw = (-scenario.battery.max_discharge_kw, scenario.battery.max_charge_kw)
        return Problem(self._dynamics, bill, start, scenario.steps, limits_kw, noise_size=self._noise_size)


def uncertain_evening() -> Scenario:
    """Four hours: sell stored energy now at a good price, or keep it in case the load passes the paid-for peak."""
    prices = (0.25, 0.05, 0.05, 0.05)
    charge = DemandCharge(active=(False, True, True, True), tiers=(Tier(price_per_kw=1.0),))
    return Scenario(
        step_hours=1,
        battery=Battery(capacity_kwh=3, max_charge_kw=0.01, max_discharge_kw=3),
        tariff=Tariff(import_price_per_kwh=prices, export_price_per_kwh=prices, demand_charges=(charge,)),
        load=Profile(mean_kw=(2,) * 4, std_kw=(1,) * 4, variable="load", max_kw=8),
        solar=Profile(mean_kw=(0,) * 4),
        weather=WeatherModel(variables=("load",), A=((0.6,),), B=((0.8,),)),
        start=Start(energy_kwh=3, peak_kw=3),
    )


def risk_averse(problem: Problem, aversion: float) -> Problem:
    """Minimise E[exp(aversion x J)] instead of E[J]. The cost so far joins the state."""
    return replace(problem, objective=problem.objective.then(lambda cost: np.exp(aversion * cost)))
