"""One zone's prices from one table, with their times as the file writes them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from batt_env.common.frozen import Floats
from batt_env.common.wording import counted
from batt_env.io.meters.tables.commodity import other_commodity_beside
from batt_env.io.meters.tables.numbers import decimal_mark, parse_numbers
from batt_env.io.meters.tables.table import Table
from batt_env.io.meters.timeline import listed
from batt_env.io.prices.clocks import DAY_SECONDS, HOUR_SECONDS, Stamps, as_text
from batt_env.io.prices.files import Source
from batt_env.io.prices.formats import aemo, energy_charts, entsoe, ercot, nord_pool, nyiso, omie, plain, smard
from batt_env.io.prices.options import PriceOptions
from batt_env.io.prices.tables.layout import Layout, choose_series
from batt_env.io.prices.tables.stamps import read_price_stamps
from batt_env.io.prices.tables.table import NoPricesError, column_named, find_price_table
from batt_env.io.prices.units import Unit, is_price_unit, names_a_price, settle_unit, unit_in, words_in

_PUBLISHERS = (entsoe, nord_pool, aemo, nyiso, ercot, omie, energy_charts, smard)
_NOT_EXPECTED = r"(?i)^\s*n/e\s*$"  # ENTSO-E's word for a missing price
_CODES = (-99999, -9999, 9999, 99999)
_FEWEST_HOURS_A_DAY = 23


class Quotes(NamedTuple):
    source: str
    description: str
    zone: str | None
    unit: Unit
    stamps: Stamps
    prices_per_kwh: Floats  # NaN where a row has none
    dispatch_seconds: int | None
    notes: list[str]
    doubts: list[str]

    @property
    def is_priced(self) -> np.ndarray:
        return np.isfinite(self.prices_per_kwh)


def read_quotes(source: Source, options: PriceOptions) -> Quotes:
    layout = _layout_of(source.text, options)
    table, column, zone = choose_series(layout, options)
    name = table.name_of(column)
    if word := other_commodity_beside(table, column):
        raise NoPricesError(f"{word!r} shows that {name!r} is not a price of electricity")
    cells = table.cells[column].str.replace(_NOT_EXPECTED, "", regex=True)
    prices = parse_numbers(cells, options.decimal or decimal_mark([cells], table.delimiter), name)
    if np.isnan(prices).all():
        raise NoPricesError(f"it has no prices for {zone or name}")
    stamps, rows = read_price_stamps(layout._replace(table=table), np.isfinite(prices), options)
    unit = settle_unit(_stated_unit(layout, table, column, np.isfinite(prices)), options.unit, options.currency)
    prices = _without_codes(prices[rows], unit, table.notes)
    stamps = stamps if layout.dispatch_seconds else stamps.to_the_minute()
    stamps = _with_whole_hours(stamps, np.isfinite(prices), table.notes)
    clock = options.clock or stamps.clock or layout.clock
    stamps = stamps._replace(clock=clock, mark_ends=_mark_ends(stamps, layout, options))
    description = f"{layout.publisher}, column {name!r} ({unit})"
    doubts = layout.doubts_about(zone, stamps) if layout.doubts_about else []
    per_kwh = prices / unit.divisor
    return Quotes(
        source.name,
        description,
        zone or source.zone,
        unit,
        stamps,
        per_kwh,
        layout.dispatch_seconds,
        table.notes,
        doubts,
    )


def _layout_of(text: str, options: PriceOptions) -> Layout:
    table = find_price_table(text, options)
    recognised = filter(None, (each.recognise(table) for each in _PUBLISHERS))
    return next(recognised, None) or plain.recognise(table, options)


def _stated_unit(layout: Layout, table: Table, column: int, is_priced: np.ndarray) -> Unit:
    """Columns of currencies and units count first, then the header, a title, and the publisher's custom."""
    unit = Unit()
    for pattern in ("currency|währung|valuta", "(price)?units?|einheit"):
        if (index := column_named(table, pattern)) is not None:
            words = sorted({word.strip() for word in table.cells[index][is_priced].unique()} - {""})
            if len({tuple(words_in(word.upper())) for word in words}) > 1:
                raise ValueError(f"its prices are in {listed(words)}; keep the rows of one")
            unit = unit.completed_by(unit_in("".join(words[:1])))
    name = table.names[column]
    in_name = unit_in(name)
    unit = unit.completed_by(in_name if names_a_price(name) else in_name._replace(energy=None))  # a meter's kWh
    in_titles = {unit_in(cell) for row in table.preamble for cell in row if is_price_unit(cell)}
    if len(in_titles) == 1:
        unit = unit.completed_by(in_titles.pop())
    return unit.completed_by(layout.unit)


def _without_codes(prices: Floats, unit: Unit, notes: list[str]) -> Floats:
    """Markets have reached such prices for a MWh, but never for a kWh."""
    is_code = np.isin(prices, _CODES)
    if not is_code.any():
        return prices
    such = f"{counted(is_code.sum(), 'value')} such as {prices[is_code][0]:g}"
    if unit.energy == "MWh":
        notes.append(f"kept {such} as prices; blank them if they are codes for no price")
        return prices
    if np.isnan(prices[~is_code]).all():
        raise NoPricesError(f"it has only {such}, which are codes for no price")
    notes.append(f"took {such} for no price")
    return np.where(is_code, np.nan, prices)


def _with_whole_hours(stamps: Stamps, is_priced: np.ndarray, notes: list[str]) -> Stamps:
    """A table of quarter-hours may give an hourly price in the hour's first row alone, all day."""
    is_short = stamps.length_seconds < HOUR_SECONDS
    is_on_the_hour = stamps.wall_seconds % HOUR_SECONDS == 0
    counts = pd.DataFrame({"on": is_priced & is_on_the_hour & is_short, "off": is_priced & ~is_on_the_hour})
    counts = counts.groupby(stamps.wall_seconds // DAY_SECONDS).transform("sum")
    is_hourly = ((counts["on"] >= _FEWEST_HOURS_A_DAY) & (counts["off"] == 0)).to_numpy()
    if is_hourly.any():
        notes.append("on days with a price only in each hour's first row, it was taken for the whole hour")
    return stamps._replace(length_seconds=np.where(is_hourly, HOUR_SECONDS, stamps.length_seconds))


def _mark_ends(stamps: Stamps, layout: Layout, options: PriceOptions) -> bool:
    if stamps.is_settled:
        return False
    if options.stamps:
        return options.stamps == "end"
    if layout.mark_ends is not None:
        return layout.mark_ends
    if stamps.mark_ends is not None:
        return stamps.mark_ends
    times = np.unique(stamps.wall_seconds)
    if len(times) < 2 or times[-1] % DAY_SECONDS or times[0] % DAY_SECONDS != times[1] - times[0]:
        return False
    if times[1] - times[0] == HOUR_SECONDS:  # so run the starts of a central European market's days in Finland
        raise ValueError(
            f"its hours run from {as_text(times[0])} to {as_text(times[-1])}, so they could be stamped at either end; "
            "give --price-stamps start or end"
        )
    return True
