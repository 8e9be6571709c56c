"""Certainty-equivalent model predictive control."""

import numpy as np

from agents.baselines import Controller
from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from dp_baseline.planner import PlanAll, Planner

_PROGRAMS_KEPT = 64
_TIE_BREAK_PER_HOUR = 1e-4  # of the highest price, for each kWh held


class MPC(Controller):
    """Plan the next `horizon_hours` as if the expected weather were certain, take the first move, and plan again.

    The running peaks so far are free to reach again. A rise is priced at the horizon's share of the
    on-peak steps that remain, since every later day would use the higher peak too. Energy left at
    the horizon's end is worth what it would cost to put back at the lowest later price.

    Many plans tie, and the forecast will be wrong, so the choice among them matters. It takes the one that keeps
    the battery fullest, as a reserve against the peak. But where its horizon holds no on-peak step,
    and may hold surplus solar that export pays less for, it buys as late as it can: the sun may make that needless.
    """

    fully_informed = True

    def __init__(self, scenario: Scenario, horizon_hours: float = 24.0) -> None:
        super().__init__(scenario)
        self._planner = Planner(scenario)
        if not scenario.step_hours <= horizon_hours < np.inf:
            raise ValueError(f"horizon_hours must be at least one step, {scenario.step_hours} h; got {horizon_hours}")
        self._horizon_steps = round(horizon_hours / scenario.step_hours)
        self._on_peak = scenario.tariff.on_peak()
        self._may_waste = self._may_waste_surplus()
        self._prices = np.array(scenario.tariff.import_price_per_kwh)
        self._programs: dict[int, PlanAll] = {}

    def _may_waste_surplus(self) -> np.ndarray:
        """For each step, whether a surplus is likely that is better stored than sold."""
        process = self._observer.process
        tariff = self.scenario.tariff
        may_spill = process.mean_power.net_load_kw < np.minimum(
            process.net_load_deviation_kw, process.mean_power.solar_kw
        )
        return may_spill & np.less(tariff.export_price_per_kwh, tariff.import_price_per_kwh)

    def battery_kw(self, states: States) -> Floats:
        powers_kw = np.empty(len(states.step))
        for step in np.unique(states.step):
            chosen = np.flatnonzero(states.step == step)
            count = min(self._horizon_steps, self.scenario.steps - step)
            forecasts_kw = self._observer.process.forecast(
                states.step[chosen], states.weather[chosen], count
            ).net_load_kw
            forecasts_kw[:, 0] = states.net_load_kw[chosen]
            plan_all = self._program(step, step + count)
            powers_kw[chosen] = plan_all(forecasts_kw, states.energy_kwh[chosen], states.peaks_kw[chosen])[:, 0]
        return powers_kw

    def _program(self, first: int, last: int) -> PlanAll:
        if first not in self._programs:
            if len(self._programs) >= _PROGRAMS_KEPT:
                self._programs.clear()
            shares = self._on_peak[first:last].sum(axis=0) / np.maximum(self._on_peak[first:].sum(axis=0), 1)
            tie_per_kwh = _TIE_BREAK_PER_HOUR * self.scenario.step_hours * self._prices.max(initial=0.0)
            buys_late = self._may_waste[first:last].any() and not self._on_peak[first:last].any()
            # Buying a step sooner costs twice what holding the energy for that step gains.
            premium_per_kwh = 2 * tie_per_kwh * buys_late * np.arange(last - first, 0, -1)
            worth_per_kwh = np.full(last - first, tie_per_kwh)
            if last < self.scenario.steps:
                worth_per_kwh[-1] += max(self._prices[last:].min(), 0.0) / self.scenario.battery.charge_efficiency
            self._programs[first] = self._planner.window(first, last, shares, worth_per_kwh, premium_per_kwh)
        return self._programs[first]
