"""The battery's ratings."""

from typing import Any, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from batt_env.common.frozen import Floats, Frozen


class Battery(Frozen):
    """Stored energy follows e <- retention * (e + x).

    For power u at the meter, x is u * dt * charge_efficiency when charging and
    u * dt / discharge_efficiency when discharging. Only the product of the two efficiencies must
    stay within 1: the paper's battery has 0.92 and 1 / 0.92, and so loses nothing on a round trip.

    `wear_cost_per_kwh` is paid on each kWh discharged, as the meter sees it. The capacity never fades.
    """

    capacity_kwh: float = Field(gt=0)
    max_charge_kw: float = Field(gt=0)
    max_discharge_kw: float = Field(gt=0)
    charge_efficiency: float = Field(default=1.0, gt=0, le=1)
    discharge_efficiency: float = Field(default=1.0, gt=0)
    self_discharge_per_hour: float = Field(default=0.0, ge=0, lt=1)
    wear_cost_per_kwh: float = Field(default=0.0, ge=0)

    @model_serializer(mode="wrap")
    def _without_free_wear(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Scenario formats 1 and 2 have no wear."""
        return {name: value for name, value in dump(self).items() if value or name != "wear_cost_per_kwh"}

    @model_validator(mode="after")
    def _makes_no_energy(self) -> Self:
        if self.round_trip_efficiency > 1 + 1e-12:
            raise ValueError(
                f"charge_efficiency x discharge_efficiency is {self.round_trip_efficiency:.4f}; above 1 "
                "the battery would create energy, so set both"
            )
        return self

    @property
    def round_trip_efficiency(self) -> float:
        return self.charge_efficiency * self.discharge_efficiency

    def retention(self, hours: float) -> float:
        """The share of stored energy that is left after `hours`."""
        return float((1 - self.self_discharge_per_hour) ** hours)

    def wear_cost(self, power_kw: Floats, hours: float) -> Floats:
        return self.wear_cost_per_kwh * hours * np.maximum(-power_kw, 0.0)

    def power_limits_kw(self, energy_kwh: Floats, hours: float) -> tuple[Floats, Floats]:
        """The lowest and highest power that a step of `hours` allows."""
        room_kwh = self.capacity_kwh / self.retention(hours) - energy_kwh
        return (
            np.maximum(-energy_kwh * self.discharge_efficiency / hours, -self.max_discharge_kw),
            np.minimum(room_kwh / (self.charge_efficiency * hours), self.max_charge_kw),
        )

    def power_kw(self, actions: Floats) -> Floats:
        """The power that actions ask for, before the stored energy limits it."""
        return np.clip(actions, -1, 1) * np.where(actions > 0, self.max_charge_kw, self.max_discharge_kw)

    def share_of_rating(self, power_kw: Floats) -> Floats:
        return np.clip(power_kw / np.where(power_kw > 0, self.max_charge_kw, self.max_discharge_kw), -1, 1)

    def action(self, power_kw: Floats) -> np.ndarray:
        """The float32 actions that ask for these powers, on a new last axis of length one."""
        return self.share_of_rating(power_kw).astype(np.float32)[..., None]
