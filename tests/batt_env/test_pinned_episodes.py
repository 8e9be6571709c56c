"""A released id never changes. These figures were recorded from the ids as frozen; a change needs a new id."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from sites import play

import batt_env

# The bill and a weighted sum of the observations under a fixed policy, and the next episode's idle bill.
PINNED = {
    "BatteryDemandCharge-v0": (3.057847, 518.1808, 1.61148394),
    "BatteryDemandChargeSolarOnly-v0": (3.25902015, 478.2712, 2.13220692),
    "BatteryDemandChargeDeterministic-v0": (3.07608566, 783.7701, 2.03282902),
    "BatteryDemandChargeMonth-v0": (171.46237079, 29027.8314, 116.87855203),
    "BatteryDemandChargeCommercial-v0": (6079.37536916, 43066.6817, 4881.20119674),
    "BatteryDemandChargeHome-v0": (80.92588610, 60865.3796, 76.46352000),
    "BatteryDemandChargePlant-v0": (32344.68927461, 268347.2778, 29838.26750000),
    "BatteryDemandChargeTwoPeaks-v0": (113446.90166445, 47872.1015, 110254.87744),
    "BatteryDemandChargeDayAhead-v0": (45554.467594, 471818.6194, 54026.955380),
    "BatteryDemandChargeSpot-v0": (229.002320, 17304.9064, 151.789088),
    "BatteryDemandChargeGenerated-v0": (3.318997109, 5292.28300, 2.764760433),
    "BatteryDemandChargeTopThree-v0": (291.33248947, 38930.5544, 221.3724),
}

# Weighted sums of the rewards and of the observations: the first two from commit 0dc6526, the rest from c02b70d.
OPTIONS = {"forecast_steps": 6, "random_start": True, "demand_at_end": True, "hide_peak": True, "discrete_actions": 5}
PINNED_WITH_OPTIONS = {
    "BatteryDemandCharge-v0": (-137.218668, 10607.721738),
    "BatteryDemandChargeCommercial-v0": (-6660596.139753, 406345.917545),
    "BatteryDemandChargeSolarOnly-v0": (-141.533366, 9431.333729),
    "BatteryDemandChargeDeterministic-v0": (-137.128254, 10749.301623),
    "BatteryDemandChargeMonth-v0": (-263944.01315, 319868.476889),
    "BatteryDemandChargeHome-v0": (-161112.091927, 314491.830458),
    "BatteryDemandChargePlant-v0": (-79028008.874635, 959052.814042),
    "BatteryDemandChargeTwoPeaks-v0": (-147214054.459973, 254495.677465),
    "BatteryDemandChargeDayAhead-v0": (-21937828.76108, 763394.001023),
    "BatteryDemandChargeSpot-v0": (-323633.477731, 224729.791903),
}


@pytest.mark.parametrize("env_id", PINNED_WITH_OPTIONS)
def test_the_seeded_episode_is_unchanged_under_the_options(env_id):
    steps = itertools.count()
    episode = play(gym.make(env_id, **OPTIONS), lambda observation: next(steps) % 5, seed=2026)
    sums = [(each * np.arange(1, each.shape[-1] + 1)).sum() for each in (episode["rewards"], episode["observations"])]
    assert sums == pytest.approx(PINNED_WITH_OPTIONS[env_id], rel=2e-7)


@pytest.mark.parametrize("env_id", batt_env.ENV_IDS)
def test_the_seeded_episode_is_unchanged(env_id):
    env, steps = gym.make(env_id), itertools.count()
    episode = play(env, lambda observation: [np.sin(next(steps) / 3)], seed=2026)
    observations = episode["observations"].astype(float)
    checksum = (observations * np.arange(1, observations.shape[1] + 1)).sum()
    next_bill = play(env, lambda observation: [0.0])["bill"][-1]
    assert (episode["bill"][-1], checksum, next_bill) == pytest.approx(PINNED[env_id], rel=2e-7)
