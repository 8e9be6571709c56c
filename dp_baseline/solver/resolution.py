"""How fine a grid the solver uses."""

import math
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from batt_env import Scenario
from batt_env.common.frozen import Frozen
from dp_baseline.solver.peaks.charges import peak_count
from dp_baseline.solver.recursion import least_memory_bytes

MAX_ENERGY_NODES = 65_537
MAX_PEAK_NODES = 4097
MAX_WEATHER_NODES = 5000
_FEWEST_PEAK_NODES = 3

DEFAULT_MEMORY_GB = 1.5


class _Budget(NamedTuple):
    """The finest rung whose steps x states fit `work`, and whose arrays fit `memory_gb`, from `floor` to `ceiling`."""

    work: float
    floor: int
    ceiling: int
    memory_gb: float = math.inf


class _Ladder(NamedTuple):
    """Rungs are (energy, peak) nodes. `most_states` keeps a short horizon within the default memory."""

    rungs: tuple[tuple[int, int], ...]
    budgets: dict[str, _Budget]
    strides: tuple[int, ...]
    most_states: float = 1e7
    nodes_for_other_variables: tuple[int, int] = (3, 3)


# Energy needs more nodes than the peak: its interpolation error is paid again at every step.
_GAUSSIAN = _Ladder(
    rungs=(
        *((49, 17), (65, 25), (97, 29), (161, 31), (193, 41), (257, 49), (385, 55)),
        *((513, 65), (769, 81), (1025, 97), (2049, 129), (4097, 161), (8193, 193), (16385, 257)),
    ),
    budgets={"coarse": _Budget(5e6, 0, 5), "default": _Budget(1.25e8, 3, 12), "fine": _Budget(5e8, 5, 13)},
    strides=(1, 2, 4),
)
# A finite process has no error from the weather, so its budget goes to tight bounds. Its peaks spread
# widely, and a policy raises the peak to a node, so it needs more of those.
_FINITE = _Ladder(
    rungs=((33, 29), (65, 49), (129, 57), (193, 57), (257, 57), (385, 65), (513, 81), (1025, 97), (2049, 129)),
    budgets={"coarse": _Budget(5e6, 0, 2), "default": _Budget(2.1e9, 1, 3), "fine": _Budget(8e9, 2, 8)},
    strides=(1, 2, 4, 8, 16),
)
# The price's nodes multiply the load's. Most of the savings then come from trading, which needs few nodes of the peak.
_REAL_TIME = _Ladder(
    rungs=((17, 11), (33, 17), (49, 21), (65, 25), (97, 33), (129, 41), (257, 57), (513, 81)),
    budgets={"coarse": _Budget(5e6, 0, 2), "default": _Budget(2.5e9, 1, 3), "fine": _Budget(1e10, 2, 7)},
    strides=(1, 2),
)
_TWO_PEAK_BUDGETS = {
    "coarse": _Budget(2e7, 0, 6),
    "default": _Budget(5.8e9, 1, 9, DEFAULT_MEMORY_GB),
    "fine": _Budget(2e10, 2, 10, 4.0),
}
_GAUSSIAN_TWO_PEAKS = _Ladder(
    rungs=(
        *((17, 11), (33, 15), (49, 17), (81, 17), (161, 19), (257, 21)),
        *((385, 25), (513, 33), (769, 41), (1025, 49), (2049, 65)),
    ),
    budgets=_TWO_PEAK_BUDGETS,
    strides=(1, 2, 4),
    most_states=math.inf,
    nodes_for_other_variables=(3, 1),  # the first carries nearly all of their effect
)
_FINITE_TWO_PEAKS = _Ladder(
    rungs=(
        *((17, 11), (33, 17), (33, 25), (49, 25), (65, 27), (97, 27)),
        *((129, 33), (193, 41), (385, 49), (513, 57), (1025, 65)),
    ),
    budgets=_TWO_PEAK_BUDGETS,
    strides=(1, 2, 4),
    most_states=math.inf,
)
# By whether the process is finite, and the number of peaks.
_LADDERS = {(False, 1): _GAUSSIAN, (True, 1): _FINITE, (False, 2): _GAUSSIAN_TWO_PEAKS, (True, 2): _FINITE_TWO_PEAKS}
# Weather nodes where one variable drives load and solar, and where two do.
_NODES_FOR_DRIVERS = {"coarse": ((9,), (9, 5)), "default": ((13,), (19, 9)), "fine": ((21,), (27, 11))}
_QUICK_NODES = {"energy_nodes": 49, "peak_nodes": 29}
_QUICK_NODES_FOR_DRIVERS = ((13,), (9, 5))
_MOST_TABLE_ENTRIES = 3e8  # keeps a long horizon's tables within the default memory
_MARKET_WORK_FACTOR = 8  # each month of prices is solved, so each gets only a share of a budget


class Resolution(Frozen):
    """Node counts. `weather_nodes` has an odd count for each weather variable, strongest driver first;
    for a chain it is the chain's own shape. With two demand charges, each has `peak_nodes`.

    The policy's tables keep every `policy_stride`-th energy node, so that a long horizon fits in memory.

    If it `is_quick`, the peak's nodes are placed by a guess and not by trial solutions, and nothing is cached.
    """

    energy_nodes: int = Field(ge=2, le=MAX_ENERGY_NODES)
    peak_nodes: int = Field(ge=_FEWEST_PEAK_NODES, le=MAX_PEAK_NODES)
    weather_nodes: tuple[int, ...]
    policy_stride: int = Field(default=1, ge=1)
    is_quick: bool = False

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
        """With one running peak."""
        return self.states_with(1)

    def states_with(self, peaks: int) -> int:
        return self.energy_nodes * self.peak_nodes**peaks * math.prod(self.weather_nodes)

    def least_memory_gb(self, scenario: Scenario) -> float:
        return least_memory_bytes(scenario.steps, self.states_with(peak_count(scenario)), self.policy_stride) / 2**30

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
        if name not in _NODES_FOR_DRIVERS:
            raise ValueError(f"resolution must be a Resolution or one of {list(_NODES_FOR_DRIVERS)}, got {name!r}")
        process = scenario.process
        peaks = peak_count(scenario)
        if name != "fine" and peaks == 1 and scenario.is_one_of_thousands:
            weather_nodes = process.node_counts(_QUICK_NODES_FOR_DRIVERS, _GAUSSIAN.nodes_for_other_variables)
            return cls(**_QUICK_NODES, weather_nodes=weather_nodes, is_quick=True)
        ladder = _REAL_TIME if process.prices and peaks == 1 else _LADDERS[process.is_finite, peaks]
        budget = ladder.budgets[name]
        weather_nodes = process.node_counts(_NODES_FOR_DRIVERS[name], ladder.nodes_for_other_variables)
        for energy_nodes, peak_nodes in reversed(ladder.rungs[budget.floor : budget.ceiling + 1]):
            if scenario.market and not scenario.tariff.demand_charges:
                peak_nodes = _FEWEST_PEAK_NODES
            rung = cls(energy_nodes=energy_nodes, peak_nodes=peak_nodes, weather_nodes=weather_nodes)
            states = rung.states_with(peaks)
            work = scenario.steps * states * (_MARKET_WORK_FACTOR if scenario.has_day_ahead_prices else 1)
            fitting = (stride for stride in ladder.strides if work / stride <= _MOST_TABLE_ENTRIES)
            rung = rung.replace(policy_stride=next(fitting, ladder.strides[-1]))
            if (
                work <= budget.work
                and states <= ladder.most_states
                and rung.least_memory_gb(scenario) <= budget.memory_gb
            ):
                break
        return rung
