"""Tariff files of either kind."""

import json
import math
import re
import tomllib
from dataclasses import replace

import numpy as np

from batt_env.common.code_pages import syntax_fault
from batt_env.common.files import PathLike
from batt_env.io.tariffs.rates import CALENDAR_SHAPE, RateSchedule
from batt_env.io.tariffs.typed import parse_typed
from batt_env.io.tariffs.urdb.rate import parse_urdb
from batt_env.io.text import naming, read_text

MAX_FILE_MB = 32
_LEADING_REMARKS = re.compile(r"(?:\s+|(?://|#|```)[^\n]*|/\*.*?\*/)*+", re.DOTALL)
_JSON_BEGINS = re.compile(r'[{"]|\[\s*[{\]]')


def read_tariff(
    path: PathLike,
    *,
    ignore_unmodelled: bool = False,
    label: str | None = None,
    export_price_per_kwh: float | None = None,
    power_factor: float | None = None,
    last_year_peak_kw: float | None = None,
    ratchet_share: float | None = None,
) -> RateSchedule:
    """Read OpenEI URDB JSON, or the typed TOML format.

    A tariff with parts that affect dispatch but are not modelled is refused unless `ignore_unmodelled`.
    `label` picks one of several URDB rates; `export_price_per_kwh` replaces the tariff's export rule.
    `power_factor` converts demand in kVA. A ratchet needs `last_year_peak_kw`, the highest draw in the months
    that it looks back on; `ratchet_share` replaces the share of that which the tariff bills at least.
    """
    for flag, share in (("--power-factor", power_factor), ("--ratchet-share", ratchet_share)):
        if share is not None and not 0 < share <= 1:
            raise ValueError(f"{flag} must be above 0 and at most 1, got {share}")
    if last_year_peak_kw is not None and not 0 <= last_year_peak_kw < math.inf:
        raise ValueError(f"--last-year-peak-kw must be finite and not negative, got {last_year_peak_kw}")
    with naming(path):
        text = read_text(path, MAX_FILE_MB, (".json", ".toml"))
        remarks = _LEADING_REMARKS.match(text)
        start = remarks.end() if remarks else 0
        if is_json := bool(_JSON_BEGINS.match(text, start)):
            text = "\n" * text.count("\n", 0, start) + text[start:].rstrip().removesuffix(
                "```"
            )  # lines keep their numbers
        try:
            rates = parse_urdb(json.loads(text), label, power_factor) if is_json else parse_typed(tomllib.loads(text))
        except (json.JSONDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
            raise ValueError(f"it is not valid {'JSON' if is_json else 'TOML'}: {syntax_fault(text, error)}") from None
        except (TypeError, AttributeError, IndexError, KeyError) as error:
            raise ValueError(f"its rate structures must be lists of periods, each a list of tiers ({error})") from None
        rates = _with_ratchet(rates, last_year_peak_kw, ratchet_share)
        if rates.unmodelled and not ignore_unmodelled:
            raise ValueError(
                f"this tariff has {'; '.join(rates.unmodelled)}. That affects dispatch and is not modelled; "
                "give --ignore-unmodelled to go on without it"
            )
    if export_price_per_kwh is None:
        return rates
    if not math.isfinite(export_price_per_kwh):
        raise ValueError(f"the export price must be finite, got {export_price_per_kwh}")
    notes = [note for note in rates.notes if "surplus" not in note]
    market = rates.market and rates.market._replace(export_factor=0.0)
    return replace(
        rates, export_price_per_kwh=np.full(CALENDAR_SHAPE, export_price_per_kwh), notes=notes, market=market
    )


def _with_ratchet(rates: RateSchedule, last_year_peak_kw: float | None, share: float | None) -> RateSchedule:
    if rates.billing and (share is not None or last_year_peak_kw is not None):
        raise ValueError('under [billing], state a ratchet there: rule = "ratchet", with share and earlier_peak_kw')
    if share is not None:
        notes = [note for note in rates.notes if "ratchet" not in note]
        rates = replace(rates, ratchet_shares=(share,) * 12, notes=notes)
    highest_share = max(rates.ratchet_shares)
    if last_year_peak_kw is None:
        missing = f"a demand ratchet of {100 * highest_share:g}% (--last-year-peak-kw sets its floor)"
        return replace(rates, unmodelled=[*rates.unmodelled, missing]) if highest_share else rates
    if not highest_share:
        raise ValueError("it states no ratchet, so --last-year-peak-kw needs --ratchet-share")
    return replace(rates, last_year_peak_kw=last_year_peak_kw)
