"""Units, clocks and bad input, in tables of no known publisher."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

from batt_env.io import read_meter, read_prices
from batt_env.io.prices import files, timeline


def table(header="time,price (EUR/MWh)", start="2025-01-15", count=48, step="h", stamp="%Y-%m-%d %H:%M", clock=None):
    """Row k costs k + 0.5."""
    times = pd.date_range(start, periods=count, freq=step, tz=clock)
    return [header, *(f"{time:{stamp}},{k}.5" for k, time in enumerate(times))]


@pytest.mark.parametrize(
    ("name", "options", "divisor", "currency"),
    [
        ("price_per_mwh", {}, 1000, None),
        ("Price ($/MWh)", {"currency": "aud"}, 1000, "AUD"),
        ("SpotPriceDKK", {"unit": "MWh"}, 1000, "DKK"),
        ("Price (EUR/MWhe)", {}, 1000, "EUR"),
        ("Preis [ct/kWh]", {}, 100, None),
        ("Price (c€/kWh)", {}, 100, "EUR"),
        ("price p/kWh", {}, 100, "GBP"),
        ("pris (øre/kWh)", {}, 100, None),
        ("NOK/kWh", {}, 1, "NOK"),
        ("price per kWh", {"unit": "ct/kWh"}, 100, None),
        ("price per kWh", {"unit": "kWh"}, 1, None),
        ("value", {"unit": "EUR/MWh"}, 1000, "EUR"),
    ],
)
def test_units(read, name, options, divisor, currency):
    prices = read(table(f"time,{name}"), **options)
    np.testing.assert_allclose(prices, (np.arange(48) + 0.5) / divisor)
    assert prices.attrs["currency"] == currency


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (table("time,price"), {}, "give --price-unit"),
        (table("time,usage (kWh)"), {}, "give --price-unit"),
        (table("time,price (EUR/100 kWh)"), {}, "give --price-unit"),
        (table("time,price (EUR/kWh)"), {}, "usually cost 24, which looks like cents"),
        (table(), {"unit": "kWh"}, "gives its unit"),
        (table(), {"unit": "barrel"}, "unit: must be such as"),
        (table(), {"currency": "USD"}, "in EUR, not USD"),
        (table(), {"timezone": "Mars"}, "timezone: must be a name"),
        (table(), {"column": "cost"}, "no column 'cost'"),
        (table(stamp="%Y-%m-%dT%H:%MZ"), {}, "in UTC.*give --timezone"),
        (table(start="2025-01-02", count=24, stamp="%d/%m/%Y %H:%M"), {}, "--price-date-order"),
        (table(stamp="%m/%d %H:%M"), {}, "no year"),
        (table(start="2025-01-15 01:00"), {}, "--price-stamps"),
        (table(start="2025-03-30"), {"timezone": "Europe/Berlin"}, "02:00, a time that clocks skipped"),
        (table(step="D"), {}, "1440 minutes apart"),
        (table(step="7min"), {}, "divides the hour"),
        (table(count=1), {}, "two different times"),
        (table(stamp="%Y-%m-%d %I:%M"), {}, "different prices"),
        ([*table(), "2025-01-17 00:00,high", "2025-01-17 01:00,1"], {}, "line 50: 'high'"),
        (["time;EUR/MWh", "2025-01-15 00:00;1,234", "2025-01-15 01:00;2,345"], {}, "--price-decimal"),
        (["time,price"], {}, "no rows of prices"),
        (["time,EUR/MWh", "1925-01-01 00:00,1", "2025-01-01 00:00,1", "2025-01-01 00:05,1"], {}, "above the limit"),
        (["a," * 30_000], {}, "line is longer than the limit"),
        ([""], {}, "empty"),
        (['{"prices": [1, 2]}'], {}, "download the prices as CSV"),
    ],
)
def test_what_cannot_be_known_is_refused_with_its_cause(read, lines, options, message):
    with pytest.raises(ValueError, match=message):
        read(lines, **options)


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (table(stamp="%d.%m.%Y %H:%M"), {}),
        (table("date,time,EUR/MWh", stamp="%m/%d/%Y,%I:%M %p"), {}),
        (table("interval end,EUR/MWh", start="2025-01-15 01:00"), {}),
        (table(start="2025-01-15 01:00"), {"stamps": "end"}),
        (table(start="2025-01-14 23:00", stamp="%Y-%m-%dT%H:%MZ"), {"timezone": "Europe/Berlin"}),
        (table("HourUTC,EUR/MWh", start="2025-01-14 23:00"), {"timezone": "Europe/Berlin"}),
        (table(start="2025-01-14 23:00"), {"clock": "UTC", "timezone": "Europe/Berlin"}),
        (table(stamp="%Y-%m-%d %H:%M%z", clock="Asia/Kolkata"), {}),
        (["unix,EUR/MWh", *(f"{1736899200 + 3600 * k},{k}.5" for k in range(48))], {"timezone": "UTC"}),
        (["date,hour,EUR/MWh", *(f"2025-01-{15 + k // 24},{k % 24 + 1},{k}.5" for k in range(48))], {}),
        ([table()[0], *table()[:0:-1]], {}),
    ],
)
def test_ways_to_tell_the_time(read, lines, options):
    prices = read(lines, **options)
    assert prices.index.equals(pd.date_range("2025-01-15", periods=48, freq="h"))
    np.testing.assert_allclose(1000 * prices, np.arange(48) + 0.5)


@pytest.mark.parametrize("timezone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("day", ["2025-03-29", "2025-10-25"])
def test_the_index_is_a_meters(read, write, day, timezone):
    shape = {"start": day, "count": 192, "step": "15min", "clock": "Europe/Berlin"}
    meter = read_meter(write(table("time,load (W)", **shape), "meter.csv"), timezone=timezone)
    prices = read(table(**shape), timezone=timezone)
    assert list(prices.index) == list(meter.index)
    np.testing.assert_allclose(prices, meter["load_kw"])


def test_a_currency_sign_in_each_cell(read):
    lines = ["time;price per MWh", "2025-01-15 00:00;-€4,50", "2025-01-15 01:00;€-3,25", "2025-01-15 02:00;1.200,75 €"]
    prices = read(lines)
    np.testing.assert_allclose(1000 * prices, [-4.5, -3.25, 1200.75])
    assert prices.attrs["currency"] == "EUR"
    with pytest.raises(ValueError, match="in £, €"):
        read([*lines, "2025-01-15 03:00;£2"])


def test_a_gap_stays_a_gap(read):
    lines = table()
    lines[5] = lines[5].replace("4.5", "n/a")
    del lines[10:13]
    prices = read(lines)
    np.testing.assert_allclose(1000 * prices, np.delete(np.arange(48), [4, 9, 10, 11]) + 0.5)
    assert any("no price for 4 intervals" in line for line in prices.attrs["summary"])


def test_a_list_a_folder_and_a_zip_give_one_series(read, write, tmp_path):
    whole = table()
    (folder := tmp_path / "months").mkdir()
    paths = [write([whole[0], *whole[20:]], "months/a.csv"), folder / "b.csv.gz"]
    paths[1].write_bytes(gzip.compress("\n".join(whole[:25]).encode()))
    write(["Downloaded on a Monday"], "months/README.md")
    with zipfile.ZipFile(tmp_path / "months.zip", "w") as archive:
        for path in folder.iterdir():
            archive.write(path, path.name)
    for given in (paths, str(folder), tmp_path / "months.zip"):
        pd.testing.assert_series_equal(read_prices(given), read(whole))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (table(start="2025-01-16"), "2025-01-16 00:00 disagree"),
        (table("time,GBP/MWh", start="2025-01-17"), "different currencies"),
        (table("time (CET),EUR/MWh", start="2025-01-17"), "different clocks"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(write, other, message):
    with pytest.raises(ValueError, match=message):
        read_prices([write(table()), write(other, "other.csv")])


def test_limits(write, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(files.MAX_FILE_MB * 2**20 + 1)
    with pytest.raises(ValueError, match="limit of 512 MB"):
        read_prices(tmp_path / "huge.csv")
    with pytest.raises(ValueError, match="limit of 10000 files"):
        read_prices([write(table())] * (files.MAX_FILES + 1))
    with pytest.raises(ValueError, match="no price files"):
        read_prices([])
    monkeypatch.setattr(timeline, "MAX_INTERVALS", 40)
    with pytest.raises(ValueError, match="48 intervals, above the limit"):
        read_prices(write(table()))
