"""What the package carries of each shipped site's optimum, so that a score need not solve it."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.common.seed_ranges import Purpose
from dp_baseline.episodes import Episodes
from dp_baseline.seeds import first_seed

FILE = Path(__file__).with_name("known.npz")
FORMAT_VERSION = 1
PURPOSES: tuple[Purpose, ...] = ("scoring", "tuning")


class Known(NamedTuple):
    """The `gap` holds for any episodes. `bills` are the optimum's on these very ones, or None.

    Under real-time prices, `luck` is the idle battery's and the optimum's, and the solution has these `peak_nodes_kw`.
    """

    gap: float | None = None
    bills: Floats | None = None
    luck: Floats | None = None
    peak_nodes_kw: Floats | None = None


def entry_name(scenario: Scenario, part: str = "") -> str:
    return f"{scenario.fingerprint()[:16]}-{part}"


@functools.cache
def _entries() -> Mapping[str, np.ndarray]:
    with np.load(FILE, allow_pickle=False) as archive:
        if archive["format_version"] != FORMAT_VERSION:
            raise ValueError(f"{FILE} is of another release; install battbench again")
        return dict(zip(archive["names"].tolist(), np.split(archive["values"], archive["starts"][1:]), strict=True))


def known_of(episodes: Episodes) -> Known:
    """The standard episodes are those of seed 0, from the scenario's own start. Their first few count too."""
    prefix = entry_name(episodes.scenario)
    entries = _entries()
    if prefix + "gap" not in entries:
        return Known()
    known = Known(entries[prefix + "gap"].item(), peak_nodes_kw=entries.get(prefix + "peak_nodes_kw"))
    purpose = next((each for each in PURPOSES if episodes.seeds.start == first_seed(each, 0)), None)
    count = len(episodes.seeds)
    if not purpose or episodes.options.random_start or count > len(entries[prefix + purpose]):
        return known
    luck = entries.get(f"{prefix}{purpose}_luck")
    bills = entries[prefix + purpose][:count].copy()
    return known._replace(bills=bills, luck=None if luck is None else luck.reshape(2, -1)[:, :count].copy())


def packed(entries: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """As the file holds them: in one array, which is quick to read."""
    values = [np.ravel(each) for each in entries.values()]
    return {
        "format_version": np.array(FORMAT_VERSION),
        "names": np.array(list(entries)),
        "starts": np.cumsum([0, *map(len, values[:-1])]),
        "values": np.concatenate(values),
    }
