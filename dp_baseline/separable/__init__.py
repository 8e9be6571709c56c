"""Dynamic programming for any forward separable objective, after Jones and Peet (arXiv 1812.00792).

Users' functions get states `x`, inputs `u` and noise `v` with the components on the first axis and a
batch on the second, so `x[0]`, `energy, weather = x` and `A @ x` all work. As a billing rule, an objective
gets the draw as both `x` and `u`, and a final state of zero.
"""

from dp_baseline.separable.blocks import (
    count_visits,
    from_maps,
    full_history,
    maximum,
    mixed_p_norm,
    total,
    utility_of_sum,
    variance,
)
from dp_baseline.separable.objective import Objective
from dp_baseline.separable.problem import InfeasibleError, Problem, augment
from dp_baseline.separable.solution import GridSolution, Trajectories, solve

__all__ = [
    "GridSolution",
    "InfeasibleError",
    "Objective",
    "Problem",
    "Trajectories",
    "augment",
    "count_visits",
    "from_maps",
    "full_history",
    "maximum",
    "mixed_p_norm",
    "solve",
    "total",
    "utility_of_sum",
    "variance",
]
