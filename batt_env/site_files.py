"""Where the measured sites' readings are. They do not ship; `battbench data` gets them."""

import os
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import NamedTuple

import platformdirs

from batt_env.common.files import naming_folder

_VARIABLE = "BATTBENCH_DATA"


class SiteFiles(NamedTuple):
    """A family's files in the order of its sites, and which of their days it uses.

    `digests` tells each site's true earlier days, and its later ones, from any others.
    """

    folder: str
    names: tuple[str, ...]
    months: tuple[int, ...]
    first_later_day: str
    digests: tuple[str, ...]


CUSTOMERS = (74, 75, 82, 87, 88, 101, 104, 106, 109, 110, 119, 124, 130, 137, 141, 144, 152, 153, 157, 161)
PLANTS = tuple(range(9, 21))
_HOME_DIGESTS = (
    *("327d23e2 632f4868", "1ab9f8df 7da69ef6", "2e98a16f e4904c4c", "611bc77f e526ce64"),
    *("1ddd3b09 c4644275", "20a1d024 74179991", "b550b08a 8078c9d0", "54289230 c5d28f96"),
    *("c510bae1 9db27546", "81c1150d e4692ebc", "6a787a4a cb1b01bd", "87146ec4 4a735ac7"),
    *("9a233651 0dd6b0d8", "9b198ebd 00b1271a", "91fae6bb 24bdae73", "da731beb 2ad75d64"),
    *("54559c8b cab79cdd", "595d74aa 6464ad8a", "a54ec4ed cc64e01a", "45df5a55 97d4fd50"),
)
_PLANT_DIGESTS = (
    *("a89568ba c370897d", "370ff7e8 e75eeaf6", "d730884b 2c23588d", "140725fd 4736abb5"),
    *("21a9220f 4606fdd1", "ef672136 f6327412", "a24bd291 3a7da9bf", "512e1c25 a3ac46fa"),
    *("72681d6b 57c1fed7", "528b179c 2ef59c26", "320d2bb3 0f694ac8", "ad2fb5cd e69c428c"),
)
SITE_FILES = {
    "sydney_homes": SiteFiles(
        "sites/homes",
        tuple(f"customer_{each:03}.csv.gz" for each in CUSTOMERS),
        (10, 11, 12, 1, 2, 3),
        "2012-07-01",
        _HOME_DIGESTS,
    ),
    "german_plants": SiteFiles(
        "sites/plants",
        tuple(f"plant_{each:02}.csv.gz" for each in PLANTS),
        tuple(range(1, 13)),
        "2016-08-01",
        _PLANT_DIGESTS,
    ),
}


class MissingDataError(FileNotFoundError, ValueError):
    """Nothing is downloaded unasked."""


def cache_folder() -> Path:
    return Path(os.environ.get("BATTBENCH_CACHE") or platformdirs.user_cache_dir("battbench"))


def default_data_folder() -> Path:
    return cache_folder() / "data"


def reading_from(folder: Path | None) -> AbstractContextManager[None]:
    """As if BATTBENCH_DATA named this folder. None changes nothing."""
    if folder is None:
        return nullcontext()
    if not (folder / "sites").is_dir():
        raise MissingDataError(
            f"{folder} has no folder sites/. Make it with the command: battbench data --out {folder}"
        )
    return naming_folder(_VARIABLE, folder.resolve())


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
