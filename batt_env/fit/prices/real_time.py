"""Count the chain of a real-time price's deviation."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from batt_env.common.frozen import Floats
from batt_env.common.intervals import fading_mean
from batt_env.fit.chain_fit import Bins
from batt_env.processes.prices.chain import PriceChain, level_inputs


class _Detail(NamedTuple):
    """Each axis has the quantiles at which one node ends and the next begins."""

    band_cuts: Floats
    level_cuts: Floats
    memory_cuts: Floats
    parts_of_a_day: int
    level_is_volatility: bool = False


# Beside a load's chain the states must be few. They go to the spikes, and to the time of day.
_FEW_STATES = _Detail(
    band_cuts=np.array([0.01, 0.08, 0.3, 0.65, 0.88, 0.965, 0.989, 0.9955, 0.9983]),
    level_cuts=np.array([0.45, 0.88]),
    memory_cuts=np.array([]),
    parts_of_a_day=12,
)
# Chosen on New York's prices, by replaying 2017 and 2018, each after a fit to the other years up to 2018.
_MANY_STATES = _Detail(
    band_cuts=ndtr(np.linspace(-3.4, 3.4, 19)),
    level_cuts=ndtr(np.linspace(-1.5, 1.5, 2)),
    memory_cuts=ndtr(np.linspace(-1.5, 1.5, 3)),
    parts_of_a_day=2,
    level_is_volatility=True,
)
_FEWEST_PRICES_FOR_MANY_STATES = 100_000
_GROWTH_AT_MEAN_PRICE = 2.0

# Observations' worth, toward the moves of the band alone, and toward those of all day.
_PRIOR_STEPS_FROM_BAND = 3
_PRIOR_STEPS_FROM_ALL_DAY = 10
_DECIMALS = 6


def fit_real_time(prices: pd.DataFrame, paths: Floats, grows: bool, is_alone: bool) -> PriceChain:
    """`prices` has a row for each date, with NaN where one is missing, and `paths` the published ones.

    If it `grows`, a deviation is in proportion to the published price. A battery that `is_alone` affords more states.
    """
    step_minutes = 1440 // prices.shape[1]
    growth = _GROWTH_AT_MEAN_PRICE / np.abs(paths).mean() if grows and paths.any() else 0.0
    deviations = ((prices.to_numpy() - paths) / (1 + growth * np.abs(paths))).ravel()
    is_known = ~np.isnan(deviations)
    detail = _MANY_STATES if is_alone and is_known.sum() >= _FEWEST_PRICES_FOR_MANY_STATES else _FEW_STATES
    deviations = np.where(is_known, deviations, 0.0)
    bands = _binned(deviations, is_known, detail.band_cuts)
    shares = np.bincount(bands.nodes[is_known]) / is_known.sum()
    band_scores = ndtri(shares.cumsum() - shares / 2)
    scores = np.interp(deviations, bands.centres, band_scores)
    half_lives = (PriceChain.model_fields[f"{name}_half_life_hours"].default for name in ("level", "memory"))
    levels, memories = (
        _binned(fading_mean(values, hours * 60 / step_minutes), is_known, cuts)
        for values, hours, cuts in zip(
            (level_inputs(scores, detail.level_is_volatility), scores),
            half_lives,
            (detail.level_cuts, detail.memory_cuts),
            strict=True,
        )
    )
    axes = (levels, memories, bands)
    shape = tuple(len(axis.centres) for axis in axes)
    nodes = np.ravel_multi_index(tuple(axis.nodes for axis in axes), shape)
    follows = np.ones(prices.shape, bool)
    follows[:, -1] = np.append(np.diff(prices.index) == pd.Timedelta(days=1), False)
    counted = follows.ravel()[:-1] & is_known[:-1] & is_known[1:]
    parts = np.resize(np.arange(prices.shape[1]) * detail.parts_of_a_day // prices.shape[1], len(nodes))
    counts = np.zeros((detail.parts_of_a_day, np.prod(shape), np.prod(shape)))
    np.add.at(counts, (parts[:-1][counted], nodes[:-1][counted], nodes[1:][counted]), 1)
    commonest_at_midnight = np.bincount(nodes[:: prices.shape[1]]).argmax()
    level, memory, band = map(int, np.unravel_index(commonest_at_midnight, shape))
    return PriceChain(
        step_minutes=step_minutes,
        deviations_per_kwh=bands.centres.tolist(),
        growth=round(growth, _DECIMALS),
        band_scores=band_scores.round(_DECIMALS).tolist(),
        levels=levels.centres.tolist(),
        level_is_volatility=detail.level_is_volatility,
        memories=memories.centres.tolist(),
        moves=_shrunk(counts, shares).round(_DECIMALS).tolist(),
        day_parts=tuple(range(detail.parts_of_a_day)),
        start=(level, memory, band),
    )


def _binned(values: Floats, is_known: np.ndarray, cuts: Floats) -> Bins:
    """A node stands for its values' mean, so that spikes keep their worth. Empty bins are dropped."""
    rounded = values.round(_DECIMALS)
    bins = np.searchsorted(np.quantile(rounded[is_known], cuts), rounded)
    filled = np.unique(bins[is_known])
    nodes = np.searchsorted(filled, bins).clip(max=len(filled) - 1)
    centres = np.bincount(nodes[is_known], rounded[is_known]) / np.bincount(nodes[is_known])
    return Bins(nodes, centres.round(_DECIMALS))


def _chances(counts: Floats) -> Floats:
    return counts / counts.sum(axis=-1, keepdims=True)


def _shrunk(counts: Floats, band_shares: Floats) -> Floats:
    """(part of a day, state, state). Where the counts are few, the band moves as it does in any state."""
    bands = len(band_shares)
    others = counts.shape[1] // bands
    all_day = counts.sum(axis=0)
    by_band = all_day.reshape(others, bands, others, bands).sum(axis=(0, 2))
    from_band = np.kron(np.eye(others), _chances(by_band + 0.01 * band_shares))
    shared = _chances(all_day + _PRIOR_STEPS_FROM_BAND * from_band)
    return _chances(counts + _PRIOR_STEPS_FROM_ALL_DAY * shared)
