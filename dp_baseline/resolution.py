"""How fine a grid the solver uses."""

import math
from typing import Self

from pydantic import Field, model_validator

from batt_env import Scenario
from batt_env.frozen import Frozen
from dp_baseline.weather_grid import WeatherAxes

MAX_ENERGY_NODES, MAX_PEAK_NODES, MAX_WEATHER_NODES = 65_537, 4097, 5000

# (energy, peak) nodes. Energy needs more: its interpolation error is paid again at every step.
LADDER = (
    (49, 17),
    (65, 25),
    (97, 33),
    (129, 33),
    (193, 41),
    (257, 49),
    (385, 55),
    (513, 65),
    (769, 81),
    (1025, 97),
    (2049, 129),
    (4097, 161),
    (8193, 193),
    (16385, 257),
)

# A preset takes the finest rung whose steps x states fit its work, but none coarser than its floor.
# (work, floor, ceiling, nodes for one driving variable, for each of two, for each other variable)
_MOST_STATES = 1e7  # keeps a short horizon within the default memory
_PRESETS = {"coarse": (5e6, 0, 5, 9, 7, 3), "default": (1.25e8, 1, 12, 13, 11, 3), "fine": (5e8, 3, 13, 21, 15, 3)}


class Resolution(Frozen):
    """Node counts. `weather_nodes` has an odd count for each weather variable, strongest driver first."""

    energy_nodes: int = Field(ge=2, le=MAX_ENERGY_NODES)
    peak_nodes: int = Field(ge=3, le=MAX_PEAK_NODES)
    weather_nodes: tuple[int, ...]

    @model_validator(mode="after")
    def _weather_fits(self) -> Self:
        if any(count < 1 or count % 2 == 0 for count in self.weather_nodes):
            raise ValueError(f"weather_nodes must be odd, so that the start is a node; got {self.weather_nodes}")
        if (total := math.prod(self.weather_nodes)) > MAX_WEATHER_NODES:
            raise ValueError(f"{total} weather nodes are more than the limit of {MAX_WEATHER_NODES}")
        return self

    @property
    def states(self) -> int:
        return self.energy_nodes * self.peak_nodes * math.prod(self.weather_nodes)

    def refined(self) -> Self | None:
        """Twice the energy nodes and half again the peak nodes; None past their limits."""
        energy_nodes, peak_nodes = 2 * self.energy_nodes - 1, self.peak_nodes * 3 // 2
        if energy_nodes > MAX_ENERGY_NODES or peak_nodes > MAX_PEAK_NODES:
            return None
        return self.replace(energy_nodes=energy_nodes, peak_nodes=peak_nodes)

    @classmethod
    def preset(cls, scenario: Scenario, name: str = "default") -> Self:
        """The resolution that "coarse", "default" or "fine" means for this scenario."""
        if name not in _PRESETS:
            raise ValueError(f"resolution must be a Resolution or one of {list(_PRESETS)}, got {name!r}")
        work, floor, ceiling, single, paired, minor = _PRESETS[name]
        axes = WeatherAxes(scenario)
        driving = single if axes.varies[: axes.direct].sum() <= 1 else paired
        weather_nodes = tuple(
            (driving if axis < axes.direct else minor) if varies and axis < axes.direct + 2 else 1
            for axis, varies in enumerate(axes.varies)
        )
        room = min(work / scenario.steps, _MOST_STATES) / math.prod(weather_nodes)
        rung = max([floor, *(k for k in range(ceiling + 1) if math.prod(LADDER[k]) <= room)])
        return cls(energy_nodes=LADDER[rung][0], peak_nodes=LADDER[rung][1], weather_nodes=weather_nodes)
