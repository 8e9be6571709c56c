"""Search for a rule's settings on tuning episodes, one setting at a time."""

from collections.abc import Callable

import numpy as np

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation.simulator import Simulator
from batt_env.task import Task
from dp_baseline.episodes import Episodes

_TUNING_STEPS = 100_000
_TUNING_STEPS_AT_ONE_OF_THOUSANDS = 2400
_SEARCH_POINTS = 9
# How far each round looks to either side, as a share of a setting's range. The wide search is made twice,
# since the best threshold depends on how full the battery is kept.
_SEARCH_REACHES = (1 / 2, 1 / 2, 1 / 8, 1 / 32)

# From a simulator, and a row of settings for each of its environments, to battery power.
Rule = Callable[[Simulator, Floats], Floats]


def tuning_episodes(scenario: Scenario, seed: int) -> Episodes:
    steps = _TUNING_STEPS_AT_ONE_OF_THOUSANDS if scenario.is_one_of_thousands else _TUNING_STEPS
    return Episodes(Task.of(scenario).without_held_out(), max(steps // scenario.steps, 16), seed, "tuning")


def highest_thresholds_kw(episodes: Episodes) -> Floats:
    return episodes.play_idle().running_peaks_kw[-1].max(axis=0)


def search(rule: Rule, episodes: Episodes, first: Floats, highest: Floats, searched: range) -> tuple[float, Floats]:
    """The lowest mean bill and its settings, each of which lies from 0 to its highest."""
    best = first
    count = (1 + _SEARCH_POINTS) * len(episodes.seeds)
    simulator = Simulator(count, episodes.scenario, episodes.options.fully_informed())
    known: dict[bytes, float] = {}
    for reach in _SEARCH_REACHES:
        for setting in searched:
            centre = highest[setting] / 2 if reach == 1 / 2 else best[setting]
            values = centre + np.linspace(-reach, reach, _SEARCH_POINTS) * highest[setting]
            trials = np.tile(best, (1 + _SEARCH_POINTS, 1))  # the first stays, and wins a tie
            trials[1:, setting] = values.clip(0, highest[setting])
            names = [trial.tobytes() for trial in trials]
            if not known.keys() >= set(names):
                known.update(zip(names, _mean_bills(rule, simulator, episodes.seeds, trials), strict=True))
            bills = np.array([known[name] for name in names])
            best = trials[np.argmin(bills)]
    return bills.min(), best


def _mean_bills(rule: Rule, simulator: Simulator, seeds: range, trials: Floats) -> Floats:
    """Every trial plays every episode, all in one batch."""
    scenario = simulator.scenario
    by_env = trials.repeat(len(seeds), axis=0)
    simulator.reset(np.arange(len(by_env)), list(seeds) * len(trials))
    for _ in range(scenario.steps):
        bills = simulator.play(scenario.battery.share_of_rating(rule(simulator, by_env))).bills
    return bills.reshape(len(trials), -1).mean(axis=1)
