"""The best that one can do: the optimal policy, the hindsight bound, and scores against them."""

from dp_baseline.arrays import Tabular, tabular
from dp_baseline.estimates import PolicyValue
from dp_baseline.offline.log import Log, log_episodes
from dp_baseline.scoring.benchmark import Benchmark, policy_value, score
from dp_baseline.scoring.critics.error import CriticError
from dp_baseline.scoring.policies import PolicyError
from dp_baseline.scoring.result import Score
from dp_baseline.solver.resolution import Resolution
from dp_baseline.solver.solution import Solution
from dp_baseline.solver.solve import solve

__all__ = [
    "Benchmark",
    "CriticError",
    "Log",
    "PolicyError",
    "PolicyValue",
    "Resolution",
    "Score",
    "Solution",
    "Tabular",
    "log_episodes",
    "policy_value",
    "score",
    "solve",
    "tabular",
]
