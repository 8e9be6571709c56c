"""Where the measured sites' readings are. They do not ship; `battbench data` gets them."""

import os
from pathlib import Path
from typing import NamedTuple

import platformdirs


class SiteFiles(NamedTuple):
    """A family's files in the order of its sites, and which of their days it uses."""

    folder: str
    names: tuple[str, ...]
    months: tuple[int, ...]
    first_later_day: str


CUSTOMERS = (74, 75, 82, 87, 88, 101, 104, 106, 109, 110, 119, 124, 130, 137, 141, 144, 152, 153, 157, 161)
PLANTS = tuple(range(9, 21))
SITE_FILES = {
    "sydney_homes": SiteFiles(
        "sites/homes", tuple(f"customer_{each:03}.csv.gz" for each in CUSTOMERS), (10, 11, 12, 1, 2, 3), "2012-07-01"
    ),
    "german_plants": SiteFiles(
        "sites/plants", tuple(f"plant_{each:02}.csv.gz" for each in PLANTS), tuple(range(1, 13)), "2016-08-01"
    ),
}


class MissingDataError(FileNotFoundError, ValueError):
    """Nothing is downloaded unasked."""


def cache_folder() -> Path:
    return Path(os.environ.get("BATTBENCH_CACHE") or platformdirs.user_cache_dir("battbench"))


def default_data_folder() -> Path:
    return cache_folder() / "data"


def site_file(family_name: str, site: int, data: Path | None = None) -> Path:
    """In `data` if that is given. Otherwise in BATTBENCH_DATA, or where `battbench data` puts it."""
    files = SITE_FILES[family_name]
    named = os.environ.get("BATTBENCH_DATA")
    folders = [data] if data else [*([Path(named)] if named else []), default_data_folder()]
    relative = Path(files.folder, files.names[site])
    if found := next((folder / relative for folder in folders if (folder / relative).is_file()), None):
        return found
    raise MissingDataError(
        f"{family_name} has {len(files.names)} sites of real readings, but {relative} is not in "
        f"{' or '.join(map(str, folders))}. Get them with the command: battbench data{f' --out {data}' if data else ''}"
    )
