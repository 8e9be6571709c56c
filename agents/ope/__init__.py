"""Off-policy evaluation: estimate what policies earn from another policy's episodes, and learn how well you did."""

from agents.ope.estimators import fitted_q_evaluation, importance_sampling
from agents.ope.problem import Problem, Result
from agents.ope.targets import Target

__all__ = ["Problem", "Result", "Target", "fitted_q_evaluation", "importance_sampling"]
