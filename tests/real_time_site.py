"""Invented real-time prices, and small sites under them."""

import functools

import numpy as np
from market_site import BATTERY, TARIFF, invented_prices
from sites import random_chain_scenario, spiky_meter

from batt_env import Market
from batt_env.io import fit_site, read_tariff

SPOT = "BatteryDemandChargeSpot-v0"


def spiky_prices(days, seed=0, minutes=60, **keywords):
    """`invented_prices`, with noise that lasts and rare spikes of a hundred times the usual price."""
    published = invented_prices(days, seed, minutes=minutes, **keywords)
    rng = np.random.default_rng([seed, 3])
    noise = np.convolve(rng.normal(0, 0.01, len(published)), np.ones(4), "same")
    spikes = np.convolve((rng.random(len(published)) < 0.004) * rng.uniform(3, 12, len(published)), [1, 0.5], "same")
    return (published + noise + spikes).round(5)


@functools.cache
def spot_site(days=2, alone=False, day_ahead=False, **keywords):
    prices = {"real_time_prices": spiky_prices(364), "prices": invented_prices(364) if day_ahead else None}
    load = None if alone else spiky_meter(56)
    return fit_site(load, read_tariff(TARIFF), BATTERY, days=days, step_minutes=60, **prices, **keywords).scenario


def random_priced_scenario(seed, steps=24):
    """Hourly, with a load and a price that are uncertain only in the first few hours, so that its tree is small."""
    rng = np.random.default_rng([seed, 4])
    site = random_chain_scenario(seed, steps=steps, per_day=24, shape=(1, 1, 2))
    stay = np.eye(2).tolist()
    chain = site.chain.replace(moves=[site.chain.moves[0], stay], day_parts=[[0] * 2 + [1] * 22] * 2)
    weights = rng.random((2, 4, 4)) + 0.05
    weights *= weights >= np.sort(weights)[..., -2, None]
    real_time = {
        "step_minutes": 60,
        "deviations_per_kwh": [-0.1 * rng.random(), 0.05 + rng.random()],
        "growth": rng.uniform(0, 5) * (seed % 2),
        "band_scores": [-1, 1],
        "levels": [-1, 1],
        "moves": [*(weights / weights.sum(axis=-1, keepdims=True)).tolist(), np.eye(4).tolist()],
        "day_parts": [0, 2, 1] + [2] * 21,
        "start": [*rng.integers((2, 1, 2)).tolist()],
    }
    market = Market(real_time=real_time, path_per_kwh=rng.uniform(0.15, 0.3, steps).tolist(), import_factor=1.2)
    return site.replace(chain=chain, market=market)


def priced_tree(scenario):
    """Nodes of `tree_optimum`, each with its import and export price: by hand, from the two chains' own tables."""
    chain, market, tariff = scenario.chain, scenario.market, scenario.tariff
    prices = market.real_time
    nodes, frontier = [], [(None, 1.0, chain.start[2], 2 * prices.start[0] + prices.start[2])]
    for step, path in enumerate(market.path_per_kwh):
        parents, frontier = frontier, []
        for parent, chance, band, state in parents:
            price = path + (1 + prices.growth * path) * prices.deviations_per_kwh[state % 2]
            paid = (tariff.import_price_per_kwh[step] + 1.2 * price, tariff.export_price_per_kwh[step] + price)
            nodes.append(
                (parent, step, chance, chain.load_kw[0][step][0][band] - chain.solar_kw[0][step][0][band], *paid)
            )
            bands = enumerate(chain.moves[chain.day_parts[0][step]][band])
            states = list(enumerate(prices.moves[prices.day_parts[step]][state]))
            frontier += [(len(nodes) - 1, chance * p * q, a, b) for a, p in bands for b, q in states if p * q]
    return nodes
