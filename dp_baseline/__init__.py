"""The best that one can do: the optimal policy, the hindsight bound, and scores against them."""

from dp_baseline.scoring.benchmark import Benchmark, score
from dp_baseline.scoring.policies import PolicyError
from dp_baseline.scoring.result import Score
from dp_baseline.solver.resolution import Resolution
from dp_baseline.solver.solution import Solution
from dp_baseline.solver.solve import solve

__all__ = ["Benchmark", "PolicyError", "Resolution", "Score", "Solution", "score", "solve"]
