"""Market prices from one file, many, or a pandas Series."""

import csv
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from batt_env.common.files import PathLike
from batt_env.common.wording import counted, figure
from batt_env.io.meters.timeline import listed
from batt_env.io.prices.files import sources_in
from batt_env.io.prices.last_check import doubts_about_level, without_false_zeros
from batt_env.io.prices.options import PriceOptions
from batt_env.io.prices.quotes import Quotes, read_quotes
from batt_env.io.prices.series import SOURCE, clock_of_series, quotes_of_series
from batt_env.io.prices.tables.table import NoPricesError
from batt_env.io.prices.timeline import arrange
from batt_env.io.prices.zones import zone_key
from batt_env.io.text import naming

_METER_FLAGS = {"--date-order": "--price-date-order", "--decimal": "--price-decimal"}
_MOST_LACKS = 10
_PLAIN_TABLE = """
Any prices can be read from a table of two columns, with each interval's start:
time,price (EUR/MWh)
2025-01-15 00:00,80.5
2025-01-15 01:00,-4.0"""


def read_prices(
    path: PathLike | Iterable[PathLike] | pd.Series,
    zone: str | None = None,
    timezone: str | None = None,
    **options: Any,
) -> pd.Series:
    """One zone's prices, in currency units for each kWh.

    `path` is a file, a folder, a zip, or a list of them. A Series of a kWh's prices, by time, is checked as its file
    would be.

    The index is each interval's start on the wall clock of `timezone`, or else on the file's own: the hour that
    clocks skip is absent, and the one they repeat appears twice. An interval with no price is absent too.
    `attrs` has `currency`, `zone`, `clock`, `step_minutes`, `clock_changes`, `hours_ahead_of_market`, and a `summary`
    of what was understood, which includes the `doubts`. Where a file is ambiguous, or its prices cannot be true, a
    ValueError names the option of `PriceOptions` that settles it.
    """
    if not isinstance(path, pd.Series):
        settings = PriceOptions(zone=zone, timezone=timezone, **options)
        return _as_series(*_read_files(path, settings), settings)
    settings = PriceOptions(zone=zone, timezone=timezone or clock_of_series(path), **options)
    settings = settings.replace(accept=(*settings.accept, *path.attrs.get("accepted", ())))
    with naming(SOURCE):
        prices = _as_series([quotes_of_series(path, settings)], [], settings)
    return _with_what_was_known(prices, path.attrs)


def _with_what_was_known(prices: pd.Series, before: dict[Any, Any]) -> pd.Series:
    """What an earlier reading learnt from the files, and a second cannot see."""
    attrs = prices.attrs
    attrs["doubts"] = list(dict.fromkeys([*before.get("doubts", ()), *attrs["doubts"]]))
    if (ahead := before.get("hours_ahead_of_market")) is not None and before.get("clock") in (None, attrs["clock"]):
        attrs["hours_ahead_of_market"] = ahead
    return prices


def _as_series(files: list[Quotes], notes: list[str], options: PriceOptions) -> pd.Series:
    named_zone = _shared("zones", [(each.zone, each.source) for each in files], zone_key)
    currency = _shared("currencies", [(each.unit.currency, each.source) for each in files], str)
    timeline = arrange(files, options, named_zone or options.zone, currency)
    accepted = set(options.accept)
    if options.unit or all(each.unit.energy == "MWh" for each in files):  # nothing larger can have been meant
        accepted.add("dear")
    with naming(files[0].source if len(files) == 1 else "the prices"):
        prices, doubts = without_false_zeros(timeline.prices_per_kwh, timeline.step_seconds, accepted)
        doubts += doubts_about_level(prices, currency, accepted)
    doubts += dict.fromkeys(doubt for each in files for doubt in each.doubts)
    if options.zone and not named_zone:
        notes.append(f"it names no zone, and was taken to be for {options.zone}")
    notes += _unsaid(files, named_zone, currency)
    if unpriced := sum(_unpriced_at_the_ends(each) for each in files):
        notes.append(f"left out {counted(unpriced, 'row')} before the first price or after the last")
    step_minutes = timeline.step_seconds / 60
    stamped = " or ".join(sorted({"end" if each.stamps.mark_ends else "start" for each in files}))
    dates = f"{prices.index[0]:%Y-%m-%d %H:%M} to {prices.index[-1]:%Y-%m-%d %H:%M}"
    prices.attrs = {
        "currency": currency,
        "zone": named_zone or options.zone,
        "clock": timeline.clock,
        "step_minutes": step_minutes,
        "clock_changes": timeline.clock_changes,
        "hours_ahead_of_market": timeline.hours_ahead_of_market,
        "accepted": sorted(accepted if doubts or options.accept else ()),
        "doubts": doubts,
        "summary": [
            f"{named_zone or 'prices'} from {counted(len(files), 'table')}: "
            + "; ".join(dict.fromkeys(each.description for each in files)),
            f"{step_minutes:g}-minute steps, stamped at their {stamped}, {dates}",
            f"{counted(len(prices), 'price')} for each kWh: mean {figure(prices.mean())}, "
            f"from {figure(prices.min())} to {figure(prices.max())} {currency or 'in no named currency'}",
            *(f"WARNING: {doubt}" for doubt in doubts),
            *timeline.notes,
            *dict.fromkeys(note for each in files for note in each.notes),
            *notes,
        ],
    }
    return prices


def _read_files(path: PathLike | Iterable[PathLike], options: PriceOptions) -> tuple[list[Quotes], list[str]]:
    """Those that have prices, and a note on the others."""
    files = []
    sources_by_lack: dict[str, list[str]] = {}
    for source in sources_in(path, options):
        try:
            files.append(read_quotes(source, options))
        except (ValueError, csv.Error) as error:
            cause = _with_price_flags(str(error))
            if not (isinstance(error, NoPricesError) or source.may_be_notes):
                raise ValueError(_with_a_way_on(f"{source.name}: {cause}")) from None
            sources_by_lack.setdefault(cause, []).append(source.name)
    lacks = [f"{listed(sources, 2)}: {lack}" for lack, sources in sources_by_lack.items()]
    if not files:
        raise ValueError(_with_a_way_on("\n".join(lacks[:_MOST_LACKS])))
    return files, [f"left out {lack.partition('; --zone')[0]}" for lack in lacks[:_MOST_LACKS]]


def _with_a_way_on(message: str) -> str:
    """Where no flag would help, a layout that does."""
    return message if re.search(r" --[a-z]", message) else message + _PLAIN_TABLE


def _with_price_flags(message: str) -> str:
    """Dates and numbers are parsed as a meter's are, and those messages name a meter's flags."""
    for meter_flag, price_flag in _METER_FLAGS.items():
        message = message.replace(meter_flag, price_flag)
    return message


def _shared(what: str, names_and_sources: list[tuple[str | None, str]], key: Callable[[str], str]) -> str | None:
    """The one name that the files give, if any does."""
    firsts = {key(name): (name, source) for name, source in reversed(names_and_sources) if name}
    if len(firsts) > 1:
        which = listed([f"{name} in {source}" for name, source in sorted(firsts.values())])
        raise ValueError(f"the files are for different {what}: {which}; give the files of one")
    return next((name for name, _ in firsts.values()), None)


def _unsaid(files: list[Quotes], zone: str | None, currency: str | None) -> list[str]:
    """Notes on files that were taken to be like the others."""
    silent = {zone: [each.source for each in files if not each.zone]}
    silent[currency] = [each.source for each in files if not each.unit.currency]
    return [
        f"took {name} from the other files for {listed(sources)}"
        for name, sources in silent.items()
        if name and sources
    ]


def _unpriced_at_the_ends(quotes: Quotes) -> int:
    times = quotes.stamps.wall_seconds
    priced = times[quotes.is_priced]
    return int(np.sum((times < priced.min()) | (times > priced.max())))
