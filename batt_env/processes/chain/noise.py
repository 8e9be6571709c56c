"""A chain whose load and solar lie further from their means, or nearer."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.processes.chain.process import ChainProcess
from batt_env.processes.chain.tables import Chain

_AVERAGED_DAYS = 28
_HALVINGS = 60
_DECIMALS = 9


def chain_with_noise(chain: Chain, scale: float) -> Chain:
    """It moves as before. The mean at each time of each kind of day stays, and solar stays within its highest."""
    chances = _chances_of_bands(chain)
    load_kw = _stretched(np.array(chain.load_kw), chances, scale, np.inf)
    solar_kw = chain.solar_kw and _stretched(np.array(chain.solar_kw), chances, scale, np.max(chain.solar_kw))
    return chain.replace(load_kw=load_kw, solar_kw=solar_kw)


def _chances_of_bands(chain: Chain) -> Floats:
    """(kind of day, time of day, level, band), over the first weeks. A kind that never comes has even chances."""
    kinds, times = np.shape(chain.load_kw)[:2]
    process = ChainProcess(chain, _AVERAGED_DAYS * times, chain.step_minutes)
    counts = np.zeros((kinds * times, process.size))
    np.add.at(counts, process.power_index, list(process.chances_by_step()))
    counts[~counts.any(axis=1)] = 1.0
    by_band = counts.reshape(kinds, times, *chain.shape).sum(axis=3)
    return by_band / by_band.sum(axis=(2, 3), keepdims=True)


def _stretched(power_kw: Floats, chances: Floats, scale: float, highest_kw: float) -> list:
    """Clipping moves the mean, so a shift is found, by bisection, that brings it back."""

    def mean_of(table_kw: Floats) -> Floats:
        return (chances * table_kw).sum(axis=(2, 3), keepdims=True)

    mean_kw = mean_of(power_kw)
    spread_kw = scale * (power_kw - mean_kw)
    reach_kw = np.abs(spread_kw).max(axis=(2, 3), keepdims=True)
    low_kw, high_kw = mean_kw - reach_kw, mean_kw + reach_kw
    for _ in range(_HALVINGS):
        centre_kw = (low_kw + high_kw) / 2
        stretched_kw = (centre_kw + spread_kw).clip(0, highest_kw)
        is_high = mean_of(stretched_kw) > mean_kw
        low_kw, high_kw = np.where(is_high, low_kw, centre_kw), np.where(is_high, centre_kw, high_kw)
    return stretched_kw.round(_DECIMALS).tolist()
