"""Where the measured sites' readings are. They do not ship; `battbench data` gets them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import platformdirs

_VARIABLE = "BATTBENCH_DATA"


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


@contextmanager
def reading_from(folder: Path | None) -> Iterator[None]:
    """As if BATTBENCH_DATA named this folder, for the workers that the block starts too. None changes nothing."""
    if folder is None:
        yield
        return
    if not (folder / "sites").is_dir():
        raise MissingDataError(
            f"{folder} has no folder sites/. Make it with the command: battbench data --out {folder}"
        )
    before = os.environ.get(_VARIABLE)
    os.environ[_VARIABLE] = str(folder.resolve())
    try:
        yield
    finally:
        del os.environ[_VARIABLE]
        if before is not None:
            os.environ[_VARIABLE] = before


def site_file(family_name: str, site: int) -> Path:
    """In BATTBENCH_DATA, or else where `battbench data` puts it."""
    files = SITE_FILES[family_name]
    folders = [Path(each) for each in (os.environ.get(_VARIABLE), default_data_folder()) if each]
    relative = Path(files.folder, files.names[site])
    if found := next((folder / relative for folder in folders if (folder / relative).is_file()), None):
        return found
    raise MissingDataError(
        f"{family_name} has {len(files.names)} sites of real readings, but {relative} is not in "
        f"{' or '.join(map(str, folders))}. Get them with the command: battbench data"
    )
