"""Numbers in messages, as a person would write them."""

import numpy as np


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def as_sentence(note: str) -> str:
    return f"{note[:1].upper()}{note[1:]}."


def figure(value: float, digits: int = 3) -> str:
    """At least so many significant digits, and never an exponent."""
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def money_unit(currency: str) -> str:
    """Other countries' dollars go by their codes, so that $ is never in doubt."""
    return "$" if currency == "USD" else currency


def money(amount: float, currency: str, digits: str = ".4f") -> str:
    return f"${amount:{digits}}" if currency == "USD" else f"{amount:{digits}} {currency}"
