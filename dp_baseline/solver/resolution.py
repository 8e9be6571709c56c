"""How fine a grid the solver uses."""

import math
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from batt_env import Scenario
from batt_env.frozen import Frozen

MAX_ENERGY_NODES = 65_537
MAX_PEAK_NODES = 4097
MAX_WEATHER_NODES = 5000

# (energy, peak) nodes. Energy needs more: its interpolation error is paid again at every step.
LADDER = (
    (49, 17),
    (65, 25),
    (97, 29),
    (161, 29),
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


class _Preset(NamedTuple):
    """The finest rung whose steps x states fit `work`, but from `floor` to `ceiling`."""

    work: float
    floor: int
    ceiling: int
    nodes_for_one_driver: tuple[int]
    nodes_for_two_drivers: tuple[int, int]


_PRESETS = {
    "coarse": _Preset(5e6, 0, 5, (9,), (9, 5)),
    "default": _Preset(1.25e8, 3, 12, (13,), (19, 9)),
    "fine": _Preset(5e8, 5, 13, (21,), (27, 11)),
}
# A finite process has no error from the weather, so its budget goes to tight bounds. Its peaks spread
# widely, and a policy raises the peak to a node, so it needs more of those.
_FINITE_LADDER = ((33, 29), (65, 49), (129, 57), (193, 57), (257, 57), (385, 65), (513, 81), (1025, 97), (2049, 129))
_FINITE_RUNGS = {"coarse": (5e6, 0, 2), "default": (2.1e9, 1, 3), "fine": (8e9, 2, 8)}  # work, floor, ceiling
_NODES_FOR_OTHER_VARIABLES = (3, 3)
_MOST_STATES = 1e7  # keeps a short horizon within the default memory
_MOST_TABLE_ENTRIES = 3e8  # and this a long one


class Resolution(Frozen):
    """Node counts. `weather_nodes` has an odd count for each weather variable, strongest driver first;
    for a chain it is the chain's own shape.

    The policy's tables keep every `policy_stride`-th energy node, so that a long horizon fits in memory.
    """

    energy_nodes: int = Field(ge=2, le=MAX_ENERGY_NODES)
    peak_nodes: int = Field(ge=3, le=MAX_PEAK_NODES)
    weather_nodes: tuple[int, ...]
    policy_stride: int = Field(default=1, ge=1)

    @model_validator(mode="after")
    def _counts_fit(self) -> Self:
        if (self.energy_nodes - 1) % self.policy_stride:
            raise ValueError(f"policy_stride {self.policy_stride} must divide energy_nodes - 1")
        if any(count < 1 for count in self.weather_nodes):
            raise ValueError(f"weather_nodes must be positive, got {self.weather_nodes}")
        if (total := math.prod(self.weather_nodes)) > MAX_WEATHER_NODES:
            raise ValueError(f"{total} weather nodes are more than the limit of {MAX_WEATHER_NODES}")
        return self

    @property
    def states(self) -> int:
        return self.energy_nodes * self.peak_nodes * math.prod(self.weather_nodes)

    def refined(self) -> Self | None:
        """Twice the energy nodes and half again the peak nodes; None past their limits."""
        energy_nodes = 2 * self.energy_nodes - 1
        peak_nodes = self.peak_nodes * 3 // 2
        if energy_nodes > MAX_ENERGY_NODES or peak_nodes > MAX_PEAK_NODES:
            return None
        return self.replace(energy_nodes=energy_nodes, peak_nodes=peak_nodes)

    @classmethod
    def preset(cls, scenario: Scenario, name: str = "default") -> Self:
        """The resolution that "coarse", "default" or "fine" means for this scenario."""
        if name not in _PRESETS:
            raise ValueError(f"resolution must be a Resolution or one of {list(_PRESETS)}, got {name!r}")
        preset = _PRESETS[name]
        for_drivers = (preset.nodes_for_one_driver, preset.nodes_for_two_drivers)
        process = scenario.process
        weather_nodes = process.node_counts(for_drivers, _NODES_FOR_OTHER_VARIABLES)
        ladder = _FINITE_LADDER if process.is_finite else LADDER
        work, floor, ceiling = _FINITE_RUNGS[name] if process.is_finite else preset[:3]
        strides = (1, 2, 4, 8, 16) if process.is_finite else (1, 2, 4)
        room = min(work / scenario.steps, _MOST_STATES) / math.prod(weather_nodes)
        rung = max([floor, *(k for k in range(ceiling + 1) if math.prod(ladder[k]) <= room)])
        resolution = cls(energy_nodes=ladder[rung][0], peak_nodes=ladder[rung][1], weather_nodes=weather_nodes)
        entries = scenario.steps * resolution.states
        fitting = (stride for stride in strides if entries / stride <= _MOST_TABLE_ENTRIES)
        return resolution.replace(policy_stride=next(fitting, strides[-1]))
