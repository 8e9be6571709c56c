"""What the words in a header or a label say, in the languages that meter files come in."""

import re

from batt_env.io.meters.options import Role

OBIS_CODE = r"(\d-\d+:)?[12]\.(5|8|9|29)\.\d(\*\d+)?"  # IEC 62056's names for a meter's registers
_NOT_A_READING = re.compile(
    r"cost|price|[$€£]|\b(dc|id|no|number|index|duration|length|var|kvarh?|kvah?|volts?|amps?|soc|factor)\b"
    r"|\brate\b(?! ?\d)|temp|irradian|wind|voltage|current\b.*\ba\b|reacti|batter|stored|charged|quality|status"
    r"|self ?consum|/ ?m|\b(gas|m3|therms?|propane|fuel ?oil)\b|district ?(heat|cool)"
)
_OTHER_COMMODITY = re.compile(
    r"\b(n?m3|ft3|[chm]cf|cubic \w+|therms?|dth|mmbtu|gallons?|lit(er|re)s?|water usage"
    r"|(natural )?gas(pr[a-z]+|verbr[a-z]+)?\b(?! (and|&) elec))\b"
)
_INWARD = r"(import|bezug|purchase|afname|levering)\w*"
_OUTWARD = r"(export|einspeis|feed ?in|injectie|teruglevering)\w*"
_BOTH_WAYS = re.compile(rf"\b({_INWARD}\W+{_OUTWARD}|{_OUTWARD}\W+{_INWARD}|(to\W+from|from\W+to) (the )?grid)")
_SELF_CONSUMED = re.compile(r"consum\w* direct|direct\w* (consum|use|verbruik)|(direkt|eigen) ?verbr|auto ?cons[ou]m")
# The first pattern that matches wins, so "exported solar" is an export.
_ROLES: dict[Role, str] = {
    "export": r"export|to (the )?grid|feed ?in|fed in|received(?! from (the )?grid)|returned|surplus|einspeis"
    r"|inje[ck]t|terug ?(ge)?lever|immess|immiss|vertid|excedent|(?<![\d.])2\.(5|8|9|29)\.\d\b",
    "import": r"import|from (the )?grid|grid consum|delivered|purchase|offtake|bezug|afname|soutir|prel[ie]+v"
    r"|levering|geleverd|(?<![\d.])1\.(5|8|9|29)\.\d\b",
    "net": r"\bnet\b(?! (usage|consum))|^grid\b",
    "solar": r"solar|\bpv\b|produc|generat|yield|\bgg\b|\bac\b.*output|erzeug|opwek",
    "load": r"load|cons[ou]m|usage|\buse(d)?\b|demand|\b(gc|cl)\b|\bhome\b|\bhouse\b|facility"
    r"|verbr[au]|forbruk",
}
_REGISTER = re.compile(
    r"\b(t|tariff?e?|rate|register|zone|f) ?\d\b|\d\.8\.[1-9]|\b(day|night|dag|nacht|tag|jour|nuit|peak|offpeak"
    r"|shoulder|low|high|normal|normaal|laag|hoog|dal|piek|ht|nt|hp|hc|creuses|pleines)\b"
)
_CIRCUIT = re.compile(r"controlled|general|^(gc|cl)\b")
_UNIT = re.compile(
    r"(?<![a-z])(?:(?:[km] ?)?w(?:[ ·*-]?h(?:rs?)?)?|(?:kilo ?|mega ?)?watt(?:s|[ -]?hours?)?)(?![a-z/])", re.IGNORECASE
)
_RUN_ON_UNIT = re.compile(r"(?<=[a-z])(?=(K[Ww]|kW)[Hh]?\b)")  # as in UsageKwh
UNIT_WORD = r"uom|units?|unit[eéà]s?|unidade?|einheit|eenheid|(måle)?enhe[td]|yksikkö"


def _words(name: str) -> str:
    return " ".join(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|[_-]", " ", name).lower().split())


def is_no_reading(name: str) -> bool:
    return bool(_NOT_A_READING.search(_words(name)))


def other_commodity_in(text: str) -> str | None:
    found = _OTHER_COMMODITY.search(_words(text))
    return found and found[0]


def role_in(name: str) -> Role | None:
    words = _words(name)
    if is_no_reading(name):
        return None
    if _BOTH_WAYS.search(words):
        return "net"
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, words)), None)


def names_self_consumption(name: str) -> bool:
    """An inverter counts the solar power that the site used itself, which is only a part of the load."""
    return bool(_SELF_CONSUMED.search(_words(name)))


def names_register(name: str) -> bool:
    """Whether it is one of those that count in turn, such as T1 and T2, or day and night."""
    return bool(_REGISTER.search(_words(name)))


def names_circuit(name: str) -> bool:
    """Australian meters count a controlled load, such as hot water, beside the general one."""
    return bool(_CIRCUIT.search(_words(name)))


def unit_in(text: str) -> str | None:
    if re.search(r"[(\[]J[)\]]", text):
        return "j"
    units = {
        re.sub(r"ilo|ega|atts?|ours?|rs?$|[ ·*-]", "", unit.lower())
        for unit in _UNIT.findall(_RUN_ON_UNIT.sub(" ", text))
    }
    return units.pop() if len(units) == 1 else None


def names_unit_column(name: str) -> bool:
    return bool(re.fullmatch(rf"({UNIT_WORD})( of measure(ment)?)?", _words(name)))
