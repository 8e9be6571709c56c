"""The names of bidding zones, and the choice of one."""

import re
import unicodedata

from batt_env.io.meters.timeline import listed
from batt_env.io.prices.tables.table import NoPricesError

_MOST_LISTED = 40
_OTHER_NAMES = {
    "DE-LU": "Deutschland/Luxemburg, Germany/Luxembourg, Deutschland, Germany, DE, GER",
    "DE-AT-LU": "Deutschland/Österreich/Luxemburg, Germany/Austria/Luxembourg",
    "AT": "Österreich, Oesterreich, Austria",
    "BE": "Belgien, Belgium",
    "CH": "Schweiz, Switzerland",
    "CZ": "Tschechien, Czech Republic, Czechia",
    "DK1": "Dänemark 1, Denmark 1",
    "DK2": "Dänemark 2, Denmark 2",
    "EE": "Estonia",
    "ES": "Spain",
    "FI": "Finland",
    "FR": "Frankreich, France",
    "GB": "Great Britain",
    "HU": "Ungarn, Hungary",
    "IT-North": "Italien (Nord), Italy (North), Northern Italy, IT-Nord",
    "LT": "Lithuania",
    "LV": "Latvia",
    "NL": "Niederlande, Netherlands",
    "NO1": "Norway 1, Oslo",
    "NO2": "Norwegen 2, Norway 2, Kr.sand",
    "NO3": "Norway 3, Tr.heim",
    "NO4": "Norway 4, Tromsø",
    "NO5": "Norway 5, Bergen",
    "PL": "Polen, Poland",
    "PT": "Portugal",
    "SE1": "Sweden 1",
    "SE2": "Sweden 2",
    "SE3": "Sweden 3",
    "SE4": "Schweden 4, Sweden 4",
    "SI": "Slowenien, Slovenia",
    "SYS": "System",
    "NSW1": "NSW, New South Wales",
    "QLD1": "QLD, Queensland",
    "SA1": "SA, South Australia",
    "TAS1": "TAS, Tasmania",
    "VIC1": "VIC, Victoria",
    "N.Y.C.": "New York City",
}

_ELSEWHERE = ("GB", "NSW1", "QLD1", "SA1", "TAS1", "VIC1", "N.Y.C.")


def _plain(name: str) -> str:
    """Without case, accents, punctuation and ENTSO-E's prefix."""
    letters = unicodedata.normalize("NFKD", name.casefold().removeprefix("bzn|"))
    return re.sub(r"[\W_]", "", letters)


_CODES = {_plain(name): code for code, names in _OTHER_NAMES.items() for name in (code, *names.split(", "))}


def is_known_zone(name: str) -> bool:
    return _plain(name) in _CODES


def is_in_continental_europe(name: str) -> bool:
    return is_known_zone(name) and zone_key(name) not in _ELSEWHERE


def zone_key(name: str) -> str:
    """The same for every name of one zone."""
    return _CODES.get(_plain(name), _plain(name))


def choose_zone(names: list[str], wanted: str | None) -> str:
    """One of the file's own `names`."""
    if wanted is None:
        found = names
    else:
        found = [name for name in names if name == wanted]
        found = found or [name for name in names if zone_key(name) == zone_key(wanted)]
    if len(found) == 1:
        return found[0]
    zones = listed([_with_code(name) for name in found or names], _MOST_LISTED)
    if found:
        raise ValueError(f"it has {len(found)} zones; name one with --zone: {zones}")
    # ERCOT adds hubs in the middle of a year, and AEMO has a file for each region.
    raise NoPricesError(f"it has no zone {wanted!r}; --zone can be: {zones}")


def _with_code(name: str) -> str:
    code = _CODES.get(_plain(name), name)
    return name if _plain(code) == _plain(name) else f"{name} ({code})"
