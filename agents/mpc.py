"""Certainty-equivalent model predictive control."""

from typing import Self

import numpy as np

from agents.baselines import PriceReader
from agents.running_peaks import running_peaks
from agents.tuning import tuning_episodes
from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from dp_baseline.convexity import require_solvable_prices
from dp_baseline.planner import PlanAll, Planner

_PROGRAMS_KEPT = 64
_TIE_BREAK_PER_HOUR = 1e-4  # of the highest price, for each kWh held
# Chosen on the market tasks' tuning episodes.
_MARKET_RESERVE_WORTH = 0.001
_REAL_TIME_RESERVE_WORTH = 0.003
_MARKET_DEMAND_WEIGHT = 3.0
_RESERVES = (0.0, 0.2, 0.35, 0.5, 0.65, 0.8)
_RISK_DEVIATIONS = 2.0
_RISKY_SHARE = 0.8  # of the highest load that is so feared


class MPC(PriceReader):
    """Plan the next `horizon_hours` as if the expected weather were certain, take the first move, and plan again.

    The running peaks so far are free to reach again. A rise is priced at the horizon's share of the
    on-peak steps that remain, since every later day would use the higher peak too. Energy left at
    the horizon's end is worth what it would cost to put back at the lowest later price.

    Many plans tie, and the forecast will be wrong, so the choice among them matters. It takes the one that keeps
    the battery fullest, as a reserve against the peak. But where its horizon holds no on-peak step,
    and may hold surplus solar that export pays less for, it buys as late as it can: the sun may make that needless.

    A market's prices break those ties, and it would trade the reserve away. So there, in the hours of the highest
    loads, each kWh held earns `reserve_worth` times the demand price an hour, and a rise of the peak costs
    `demand_weight` times its share. With no market those are 0 and 1 by default. It plans on the published
    prices, and the expected real-time ones.

    It sees a billing rule as one running peak. It spends the share `reserve` of the capacity only to hold that peak.
    """

    fully_informed = is_slow = True

    def __init__(
        self,
        scenario: Scenario,
        horizon_hours: float = 24.0,
        *,
        reserve_worth: float | None = None,
        demand_weight: float | None = None,
        reserve: float = 0.0,
    ) -> None:
        super().__init__(scenario)
        self._peaks = running_peaks(scenario)
        require_solvable_prices(self._peaks.scenario)
        if not scenario.step_hours <= horizon_hours < np.inf:
            raise ValueError(f"horizon_hours must be at least one step, {scenario.step_hours} h; got {horizon_hours}")
        if not 0 <= reserve <= 1:
            raise ValueError(f"reserve is a share of the capacity, from 0 to 1; got {reserve}")
        self.reserve = reserve
        usual_worth, usual_weight = (_MARKET_RESERVE_WORTH, _MARKET_DEMAND_WEIGHT) if scenario.market else (0.0, 1.0)
        if self._observer.process.prices:
            usual_worth = _REAL_TIME_RESERVE_WORTH
        self.reserve_worth = usual_worth if reserve_worth is None else reserve_worth
        self.demand_weight = usual_weight if demand_weight is None else demand_weight
        if not (0 <= self.reserve_worth < np.inf and 0 < self.demand_weight < np.inf):
            raise ValueError(
                f"reserve_worth cannot be negative, and demand_weight must be positive; got {reserve_worth} and "
                f"{demand_weight}"
            )
        self._usual = self._peaks.scenario.at_usual_prices()
        self._usual_market_per_kwh = scenario.usual_market_prices
        self._planner = Planner(self._usual, quick=True)
        self._price_steps = self._horizon_steps = min(round(horizon_hours / scenario.step_hours), scenario.steps)
        self._on_peak = scenario.on_peak()
        self._reserve_per_kwh = self.reserve_worth * scenario.step_hours * self._demand_price_at_risk()
        self._may_waste = self._may_waste_surplus()
        self._prices = np.array(self._usual.tariff.import_price_per_kwh)
        self._programs: dict[int, PlanAll] = {}

    @classmethod
    def tuned(cls, scenario: Scenario, seed: int = 0) -> Self:
        """Under a billing rule, with the `reserve` that has the lowest bill on tuning episodes. Else as it comes."""
        if not scenario.billing:
            return cls(scenario)
        episodes = tuning_episodes(scenario, seed)
        rivals = (cls(scenario, reserve=reserve) for reserve in _RESERVES)
        return min(rivals, key=lambda each: episodes.play(each).bills.mean())

    def _keeping_reserve(self, states: States, planned_kw: Floats) -> Floats:
        caps_kw = np.where(self._on_peak[states.step], self._peaks.peaks_kw(states), np.inf).min(axis=1, initial=np.inf)
        to_reserve_kw = self._power_to_reach_kw(self.reserve * self._peaks.stakes(states), states)
        return np.maximum(planned_kw, np.minimum(to_reserve_kw, caps_kw - states.net_load_kw))

    def _demand_price_at_risk(self) -> Floats:
        """For each step, the price of a kW of those peaks that the next step could well set."""
        process = self._observer.process
        feared_kw = process.mean_power.net_load_kw + _RISK_DEVIATIONS * process.net_load_deviation_kw
        prices_per_kw = np.zeros(self.scenario.steps)
        for charge, on_peak in zip(self._usual.tariff.demand_charges, self._on_peak.T, strict=True):
            highest_kw = feared_kw[on_peak].max(initial=0.0)
            prices_per_kw += max(charge.price_at(highest_kw), 0) * on_peak * (feared_kw > _RISKY_SHARE * highest_kw)
        return np.append(prices_per_kw[1:], 0.0)

    def _may_waste_surplus(self) -> np.ndarray:
        """For each step, whether a surplus is likely that is better stored than sold."""
        process = self._observer.process
        tariff = self._usual.tariff
        may_spill = process.mean_power.net_load_kw < np.minimum(
            process.net_load_deviation_kw, process.mean_power.solar_kw
        )
        return may_spill & np.less(tariff.export_price_per_kwh, tariff.import_price_per_kwh)

    def battery_kw_at(self, states: States, market_per_kwh: Floats | None) -> Floats:
        powers_kw = np.empty(len(states.step))
        for step in np.unique(states.step).tolist():
            chosen = np.flatnonzero(states.step == step)
            last = min(step + self._horizon_steps, self.scenario.steps)
            known = self._forecast(states.take(chosen), step, last)
            if market_per_kwh is None:
                powers_kw[chosen] = self._program(step, last)(*known)[:, 0]
                continue
            distinct, groups = np.unique(market_per_kwh[chosen, : last - step], axis=0, return_inverse=True)
            for group, prices in enumerate(distinct):
                alike = groups.ravel() == group
                plan_all = self._window(step, last, prices - self._usual_market_per_kwh[step:last])
                powers_kw[chosen[alike]] = plan_all(*(each[alike] for each in known))[:, 0]
        return self._peaks.metered_kw(states, self._keeping_reserve(states, powers_kw) if self.reserve else powers_kw)

    def _forecast(self, states: States, first: int, last: int) -> tuple[Floats, ...]:
        """The arguments of a `PlanAll`."""
        expected = self._observer.process.forecast(states.step, states.weather, last - first)
        net_kw = expected.net_load_kw
        net_kw[:, 0] = states.net_load_kw
        expected.solar_kw[:, 0] = states.solar_kw
        return net_kw, states.energy_kwh, self._peaks.peaks_kw(states), expected.solar_kw

    def _program(self, first: int, last: int) -> PlanAll:
        if first not in self._programs:
            if len(self._programs) >= _PROGRAMS_KEPT:
                self._programs.clear()
            self._programs[first] = self._window(first, last, None)
        return self._programs[first]

    def _window(self, first: int, last: int, above_usual_per_kwh: Floats | None) -> PlanAll:
        shares = self._on_peak[first:last].sum(axis=0) / np.maximum(self._on_peak[first:].sum(axis=0), 1)
        tie_per_kwh = _TIE_BREAK_PER_HOUR * self.scenario.step_hours * self._prices.max(initial=0.0)
        buys_late = self._may_waste[first:last].any() and not self._on_peak[first:last].any()
        # Buying a step sooner costs twice what holding the energy for that step gains.
        premium_per_kwh = 2 * tie_per_kwh * buys_late * np.arange(last - first, 0, -1)
        export_premium_per_kwh = np.zeros(last - first)
        later_prices = self._prices[last:]
        if (market := self.scenario.market) and above_usual_per_kwh is not None:
            premium_per_kwh = premium_per_kwh + market.import_factor * above_usual_per_kwh
            export_premium_per_kwh = market.export_factor * above_usual_per_kwh
            later_prices = self._prices[first:last] + premium_per_kwh
        worth_per_kwh = tie_per_kwh + self._reserve_per_kwh[first:last]
        if last < self.scenario.steps:
            worth_per_kwh[-1] += max(later_prices.min(), 0.0) / self.scenario.battery.charge_efficiency
        weights = np.minimum(self.demand_weight * shares, 1.0)
        return self._planner.window(first, last, weights, worth_per_kwh, premium_per_kwh, export_premium_per_kwh)
