"""The sites of a batch, and what they must have in common. Environment i plays site i modulo their number."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from batt_env.scenario import Scenario
from batt_env.simulation.observation import Observer
from batt_env.simulation.options import Options

_SHARED: dict[str, Callable[[Observer], Any]] = {
    "number of steps": lambda each: each.scenario.steps,
    "step_hours": lambda each: each.scenario.step_hours,
    "observation": lambda each: each.names,
    "variables behind load and solar": lambda each: each.process.driving_variables,
}
_kept_observer = functools.lru_cache(maxsize=2)(Observer)  # a score makes a dozen simulators of one site


def observers_of(scenarios: Sequence[Scenario], options: Options) -> list[Observer]:
    """One for each site. ValueError if a batch cannot hold them all."""
    if len(scenarios) == 1:
        return [_kept_observer(scenarios[0])]
    observers = [Observer(each) for each in scenarios]
    first = observers[0]
    for site, other in enumerate(observers[1:], 1):
        for name, read in _SHARED.items():
            if read(other) != read(first):
                raise ValueError(
                    f"sites in one batch must have the same {name}, but the first has {read(first)}, and "
                    f"{other.scenario.name!r}, at place {site} in the list, has {read(other)}"
                )
        if other.scenario.market != first.scenario.market:
            raise ValueError(f"sites in one batch must follow the same market, and the one at place {site} does not")
        if other.scenario.market and options.is_recorded:
            raise ValueError("under a market, each site's recorded days have their own prices, so they cannot be mixed")
    return observers


def by_site(envs: np.ndarray, site_count: int) -> Iterator[tuple[int, np.ndarray]]:
    """Each site that these environments play, and its places among them."""
    sites = envs % site_count
    order = np.argsort(sites, kind="stable")
    found, firsts = np.unique(sites[order], return_index=True)
    return zip(found.tolist(), np.split(order, firsts[1:]), strict=False)  # no environments split into one part
