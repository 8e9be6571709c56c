"""What a user must be told of a URDB rate."""

import re
from dataclasses import dataclass, field

from batt_env.io.tariffs.urdb.fields import Fields

_LEFT_OUT = {
    "its minimum charge is left out, which matters only where the bill would fall below it": (
        "mincharge",
        "minmonthlycharge",
        "annualmincharge",
    ),
    "its reactive power charge is left out": ("demandreactivepowercharge", "demandreactpwrcharge"),
    "its fixed charge is left out": ("fixedchargefirstmeter", "fixedmonthlycharge"),
    "its other demand attributes are free text, and any charge in them is left out": ("demandattrs",),
    "its other energy attributes are free text, and any charge in them is left out": ("energyattrs",),
}
_PART_OF_A_BILL = {
    "delivery": "it prices delivery alone, so the energy supplier's prices are missing",
    "energy": "it prices energy supply alone, so the network's prices are missing",
}
_FREE_TEXT = ("description", "demandcomments", "energycomments", "basicinformationcomments", "demandattrs")
_RATCHET_WORDS = re.compile(
    r"ratchet|look-?back|(demand|kw|kva|peak)\b[^.]{0,120}\b(preceding|previous|prior|past|last)\s[^.]{0,25}(months|year)",
    re.IGNORECASE,
)


@dataclass
class Remarks:
    """`unmodelled` affects dispatch and needs consent; `notes` do not."""

    unmodelled: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def general_notes(rate: Fields) -> list[str]:
    notes = [note for note, keys in _LEFT_OUT.items() if any(rate.get(key) for key in keys)]
    if part := _PART_OF_A_BILL.get(str(rate.get("servicetype")).lower()):
        notes.append(part)
    if (country := rate.get("country", "USA")) != "USA":
        notes.append(f"it is a rate of {country}, so what is shown as dollars is in its own currency")
    return notes


def mentions_ratchet(rate: Fields) -> bool:
    return any(_RATCHET_WORDS.search(str(rate.get(key, ""))) for key in _FREE_TEXT)
