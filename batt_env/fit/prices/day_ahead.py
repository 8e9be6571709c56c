"""Fit the generator of day-ahead prices."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from batt_env.common.frozen import Floats
from batt_env.fit.days import FEWEST_DAYS, FEWEST_OF_A_KIND
from batt_env.processes.prices.day_ahead import (
    HIGHEST_SCORE,
    KIND_OF_WEEKDAY,
    MAX_FACTORS,
    MAX_QUANTILES,
    PRICE_DECIMALS,
    DayAheadModel,
)

_QUANTILES = 57
_TIED_SHARE = 0.02
_FIXED_DEVIATION = 0.002
_SEASON_WIDTH_DAYS = 18.0  # a month has only four or five Sundays, so it borrows from its neighbours
_DECIMALS = 4


def fit_day_ahead(days: pd.DataFrame, published_hour: int) -> DayAheadModel:
    """From prices with a row for each date. Each calendar month is a season."""
    prices = days.to_numpy()
    scores = ndtri((rankdata(prices).reshape(prices.shape) - 0.5) / prices.size)
    months = [month for month, count in days.index.month.value_counts().items() if count >= FEWEST_DAYS]
    middles = [pd.Timestamp(2001, month, 15).day_of_year for month in sorted(months) or days.index.month[:1]]
    apart = (days.index.day_of_year.to_numpy() - np.array(middles)[:, None] + 182) % 365 - 182
    nearness = np.exp(-((apart / _SEASON_WIDTH_DAYS) ** 2) / 2) + 1e-9
    kinds = np.array(KIND_OF_WEEKDAY)[days.index.day_of_week]
    own = (nearness.argmax(axis=0), kinds)
    means = _means(scores, nearness, kinds)
    deviations = np.sqrt(_means((scores - means[own]) ** 2, nearness, kinds))
    loadings, factors = _factors((scores - means[own]) / np.maximum(deviations[own], 1e-9))
    follows = np.flatnonzero(np.diff(days.index) == pd.Timedelta(days=1))
    # Over all the days, not the pairs, so that it fades (Yule and Walker's estimate).
    carry = factors[follows + 1].T @ factors[follows] / len(factors)
    spread = np.linalg.cholesky((1 + 1e-9) * np.eye(len(carry)) - carry @ carry.T)
    quantiles = _quantiles(prices, scores, means[own], deviations[own])
    tables = {"means": means, "deviations": deviations, "loadings": loadings, "carry": carry, "spread": spread}
    return DayAheadModel(
        quantiles_per_kwh=quantiles.round(PRICE_DECIMALS).tolist(),
        volatility=round(_volatility(factors[:, 1:] @ loadings[:, 1:].T), _DECIMALS),
        published_hour=published_hour,
        **{name: table.round(_DECIMALS).tolist() for name, table in tables.items()},
    )


def _quantiles(prices: Floats, scores: Floats, means: Floats, deviations: Floats) -> Floats:
    """The model's scores are a mixture of normals, so each knot gets the price at its own rank among those.

    Tied prices make steps, which need close knots. An hour whose price never moves has one score, and keeps its price.
    """
    is_fixed = deviations < _FIXED_DEVIATION
    has_ties = is_fixed.any() or np.unique(prices, return_counts=True)[1].max() > _TIED_SHARE * prices.size
    knots = np.linspace(-HIGHEST_SCORE, HIGHEST_SCORE, MAX_QUANTILES if has_ties else _QUANTILES)
    normals, counts = np.unique(np.column_stack([means.ravel(), deviations.ravel()]), axis=0, return_counts=True)
    ranks = [
        np.average(ndtr((knot - normals[:, 0]) / np.maximum(normals[:, 1], 1e-9)), weights=counts) for knot in knots
    ]
    quantiles = np.quantile(prices, np.clip(ranks, 0, 1))
    fixed_scores, places = np.unique(scores[is_fixed], return_index=True)
    for score, price in zip(fixed_scores, prices[is_fixed][places], strict=True):
        quantiles[np.abs(knots - score) < 3 * _FIXED_DEVIATION + knots[1] - knots[0]] = price
    return np.maximum.accumulate(quantiles)


def _means(values: Floats, nearness: Floats, kinds: np.ndarray) -> Floats:
    """(season, kind of day, time of day). A kind with too few days takes those of all."""
    chosen = [kinds == kind for kind in np.unique(KIND_OF_WEEKDAY)]
    weights = nearness[:, None] * np.array([each | (each.sum() < FEWEST_OF_A_KIND) for each in chosen])
    return weights @ values / weights.sum(axis=-1, keepdims=True)


def _factors(surprises: Floats) -> tuple[Floats, Floats]:
    """The leading principal components of the days: their loadings, and each day's factors, of unit variance."""
    left, sizes, right = np.linalg.svd(surprises, full_matrices=False)
    count = int(np.clip((sizes > 1e-6 * sizes[0]).sum(), 1, min(MAX_FACTORS, len(surprises) // 2)))
    signs = np.sign(right[np.arange(count), np.abs(right[:count]).argmax(axis=1)])  # libraries choose either
    loadings = right[:count].T * sizes[:count] * signs
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    return loadings / np.maximum(lengths, 1e-9), left[:, :count] * signs * np.sqrt(len(surprises))


def _volatility(shapes: Floats) -> float:
    """A lognormal scale lowers a normal step's mean size against its root mean square, by exp(-volatility^2 / 2)."""
    steps = np.diff(shapes, axis=1)
    if not steps.any():
        return 0.0
    share_of_normal = np.abs(steps).mean(axis=0).sum() / (np.sqrt(2 / np.pi * (steps**2).mean(axis=0)).sum())
    return float(np.sqrt(max(-2 * np.log(share_of_normal), 0)))
