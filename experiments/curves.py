"""The published learners' curves, and a picture of yours beside them."""

from experiments.report.curves import plot_curves, published_curves

__all__ = ["plot_curves", "published_curves"]
