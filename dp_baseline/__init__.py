"""The best that one can do: the optimal policy, the hindsight bound, and scores against them."""

from dp_baseline.policies import PolicyError
from dp_baseline.resolution import Resolution
from dp_baseline.scoring import Benchmark, Score, score
from dp_baseline.solution import Solution
from dp_baseline.solver import solve

__all__ = ["Benchmark", "PolicyError", "Resolution", "Score", "Solution", "score", "solve"]
