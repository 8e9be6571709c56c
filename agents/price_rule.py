"""The rule for a market: buy when it is cheap, spend when it is dear, and hold the draw at a threshold."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from agents.baselines import PriceReader
from agents.tuning import highest_thresholds_kw, search
from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from batt_env.simulation.simulator import Simulator
from dp_baseline.episodes import Episodes

# Chosen on the day-ahead task's tuning episodes.
_AHEAD_HOURS = 6
_RISK_HOURS = 4
_RISK_DEVIATIONS = 2.0


class PriceRule(PriceReader):
    """It places the present price in the range of the next six hours', from 0 at the lowest to 1 at the highest.

    Up to `cheap` it charges. From `dear` on it covers the load, and exports too, as far as each pays for the round
    trip from that lowest price. It keeps the share `reserve` of the capacity whenever the next four hours' load could
    well pass the threshold. On-peak it holds the draw at the threshold or at the running peak, whichever is higher.
    """

    fully_informed = True

    def __init__(
        self,
        scenario: Scenario,
        thresholds_kw: Sequence[float],
        *,
        cheap: float = 0.25,
        dear: float = 0.75,
        reserve: float = 1.0,
    ) -> None:
        super().__init__(scenario)
        self.thresholds_kw = np.array(thresholds_kw, dtype=float)
        if scenario.market is None:
            raise ValueError("this scenario's prices follow no market; use ThresholdRule")
        if self.thresholds_kw.shape != (len(scenario.tariff.demand_charges),):
            raise ValueError(f"give one threshold for each demand charge, got {thresholds_kw}")
        if not all(0 <= share <= 1 for share in (cheap, dear, reserve)):
            raise ValueError(f"cheap, dear and reserve are from 0 to 1, got {cheap}, {dear} and {reserve}")
        self.cheap = cheap
        self.dear = dear
        self.reserve = reserve
        self._market = scenario.market
        self._price_steps = round(_AHEAD_HOURS / scenario.step_hours)
        self._import_per_kwh = np.array(scenario.tariff.import_price_per_kwh)
        self._export_per_kwh = np.array(scenario.tariff.export_price_per_kwh)
        self._on_peak = scenario.tariff.on_peak()
        process = self._observer.process
        high_kw = process.mean_power.net_load_kw + _RISK_DEVIATIONS * process.net_load_deviation_kw
        billed_kw = np.where(self._on_peak, high_kw[:, None], -np.inf)
        coming = np.arange(scenario.steps)[:, None] + 1 + np.arange(round(_RISK_HOURS / scenario.step_hours))
        self._feared_kw = np.vstack([billed_kw, np.full_like(billed_kw[:1], -np.inf)])[
            coming.clip(max=scenario.steps)
        ].max(axis=1)

    def battery_kw_at(self, states: States, market_per_kwh: Floats | None) -> Floats:
        settings = np.array([[*self.thresholds_kw, self.cheap, self.dear, self.reserve]])
        return self._battery_kw(states, market_per_kwh, settings)

    def _battery_kw(self, states: States, market_per_kwh: Floats | None, settings: Floats) -> Floats:
        """`settings` has one row, or one for each state."""
        assert market_per_kwh is not None
        battery = self.scenario.battery
        cheap, dear, reserve = settings[:, -3:].T
        net_kw = states.net_load_kw
        coming = np.minimum(states.step[:, None] + np.arange(self._price_steps), self.scenario.steps - 1)
        prices = self._import_per_kwh[coming] + self._market.import_factor * market_per_kwh
        export_price = self._export_per_kwh[states.step] + self._market.export_factor * market_per_kwh[:, 0]
        lowest, highest = prices.min(axis=1), prices.max(axis=1)
        place = (prices[:, 0] - lowest) / np.maximum(highest - lowest, 1e-12)
        break_even = lowest / battery.round_trip_efficiency + battery.wear_cost_per_kwh

        caps_kw = np.maximum(settings[:, :-3], states.peaks_kw)
        is_at_risk = (self._feared_kw[states.step] > caps_kw).any(axis=1)
        to_reserve_kw = self._power_to_reach_kw(reserve * is_at_risk, states)
        spending_kw = np.where(export_price > break_even, -np.inf, -net_kw)
        wanted_kw = np.where((place >= dear) & (prices[:, 0] > break_even), spending_kw, np.maximum(-net_kw, 0))
        wanted_kw = np.where((place <= cheap) & (highest > break_even), np.inf, np.maximum(wanted_kw, to_reserve_kw))
        cap_kw = np.where(self._on_peak[states.step], caps_kw, np.inf).min(axis=1, initial=np.inf)
        return np.minimum(wanted_kw, np.minimum(cap_kw - net_kw, battery.max_charge_kw))

    @classmethod
    def tuned_on(cls, episodes: Episodes) -> Self:
        """The settings with the lowest mean bill on these episodes, which must not be those that score it."""
        highest = np.append(highest_thresholds_kw(episodes), [1.0, 1.0, 1.0])
        rule = cls(episodes.scenario, (0.75 * highest[:-3]).tolist())
        first = np.append(rule.thresholds_kw, [rule.cheap, rule.dear, rule.reserve])

        def battery_kw(simulator: Simulator, rows: Floats) -> Floats:
            states = simulator.states()
            return rule._battery_kw(states, rule._market_prices(simulator.observe_fully(), states), rows)

        *thresholds_kw, cheap, dear, reserve = search(battery_kw, episodes, first, highest, range(len(first)))[
            1
        ].tolist()
        return cls(episodes.scenario, thresholds_kw, cheap=cheap, dear=dear, reserve=reserve)
