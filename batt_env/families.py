"""Families of sites: one id, many scenarios, one observation layout."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from batt_env.generated import site_fields

SHIPPED_FOLDER = Path(__file__).parent / "scenarios"
_EVERY_NTH_IS_FOR_TESTS = 3
_GENERATED_TEST_SITES = 200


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
        return f"{self.name}/{self._checked(site):02}.json"

    def source(self, site: Any) -> Path | dict[str, Any]:
        """The site's scenario, as a file or as its fields."""
        return SHIPPED_FOLDER / self.file_name(site)

    def training_sample(self, count: int) -> tuple[int, ...]:
        """The training sites for what has room for so many. Measured ones are few, so none is left out."""
        return self.training_sites

    def _checked(self, site: Any) -> int:
        if isinstance(site, bool) or not isinstance(site, int | np.integer) or not 0 <= site < self.site_count:
            raise ValueError(f"site must be a whole number from 0 to {self.site_count - 1}, got {site!r:.80}")
        return int(site)


class GeneratedFamily(Family):
    """Each site is made from its number. The last ones are for tests."""

    @property
    def test_sites(self) -> tuple[int, ...]:
        return tuple(range(self.site_count - _GENERATED_TEST_SITES, self.site_count))

    @property
    def training_sites(self) -> tuple[int, ...]:
        return tuple(range(self.site_count - _GENERATED_TEST_SITES))

    def source(self, site: Any) -> dict[str, Any]:
        number = self._checked(site)
        return {"name": f"{self.name}_{number:02}", **site_fields(number)}

    def training_sample(self, count: int) -> tuple[int, ...]:
        return self.training_sites[: max(count, 1)]


def is_several(site: Any) -> bool:
    if isinstance(site, str):
        return site in ("training", "test")
    return isinstance(site, list | tuple | range)
