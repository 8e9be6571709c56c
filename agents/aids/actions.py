"""Actions that say what to aim at. Each becomes a share of the rated power, given the observation."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from array_api_compat import array_namespace

from agents.rule import reference_peaks_kw
from batt_env import Battery, Scenario
from batt_env.common.frozen import Floats, Frozen
from batt_env.functional.params import BatteryParams
from batt_env.functional.sites import Array
from batt_env.simulation.observation import Observer

# Times the battery's power.
_DRAW_REACH = 1.2
_THRESHOLD_REACH = 0.6
_MIDDLE_CUT = 0.75

_LINEAR_SHARE = 0.15  # of the draw's range; the cubic rest reaches far without coarsening the middle
_MOST_RATIONED_HOURS = 8.0
_FIRST_RATION = -0.2  # as an output: about an hour and a half
_FIRST_FILL = 0.8  # as an output: nearly full, and short of the bound
ANCHOR = "history_cap_high"  # the draw that the battery could have held on the last weeks' worst days


class DrawParams(NamedTuple):
    """`Draw` as a tree of arrays, so that the learners under JAX run the very same arithmetic."""

    reference_kw: Array
    reach_kw: Array
    power_unit_kw: Array
    battery: BatteryParams

    def offset_kw(self, outputs: Array) -> Array:
        return self.reach_kw * (_LINEAR_SHARE * outputs + (1 - _LINEAR_SHARE) * outputs**3)

    def headroom_kw(self, observations: Array, names: Sequence[str]) -> Array:
        """The battery power that an output of zero asks for. A hidden peak counts as zero."""
        columns = {name: names.index(name) for name in ("load", "solar", "peak") if name in names}
        seen_kw = {name: observations[..., column] * self.power_unit_kw for name, column in columns.items()}
        level_kw = array_namespace(observations).maximum(self.reference_kw, seen_kw.get("peak", 0 * seen_kw["load"]))
        return level_kw - seen_kw["load"] + seen_kw["solar"]

    def shares(self, outputs: Array, observations: Array, names: Sequence[str]) -> Array:
        return _shares_of(self.headroom_kw(observations, names) + self.offset_kw(outputs[..., 0]), self.battery)


def _shares_of(power_kw: Array, battery: BatteryParams) -> Array:
    return power_kw / array_namespace(power_kw).where(power_kw > 0, battery.max_charge_kw, battery.max_discharge_kw)


class Draw(Frozen):
    """An output a in [-1, 1] asks for the grid draw max(reference, running peak) + reach * (0.15 a + 0.85 a^3)."""

    reference_kw: float
    reach_kw: float
    power_unit_kw: float
    battery: Battery

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        peaks_kw = reference_peaks_kw(scenario)
        battery = scenario.battery
        return cls(
            reference_kw=float(peaks_kw.mean()) if len(peaks_kw) else 0.0,
            reach_kw=_DRAW_REACH * max(battery.max_charge_kw, battery.max_discharge_kw),
            power_unit_kw=Observer(scenario).power_unit_kw,
            battery=battery,
        )

    @property
    def first_outputs(self) -> tuple[float, ...]:
        return (0.0,)

    @property
    def params(self) -> DrawParams:
        return DrawParams(**dict(self) | {"battery": BatteryParams(**dict(self.battery))})

    def shares(self, outputs: Floats, observations: np.ndarray, names: Sequence[str]) -> Floats:
        return self.params.shares(outputs, observations.astype(float), names).clip(-1, 1)

    def outputs_for(self, shares: Floats, observations: np.ndarray, names: Sequence[str]) -> Floats:
        """The outputs that come nearest to these shares of the rated power."""
        outputs = np.linspace(-1, 1, 1001)
        offset_kw = self.battery.power_kw(shares) - self.params.headroom_kw(observations.astype(float), names)
        return np.interp(offset_kw, self.params.offset_kw(outputs), outputs)


class SteeringParams(NamedTuple):
    """`Steering` as a tree of arrays, so that the learners under JAX run the very same arithmetic."""

    thresholds_kw: Array
    reach_kw: Array
    power_unit_kw: Array
    step_hours: Array
    stores_surplus: Array
    battery: BatteryParams

    def shares(self, outputs: Array, observations: Array, names: Sequence[str]) -> Array:
        """A hidden peak counts as zero."""
        xp = array_namespace(outputs)
        seen = {name: observations[..., column] for column, name in enumerate(names)}
        battery = self.battery
        net_kw = (seen["load"] - seen["solar"]) * self.power_unit_kw
        fill = (outputs[..., -1] + 1) / 2
        missing_kw = (fill - seen["energy"]) * battery.capacity_kwh / self.step_hours
        power_kw = missing_kw * xp.where(missing_kw > 0, 1 / battery.charge_efficiency, battery.discharge_efficiency)
        power_kw = xp.where(self.stores_surplus, xp.maximum(power_kw, -net_kw), power_kw)
        hours = self.step_hours * (_MOST_RATIONED_HOURS / self.step_hours) ** ((outputs[..., -2] + 1) / 2)
        rationed_kw = net_kw - seen["energy"] * battery.capacity_kwh * battery.discharge_efficiency / hours
        for charge, flag in enumerate(name for name in names if name.startswith("on_peak")):
            threshold_kw = self.thresholds_kw[..., charge] + self.reach_kw * outputs[..., charge]
            cap_kw = xp.maximum(threshold_kw, seen.get(flag.removeprefix("on_"), 0.0) * self.power_unit_kw)
            power_kw = xp.where(
                seen[flag] > 0, xp.minimum(power_kw, xp.maximum(cap_kw, rationed_kw) - net_kw), power_kw
            )
        return _shares_of(power_kw, battery)

    def anchored_shares(self, outputs: Array, observations: Array, names: Sequence[str]) -> Array:
        """The first output moves the threshold finely near the anchor, and as far as the battery's power."""
        anchor_kw = observations[..., names.index(ANCHOR), None] * self.power_unit_kw
        reach_kw = self.reach_kw * (1 + outputs[..., 0] ** 2) / 2
        return self._replace(thresholds_kw=anchor_kw, reach_kw=reach_kw).shares(outputs, observations, names)


class Steering(Frozen):
    """The constants of `agents.aids.steer_rule`. An output a asks for `thresholds_kw` + a * `reach_kw`."""

    thresholds_kw: tuple[float, ...]
    reach_kw: float
    power_unit_kw: float
    step_hours: float
    stores_surplus: bool
    battery: Battery

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        reach_kw = _THRESHOLD_REACH * scenario.battery.max_discharge_kw
        return cls.centred_on(scenario, middle_thresholds_kw(scenario).tolist(), reach_kw)

    @classmethod
    def centred_on(cls, scenario: Scenario, thresholds_kw: Sequence[float], reach_kw: float) -> Self:
        tariff = scenario.at_usual_prices().tariff
        return cls(
            thresholds_kw=tuple(thresholds_kw),
            reach_kw=reach_kw,
            power_unit_kw=Observer(scenario).power_unit_kw,
            step_hours=scenario.step_hours,
            stores_surplus=max(tariff.export_price_per_kwh) < min(tariff.import_price_per_kwh),
            battery=scenario.battery,
        )

    @property
    def first_outputs(self) -> tuple[float, ...]:
        """A sensible rule, from which the learners under JAX begin."""
        return (*[0.0] * len(self.thresholds_kw), _FIRST_RATION, _FIRST_FILL)

    @property
    def params(self) -> SteeringParams:
        fields = {**dict(self), "thresholds_kw": np.array(self.thresholds_kw)}
        return SteeringParams(**fields | {"battery": BatteryParams(**dict(self.battery))})

    def shares(self, outputs: Floats, observations: np.ndarray, names: Sequence[str]) -> Floats:
        return self.params.shares(outputs, observations.astype(float), names).clip(-1, 1)


class HistorySteering(Steering):
    """With nothing from the fitted model: its threshold lies round an anchor in the meter's history."""

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        if (charges := len(scenario.tariff.demand_charges)) != 1:
            raise ValueError(f"learning from the history takes one demand charge, got {charges}")
        return cls.centred_on(scenario, [0.0], scenario.battery.max_discharge_kw)

    @property
    def first_outputs(self) -> tuple[float, ...]:
        """The threshold begins a little below the anchor, where it binds and so has a gradient."""
        return -0.2, _FIRST_RATION, _FIRST_FILL

    def shares(self, outputs: Floats, observations: np.ndarray, names: Sequence[str]) -> Floats:
        return self.params.anchored_shares(outputs, observations.astype(float), names).clip(-1, 1)


def middle_thresholds_kw(scenario: Scenario) -> Floats:
    """The idle battery's mean peaks, less half of them or most of the battery's power, whichever is smaller."""
    half_kw = reference_peaks_kw(scenario)
    return 2 * half_kw - np.minimum(half_kw, _MIDDLE_CUT * scenario.battery.max_discharge_kw)


# By a recipe's `action`.
AIMS: dict[str, type[Draw] | type[Steering]] = {"draw": Draw, "rule": Steering, "history": HistorySteering}
