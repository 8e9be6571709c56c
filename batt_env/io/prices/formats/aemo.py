"""AEMO's price and demand files: interval ends in market time, which is UTC+10 all year."""

from batt_env.io.meters.tables.table import Table
from batt_env.io.prices.tables.layout import Layout
from batt_env.io.prices.tables.table import NoPricesError, column_named
from batt_env.io.prices.units import Unit


def recognise(table: Table) -> Layout | None:
    prices = column_named(table, "rrp|spotpricemwh")
    if prices is None or column_named(table, "settlementdate") is None:
        return None
    if (kind := column_named(table, "(period)?type")) is not None:
        table = _without_forecasts(table, kind)
    region = column_named(table, "region(id)?")
    return Layout(
        "AEMO",
        table,
        {prices: None},
        None if region is None else table.cells[region],
        unit=Unit("AUD", "MWh"),
        clock="Etc/GMT-10",
        date_order="dmy",  # as an Australian spreadsheet saves them
        mark_ends=True,
    )


def _without_forecasts(table: Table, kind: int) -> Table:
    is_forecast = table.cells[kind].str.strip().str.upper().isin(("FORECAST", "PD"))
    if is_forecast.all():
        raise NoPricesError("it has only forecasts")
    if is_forecast.any():
        table.notes.append("its forecasts were left out")
    return table._replace(cells=table.cells[~is_forecast])
