"""What a price is counted in: a currency or its cents, for each MWh or kWh."""

import math
import re
from typing import Any, NamedTuple

_UNITS_A_DOLLAR = {
    **dict.fromkeys(("EUR", "USD", "AUD", "NZD", "CAD", "GBP", "CHF", "SGD", "BGN"), 1),
    **dict.fromkeys(("PLN", "RON", "BRL", "DKK", "CNY"), 5),
    **dict.fromkeys(("NOK", "SEK", "MXN", "ZAR"), 10),
    **dict.fromkeys(("CZK", "UAH"), 25),
    **dict.fromkeys(("INR", "ISK", "JPY"), 100),
    "HUF": 300,
    "KRW": 1000,
}
CURRENCY_CODES = " ".join(_UNITS_A_DOLLAR)
# Several countries share the dollar's sign and the krone's, so those name no currency.
_MONEY: dict[str, str | None] = {
    **{code.lower(): code for code in CURRENCY_CODES.split()},
    **dict.fromkeys(("€", "euro", "euros", "eurocent", "eurocents", "eurct"), "EUR"),
    **dict.fromkeys(("£", "pence"), "GBP"),
    **dict.fromkeys(("$", "dollar", "dollars", "kr", "currency")),
}
_CENTS = {"ct", "cts", "cent", "cents", "eurocent", "eurocents", "eurct", "¢", "pence", "øre", "öre", "ore", "snt"}
_CENTS_BEFORE_ENERGY = {"c", "p", "gr", "rp"}  # elsewhere in a name these could mean anything
_PRICE_WORD = re.compile(r"price|preis|prijs|pris|prix|precio|prezzo|hinta|cena|spot|day.?ahead|\b(lb?mp|rrp)\b")
_PER_WORDS = {"/", "per", "pro", "pr"}
_PART_WORD = re.compile(r"\b(congestion|loss(es)?|component|m[cel][cel]|m?ghg)\b")
_KWH = {"MWh": 1000, "kWh": 1}
_ENERGY_WORDS = {"mwh": "MWh", "mwhr": "MWh", "mwhe": "MWh", "kwh": "kWh"}


class Unit(NamedTuple):
    """None is what has not been said."""

    currency: str | None = None
    energy: str | None = None
    in_cents: bool = False

    def __str__(self) -> str:
        money = " ".join(filter(None, (self.currency, "cents" * self.in_cents)))
        return f"{money} for each {self.energy}".strip()

    @property
    def divisor(self) -> int:
        """It turns a price into currency units for each kWh."""
        return _KWH[str(self.energy)] * (100 if self.in_cents else 1)

    def completed_by(self, other: "Unit") -> "Unit":
        in_cents = self.in_cents or (not self.energy and other.in_cents)
        return Unit(self.currency or other.currency, self.energy or other.energy, in_cents)


def words_in(name: str) -> list[str]:
    """In lower case, and split at underscores and where the case changes: SpotPriceEUR is three."""
    name = re.sub(r"[km]wh[re]?(?![a-z])", lambda found: f" {found[0].lower()} ", name, flags=re.IGNORECASE)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+|[€£$¢/]", name.lower())


def unit_in(text: str) -> Unit:
    words = words_in(text)
    currency = next(filter(None, map(_MONEY.get, words)), None)
    in_cents = not _CENTS.isdisjoint(words)
    places = [k for k, word in enumerate(words) if word in _ENERGY_WORDS]
    if len({_ENERGY_WORDS[words[k]] for k in places}) != 1:
        return Unit(currency, None, in_cents)
    before = words[: places[0]]
    money = [word for word in before if word not in _PER_WORDS and word not in ("€", "$")][-1:]
    in_cents |= not _CENTS_BEFORE_ENERGY.isdisjoint(money)
    currency = currency or ("GBP" if money == ["p"] else None)
    is_scaled = any(re.fullmatch(r"10+|0+", word) for word in money)  # EUR/100 kWh
    is_strange = len(before) > 1 and before[-1] == "/" and not (in_cents or _is_money(before[-2]))  # mills/kWh
    return Unit(currency, None if is_scaled or is_strange else _ENERGY_WORDS[words[places[0]]], in_cents)


def _is_money(word: str) -> bool:
    return word in _MONEY or bool(_PRICE_WORD.search(word))


def is_price_unit(text: str) -> bool:
    """Money for energy, as kWh alone is not."""
    unit = unit_in(text)
    return bool(unit.energy) and (unit.in_cents or any(map(_is_money, words_in(text))))


def names_a_price(name: str) -> bool:
    return is_price_unit(name) or bool(_PRICE_WORD.search(" ".join(words_in(name))))


def names_a_part(name: str) -> bool:
    """Of a node's price, which adds congestion and losses to the price of energy."""
    return bool(_PART_WORD.search(" ".join(words_in(name))))


def settle_unit(stated: Unit, unit: str | None, currency: str | None) -> Unit:
    """What the file states, completed by the user's `unit` and `currency`. They may not contradict it."""
    given = unit_in(unit or "")
    if given.in_cents and stated == Unit(energy=given.energy):  # "price per kWh" leaves the money open
        stated = given
    if stated.energy and given.energy and stated.divisor != given.divisor:
        raise ValueError(f"it gives its unit ({stated}), which is not {unit}; drop --price-unit")
    settled = stated.completed_by(given).completed_by(Unit(currency))
    for other in (given.currency, currency):
        if other and other != settled.currency:
            raise ValueError(
                f"its prices are in {settled.currency}, not {other}, and no currency is converted; "
                "check --currency and --price-unit"
            )
    if not settled.energy:
        raise ValueError("it does not say what its prices are for; give --price-unit, such as MWh, kWh or ct/kWh")
    return settled


def rough_dollars(amount: Any, currency: str | None) -> Any:
    """Only to tell a level that cannot be true. With no currency it is dollars, and with an unknown one NaN."""
    return amount / _UNITS_A_DOLLAR.get(currency or "USD", math.nan)
