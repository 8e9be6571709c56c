"""The released name of `experiments.study.contest`."""

from experiments.study.contest import Contest

__all__ = ["Contest"]
