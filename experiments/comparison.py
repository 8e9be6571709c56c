"""The released name of `experiments.evaluation.contest`."""

from experiments.evaluation.contest import Contest

__all__ = ["Contest"]
