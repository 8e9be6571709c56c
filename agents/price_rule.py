"""The rule for a market: buy when it is cheap, spend when it is dear, and hold the draw at a threshold."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from agents.baselines import PriceReader
from agents.running_peaks import running_peaks
from agents.tuning import highest_thresholds_kw, search
from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from batt_env.simulation.simulator import Simulator
from dp_baseline.episodes import Episodes

# Chosen on the market tasks' tuning episodes.
_REAL_TIME_AHEAD_HOURS = 12
_AHEAD_HOURS = 6
_RISK_HOURS = 4
_RISK_DEVIATIONS = 2.0
_HIGHEST_SPIKE_UNITS = 10
_SETTINGS = ("cheap", "dear", "reserve", "spike_reserve", "spike_per_kwh")  # after the thresholds


class PriceRule(PriceReader):
    """It places the present price in the range of the next six hours', from 0 at the lowest to 1 at the highest.

    Up to `cheap` it charges. From `dear` on it covers the load, and exports too, as far as each pays for the round
    trip from that lowest price. It keeps the share `reserve` of the capacity whenever the next four hours' load could
    well pass the threshold. On-peak it holds the draw at the threshold or at the running peak, whichever is higher.

    Under real-time prices it looks twelve hours ahead, at the expected ones. It always keeps the share
    `spike_reserve`, and sells everything once export pays `spike_per_kwh`.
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
        spike_reserve: float = 0.0,
        spike_per_kwh: float = np.inf,
    ) -> None:
        super().__init__(scenario)
        self.thresholds_kw = np.array(thresholds_kw, dtype=float)
        if scenario.market is None:
            raise ValueError("this scenario's prices follow no market; use ThresholdRule")
        self._peaks = running_peaks(scenario)
        self._on_peak = scenario.on_peak()
        if self.thresholds_kw.shape != self._on_peak.shape[1:]:
            raise ValueError(f"give one threshold for each demand charge, got {thresholds_kw}")
        if not all(0 <= share <= 1 for share in (cheap, dear, reserve, spike_reserve)):
            raise ValueError("cheap, dear, reserve and spike_reserve are from 0 to 1")
        self.cheap = cheap
        self.dear = dear
        self.reserve = reserve
        self.spike_reserve = spike_reserve
        self.spike_per_kwh = spike_per_kwh
        self._market = scenario.market
        self._price_steps = round(
            (_REAL_TIME_AHEAD_HOURS if self._market.real_time else _AHEAD_HOURS) / scenario.step_hours
        )
        self._import_per_kwh = np.array(scenario.tariff.import_price_per_kwh)
        self._export_per_kwh = np.array(scenario.tariff.export_price_per_kwh)
        process = self._observer.process
        high_kw = process.mean_power.net_load_kw + _RISK_DEVIATIONS * process.net_load_deviation_kw
        billed_kw = np.where(self._on_peak, high_kw[:, None], -np.inf)
        coming = np.arange(scenario.steps)[:, None] + 1 + np.arange(round(_RISK_HOURS / scenario.step_hours))
        self._feared_kw = np.vstack([billed_kw, np.full_like(billed_kw[:1], -np.inf)])[
            coming.clip(max=scenario.steps)
        ].max(axis=1)

    def battery_kw_at(self, states: States, market_per_kwh: Floats | None) -> Floats:
        return self._battery_kw(states, self._outlook(states, market_per_kwh), self._settings()[None])

    def _settings(self) -> Floats:
        return np.array([*self.thresholds_kw, *(getattr(self, name) for name in _SETTINGS)])

    def _outlook(self, states: States, market_per_kwh: Floats | None) -> Floats:
        """Rows of the present import and export price, and of the lowest and highest import price ahead."""
        assert market_per_kwh is not None
        coming = np.minimum(states.step[:, None] + np.arange(self._price_steps), self.scenario.steps - 1)
        prices = self._import_per_kwh[coming] + self._market.import_factor * market_per_kwh
        export_price = self._export_per_kwh[states.step] + self._market.export_factor * market_per_kwh[:, 0]
        return np.array([prices[:, 0], export_price, prices.min(axis=1), prices.max(axis=1)])

    def _battery_kw(self, states: States, outlook: Floats, settings: Floats) -> Floats:
        """`settings` has one row, or one for each state."""
        battery = self.scenario.battery
        thresholds_kw, others = np.split(settings, [-len(_SETTINGS)], axis=1)
        cheap, dear, reserve, spike_reserve, spike_per_kwh = others.T
        net_kw = states.net_load_kw
        price, export_price, lowest, highest = outlook
        place = (price - lowest) / np.maximum(highest - lowest, 1e-12)
        break_even = lowest / battery.round_trip_efficiency + battery.wear_cost_per_kwh

        caps_kw = np.maximum(thresholds_kw, self._peaks.peaks_kw(states))
        is_at_risk = (self._feared_kw[states.step] > caps_kw).any(axis=1)
        to_reserve_kw = self._power_to_reach_kw(np.maximum(reserve * is_at_risk, spike_reserve), states)
        spending_kw = np.where(export_price > break_even, -np.inf, -net_kw)
        wanted_kw = np.where((place >= dear) & (price > break_even), spending_kw, np.maximum(-net_kw, 0))
        wanted_kw = np.where((place <= cheap) & (highest > break_even), np.inf, np.maximum(wanted_kw, to_reserve_kw))
        wanted_kw = np.where(export_price >= spike_per_kwh, -battery.max_discharge_kw, wanted_kw)
        cap_kw = np.where(self._on_peak[states.step], caps_kw, np.inf).min(axis=1, initial=np.inf)
        return self._peaks.metered_kw(states, np.minimum(wanted_kw, np.minimum(cap_kw - net_kw, battery.max_charge_kw)))

    @classmethod
    def tuned_on(cls, episodes: Episodes) -> Self:
        """The settings with the lowest mean bill on these episodes, which must not be those that score it."""
        tops_kw = highest_thresholds_kw(episodes)
        rule = cls(episodes.scenario, (0.75 * tops_kw).tolist())
        highest = np.append(tops_kw, [1.0, 1.0, 1.0, 1.0, _HIGHEST_SPIKE_UNITS * rule._observer.price_unit])
        first = rule._settings()
        searched = range(len(first) - 2)
        if rule._market.real_time:
            first[-1] = highest[-1] / 2
            searched = range(len(first))

        outlooks: dict[int, Floats] = {}  # by step: no setting changes a price

        def battery_kw(simulator: Simulator, rows: Floats) -> Floats:
            states = simulator.states()
            if (step := int(states.step[0])) not in outlooks:
                outlooks[step] = rule._outlook(states, rule._market_prices(simulator.observe_fully(), states))
            return rule._battery_kw(states, outlooks[step], rows)

        thresholds_kw, others = np.split(search(battery_kw, episodes, first, highest, searched)[1], [len(tops_kw)])
        return cls(episodes.scenario, thresholds_kw.tolist(), **dict(zip(_SETTINGS, others.tolist(), strict=True)))
