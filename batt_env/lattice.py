"""A finite task's battery, whose stored energy moves in whole rungs. These take numpy, JAX or torch arrays.

One that leaks draws a trickle to stay on its rung.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from array_api_compat import array_namespace

Array = Any
MAX_RUNGS = 2000
ROUNDING = 1e-9  # of a rung or a level
_SINGLE_PRECISION_ROUNDING = 1e-4


def _rounding(values: Array) -> float:
    return ROUNDING if values.dtype == array_namespace(values).float64 else _SINGLE_PRECISION_ROUNDING


class Lattice(NamedTuple):
    """A rung is `lattice_kw` for one step, as stored energy. A move is a whole number of rungs, up or down."""

    lattice_kw: Array
    rung_kwh: Array
    retention: Array
    kwh_per_charge_kw: Array
    kwh_per_discharge_kw: Array

    @classmethod
    def of(cls, battery: Any, hours: Array, lattice_kw: Array) -> Self:
        retention = (1 - battery.self_discharge_per_hour) ** hours
        rates = hours * battery.charge_efficiency, hours / battery.discharge_efficiency
        return cls(lattice_kw, lattice_kw * hours, retention, *rates)

    def rungs(self, energy_kwh: Array) -> Array:
        """The nearest."""
        return array_namespace(energy_kwh).round(energy_kwh / self.rung_kwh)

    def top_rung(self, capacity_kwh: float) -> int:
        return int(capacity_kwh / self.rung_kwh + ROUNDING)

    def rungs_gained(self, rungs: Array, power_kw: Array) -> Array:
        xp = array_namespace(power_kw)
        gain_kwh = power_kw * xp.where(power_kw > 0, self.kwh_per_charge_kw, self.kwh_per_discharge_kw)
        return self.retention * gain_kwh / self.rung_kwh - (1 - self.retention) * rungs

    def move(self, rungs: Array, asked_kw: Array, lowest_kw: Array, highest_kw: Array) -> Array:
        """The nearest to the power asked for, among those within the limits. The nearest to idling is always one."""
        xp = array_namespace(rungs)
        rounding = _rounding(rungs)
        nearest, idle = (xp.floor(self.rungs_gained(rungs, kw) + 0.5 + rounding) for kw in (asked_kw, 0 * rungs))
        lowest = xp.minimum(xp.ceil(self.rungs_gained(rungs, lowest_kw) - rounding), idle)
        highest = xp.maximum(xp.floor(self.rungs_gained(rungs, highest_kw) + rounding), idle)
        return xp.minimum(xp.maximum(nearest, lowest), highest)

    def power_kw(self, rungs: Array, moves: Array) -> Array:
        """What those moves take at the meter."""
        gain_kwh = (moves + (1 - self.retention) * rungs) * self.rung_kwh / self.retention
        return gain_kwh / array_namespace(gain_kwh).where(
            gain_kwh > 0, self.kwh_per_charge_kw, self.kwh_per_discharge_kw
        )

    def levels(self, grid_kw: Array) -> Array:
        """The draws as a billing rule reads them: rounded up, in units of `lattice_kw`. An export is no draw."""
        xp = array_namespace(grid_kw)
        return xp.maximum(xp.ceil(grid_kw / self.lattice_kw - _rounding(grid_kw)), xp.zeros_like(grid_kw))


def highest_level(lattice: Lattice, battery: Any, hours: float, net_kw: float, max_import_kw: float) -> int:
    """Of any draw, where the net load reaches `net_kw`."""
    rungs = np.arange(lattice.top_rung(battery.capacity_kwh) + 1.0)
    limits_kw = battery.power_limits_kw(rungs * lattice.rung_kwh, hours)
    idle_kw, charging_kw = (
        net_kw + lattice.power_kw(rungs, lattice.move(rungs, asked_kw, *limits_kw)).max()
        for asked_kw in (0 * rungs, limits_kw[1])
    )
    return int(lattice.levels(np.clip(max_import_kw, idle_kw, charging_kw)))


def check_lattice(lattice: Lattice, battery: Any, start_kwh: float) -> None:
    """Raise ValueError, with the cause, if this battery cannot live on it."""
    named = f"lattice_kw={lattice.lattice_kw:g} makes rungs of {lattice.rung_kwh:g} kWh"
    if battery.capacity_kwh > MAX_RUNGS * lattice.rung_kwh:
        raise ValueError(f"{named}, and the battery holds more than the limit of {MAX_RUNGS:,}; raise it")
    ratings_kw = np.array([battery.max_charge_kw, -battery.max_discharge_kw])
    reach = np.abs(lattice.rungs_gained(np.zeros(2), ratings_kw)).min()
    if min(reach + ROUNDING, lattice.top_rung(battery.capacity_kwh)) < 1:
        raise ValueError(f"{named}, which is more than the battery can move in a step; lower it")
    rungs = start_kwh / lattice.rung_kwh
    if abs(rungs - round(rungs)) > ROUNDING:
        raise ValueError(f"{named}, and start.energy_kwh is {start_kwh:g}, which is no whole number of them")
