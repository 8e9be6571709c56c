"""One figure for each candidate of an evolution strategy. It takes NumPy's arrays or JAX's."""

from batt_env.functional.sites import Array

_LEAST_RETURN = 2.0**-16


def pooled(returns: Array) -> Array:
    """From (candidate, site). A large site weighs no more than a small one.

    Ranking within each site would count a rare, large loss as no more than a small one.
    """
    if returns.shape[1] == 1:  # even a weight of one is rounded, and the least rounding trains another network
        return returns[:, 0]
    site_weights = 1 / abs(returns).mean(axis=0).clip(min=_LEAST_RETURN)
    return (returns * (site_weights / site_weights.sum())).sum(axis=1)
