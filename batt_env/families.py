"""Families of measured sites: one id, many scenarios, one observation layout."""

from typing import Any, NamedTuple

import numpy as np

_EVERY_NTH_IS_FOR_TESTS = 3


class Family(NamedTuple):
    """Train on `training_sites`, and report on `test_sites`, which no agent or setting may have seen."""

    name: str
    site_count: int

    @property
    def test_sites(self) -> tuple[int, ...]:
        return tuple(range(_EVERY_NTH_IS_FOR_TESTS - 1, self.site_count, _EVERY_NTH_IS_FOR_TESTS))

    @property
    def training_sites(self) -> tuple[int, ...]:
        return tuple(site for site in range(self.site_count) if site not in self.test_sites)

    def file_name(self, site: Any) -> str:
        if isinstance(site, bool) or not isinstance(site, int | np.integer) or not 0 <= site < self.site_count:
            raise ValueError(f"site must be a whole number from 0 to {self.site_count - 1}, got {site!r}")
        return f"{self.name}/{site:02}.json"


def is_several(site: Any) -> bool:
    return isinstance(site, list | tuple | range) or (isinstance(site, str) and site in ("training", "test"))
