"""The units that a reading may be in, by their names in lower case."""

from typing import NamedTuple


class Unit(NamedTuple):
    """`size` is in kWh for an energy, and in kW for a power."""

    name: str
    size: float
    is_energy: bool

    def size_kw(self, hours: float) -> float:
        """The mean power of one such unit, over an interval of this length."""
        return self.size / hours if self.is_energy else self.size


UNITS = {
    unit.name.lower(): unit
    for unit in (
        Unit("W", 1e-3, False),
        Unit("kW", 1.0, False),
        Unit("MW", 1e3, False),
        Unit("Wh", 1e-3, True),
        Unit("kWh", 1.0, True),
        Unit("MWh", 1e3, True),
        Unit("J", 1 / 3.6e6, True),
    )
}


def is_energy(name: str | None) -> bool:
    return name in UNITS and UNITS[name].is_energy
