"""A Markov chain counted from recorded days."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from batt_env.common.frozen import Floats
from batt_env.fit.days import FEWEST_OF_A_KIND, Days
from batt_env.fit.scaled_copies import Copies, scaled_copies
from batt_env.processes.chain.reader import ChainReader, LevelFilter, memory_gain, moving_average, top_load_kw
from batt_env.processes.chain.tables import Chain

# Quantiles at which one node ends and the next begins. The nodes are finest where peaks are set.
_BAND_EDGES = np.array([0, 0.15, 0.4, 0.62, 0.78, 0.89, 0.95, 0.983, 0.996, 1])
_MEMORY_CUTS = (0.45, 0.85)
_UNCERTAIN_LEVEL_CUTS = (0.04, 0.17, 0.42, 0.75, 0.93, 0.985)
_RECORDED_LEVEL_CUTS = (0.6,)  # a small chain, whose bounds are quick to make tight
_FEWEST_DAYS_FOR_RECORDED_LEVELS = 90

_LEVEL_SPREAD_SHARE = 0.7  # of the spread from day to day
LEVEL_SPREAD_LIMITS = (0.07, 0.15)
_HALF_LIFE_HOURS = 3.0
_PRIOR_STEPS_FROM_BAND = 3  # observations' worth, toward the moves of the band alone
_PRIOR_STEPS_FROM_ALL_DAY = 20
_PARTS_OF_A_DAY = 4
# A noisy reading of a steady level wanders; counted in full, it would forget the level within days.
_LEVEL_MOVE_SHARE = 0.5
_SETTLING_DAYS = 3
_CHANCE_DECIMALS = 4
_POWER_DIGITS = 4


class Bins(NamedTuple):
    nodes: np.ndarray  # of each value
    centres: Floats

    @property
    def median_node(self) -> int:
        return int(np.median(self.nodes))


def fit_chain(load: Days, solar: Days, step_minutes: int, level_spread: float | None, load_noise_kw: float) -> Chain:
    """The chain's own step is that of the readings, if they are coarser than `step_minutes`."""
    minutes = max(step_minutes, load.step_minutes)
    dates = load.power_kw.index
    weekends = np.asarray(dates.day_of_week >= 5)
    splits_week = min(weekends.sum(), (~weekends).sum()) >= FEWEST_OF_A_KIND
    goes_on = np.append(dates[1:] - dates[:-1] == pd.Timedelta(days=1), False)
    fields = (load.at_step(minutes), solar.at_step(minutes), weekends * int(splits_week), goes_on)
    record = Copies(*(field[None] for field in fields))
    level_filter = _level_filter(record)
    if level_spread is None:
        level_spread = _usual_level_spread(level_filter, record)
    copies = scaled_copies(record, level_spread, load_noise_kw)

    is_long = len(dates) >= _FEWEST_DAYS_FOR_RECORDED_LEVELS
    cuts = _UNCERTAIN_LEVEL_CUTS if level_spread else _RECORDED_LEVEL_CUTS * is_long
    levels = _bin(_daily_levels(level_filter, copies), cuts)
    load_kw, solar_kw, ranks = _bands(copies, levels)
    ranks = ranks.reshape(len(ranks), -1)
    gain = memory_gain(minutes / 60, _HALF_LIFE_HOURS)
    memories = _bin(moving_average(_normal_scores(ranks), gain), _MEMORY_CUTS)
    bands = Bins(np.searchsorted(_BAND_EDGES[1:-1], ranks), _normal_scores((_BAND_EDGES[1:] + _BAND_EDGES[:-1]) / 2))

    day_parts = np.arange(len(load_kw) * _PARTS_OF_A_DAY).reshape(-1, _PARTS_OF_A_DAY)
    level_shares = np.bincount(levels.nodes.ravel()) / levels.nodes.size
    decimals = _POWER_DIGITS - 1 - int(np.floor(np.log10(record.load_kw.max())))
    return Chain(
        week=(0,) * 5 + (int(splits_week),) * 2,
        load_kw=load_kw.round(decimals).tolist(),
        solar_kw=solar_kw.round(decimals).tolist() if solar_kw.any() else None,
        moves=_stored(_pair_moves(copies, day_parts, memories, bands, gain)),
        day_parts=tuple(map(tuple, day_parts.tolist())),
        level_moves=_stored(_level_moves(copies, levels)),
        first_level_moves=_stored(np.tile(level_shares, (len(level_shares), 1))),
        start=(levels.median_node, memories.median_node, bands.median_node),
        reader=ChainReader(
            level_filter=level_filter,
            levels=levels.centres.round(5).tolist(),
            memories=memories.centres.round(5).tolist(),
            band_scores=bands.centres.round(5).tolist(),
            half_life_hours=_HALF_LIFE_HOURS,
        ),
    )


def _level_filter(record: Copies) -> LevelFilter:
    kinds = record.kinds[0]
    busy_days_kw = np.array([np.quantile(record.load_kw[0, kinds == kind], 0.85, axis=0) for kind in np.unique(kinds)])
    tops_kw = top_load_kw(busy_days_kw, LevelFilter.model_fields["top_hours"].default)
    return LevelFilter(top_kw=np.maximum(tops_kw, 1e-3 * record.load_kw.max()).tolist())


def _usual_level_spread(level_filter: LevelFilter, record: Copies) -> float:
    """A site whose busy days differ much is taken to drift more. The upper half tells that, free of holidays."""
    shares = level_filter.day_shares(record.load_kw, record.kinds)[record.kinds == np.argmax(level_filter.top_kw)]
    usual, high = np.quantile(shares, [0.5, 0.9])
    return float(np.clip(_LEVEL_SPREAD_SHARE * np.log(high / usual) / ndtri(0.9), *LEVEL_SPREAD_LIMITS))


def _daily_levels(level_filter: LevelFilter, copies: Copies) -> Floats:
    shares = level_filter.day_shares(copies.load_kw, copies.kinds)
    busiest_kind = np.argmax(level_filter.top_kw)
    levels = level_filter.follow(shares, copies.kinds, np.median(shares[copies.kinds == busiest_kind]), False)
    levels[:, 0] = levels[:, _SETTLING_DAYS]
    return levels


def _bin(values: Floats, cuts: tuple[float, ...]) -> Bins:
    """Where values tie, as a steady load's do, some bins are empty and are dropped."""
    _, nodes = np.unique(np.searchsorted(np.quantile(values, cuts), values).ravel(), return_inverse=True)
    centres = [np.median(values.ravel()[nodes == node]) for node in range(nodes.max() + 1)]
    return Bins(nodes.reshape(values.shape), np.array(centres))


def _normal_scores(ranks: Floats) -> Floats:
    return ndtri(ranks.clip(0.0005, 0.9995))


def _bands(copies: Copies, levels: Bins) -> tuple[Floats, Floats, Floats]:
    """Each band's mean load and solar (kind, time of day, level, band), and the rank of every net load.

    A reading is ranked among those of its kind of day, level and time of day, give or take a step.
    """
    per_day = copies.load_kw.shape[-1]
    net_kw = copies.net_load_kw
    ranks = np.empty_like(net_kw)
    means_kw = np.empty((2, copies.kinds.max() + 1, per_day, len(levels.centres), len(_BAND_EDGES) - 1))
    for kind, level in np.ndindex(means_kw.shape[1], means_kw.shape[3]):
        own = (copies.kinds == kind) & (levels.nodes == level)
        pooled = own if own.any() else copies.kinds == kind
        pool_kw = np.array([copies.load_kw[pooled], copies.solar_kw[pooled]])
        own_kw = net_kw[own]
        own_ranks = np.empty_like(own_kw)
        for time in range(per_day):
            near_kw = pool_kw[:, :, np.arange(time - 1, time + 2) % per_day].reshape(2, -1)
            near_kw = near_kw[:, np.argsort(near_kw[0] - near_kw[1], kind="stable")]
            sorted_kw = near_kw[0] - near_kw[1]
            ties = [np.searchsorted(sorted_kw, own_kw[:, time], side) for side in ("left", "right")]
            own_ranks[:, time] = np.mean(ties, axis=0) / len(sorted_kw)
            means_kw[:, kind, time, level] = [_means_between(_BAND_EDGES, each) for each in near_kw]
        ranks[own] = own_ranks
    return means_kw[0], means_kw[1], ranks


def _means_between(edges: Floats, values: Floats) -> Floats:
    """Of each share of the values, in their order. A value that straddles an edge is split."""
    totals = np.interp(edges * len(values), np.arange(len(values) + 1), np.append(0, values.cumsum()))
    return np.maximum(np.diff(totals) / np.diff(edges) / len(values), 0)


def _chances(counts: Floats) -> Floats:
    return counts / counts.sum(axis=-1, keepdims=True)


def _pair_moves(copies: Copies, day_parts: np.ndarray, memories: Bins, bands: Bins, gain: float) -> Floats:
    """(part of a day, pair, pair), shrunk where the counts are few."""
    memory_count = len(memories.centres)
    band_count = len(bands.centres)
    pair_count = memory_count * band_count
    per_day = copies.load_kw.shape[-1]
    pairs = memories.nodes * band_count + bands.nodes
    follows = np.ones(copies.load_kw.shape, bool)
    follows[..., -1] = copies.goes_on
    counted = follows.reshape(pairs.shape)[:, :-1]
    parts = day_parts[:, np.arange(per_day) * _PARTS_OF_A_DAY // per_day][copies.kinds].reshape(pairs.shape)
    moves = (parts[:, :-1], pairs[:, :-1], pairs[:, 1:])
    counts = np.zeros((day_parts.size, pair_count, pair_count))
    np.add.at(counts, tuple(each[counted] for each in moves), 1 / len(pairs))  # copies add no evidence
    all_day = counts.sum(axis=0)
    by_band = all_day.reshape(memory_count, band_count, memory_count, band_count).sum(axis=(0, 2))
    band_moves = _chances(by_band + 0.01 * np.diff(_BAND_EDGES))
    next_memory = (1 - gain) * memories.centres[:, None] + gain * bands.centres
    position = np.interp(next_memory, memories.centres, np.arange(memory_count))
    memory_moves = np.maximum(1 - np.abs(position[..., None] - np.arange(memory_count)), 0)
    from_band = np.einsum("bc,mcn->mbnc", band_moves, memory_moves).reshape(pair_count, pair_count)
    shared = _chances(all_day + _PRIOR_STEPS_FROM_BAND * from_band)
    return _chances(counts + _PRIOR_STEPS_FROM_ALL_DAY * shared)


def _level_moves(copies: Copies, levels: Bins) -> Floats:
    """(kind of the day that ends, level, level)."""
    stay = np.eye(len(levels.centres))
    counts = np.tile(0.01 * stay, (copies.kinds.max() + 1, 1, 1))
    moves = (copies.kinds[:, :-1], levels.nodes[:, :-1], levels.nodes[:, 1:])
    np.add.at(counts, tuple(each[copies.goes_on[:, :-1]] for each in moves), 1)
    return stay + _LEVEL_MOVE_SHARE * (_chances(counts) - stay)


def _stored(chances: Floats) -> Any:
    return chances.round(_CHANCE_DECIMALS).tolist()
