"""Prices that cannot be true, from a file and from the same Series alike."""

import numpy as np
import pandas as pd
import pytest

from batt_env.io import read_prices

BERLIN = "Europe/Berlin"


def usual(days=10, start="2025-06-02", step="h", clock=None):
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=step, tz=clock)[:-1]
    return pd.Series(0.05 + np.arange(len(times)) % 7 / 100, times)


@pytest.fixture(params=["file", "series"])
def either(request, read):
    def from_a_file(prices, **options):
        return read(
            ["start,price per kWh", *(f"{time.isoformat()},{price:.9f}" for time, price in prices.items())], **options
        )

    return from_a_file if request.param == "file" else read_prices


def test_a_day_of_zeros_is_no_price_but_a_noon_of_them_is(either):
    prices = usual()
    prices["2025-06-04 08:00":"2025-06-04 18:00"] = prices["2025-06-10":] = 0
    kept = either(prices)
    np.testing.assert_allclose(kept, prices[:"2025-06-09"])
    assert "WARNING: left out 48 zeros in runs of a day or more, on 2025-06-10, 2025-06-11" in kept.attrs["summary"][3]
    assert read_prices(kept).attrs["doubts"] == kept.attrs["doubts"]
    accepted = either(prices, accept="zeros")
    assert len(accepted) == len(read_prices(accepted)) == 240
    with pytest.raises(ValueError, match="all of its prices are zero"):
        either(0 * prices)


@pytest.mark.parametrize(("factor", "doubt"), [(1000, "dear"), (100, "dear"), (0.001, "cheap")])
def test_a_level_that_is_far_off_is_refused_or_for_some_days_named(either, factor, doubt):
    with pytest.raises(ValueError, match=f"--price-accept {doubt}"):
        either(factor * usual())
    np.testing.assert_allclose(read_prices(either(factor * usual(), accept=doubt)), factor * usual())
    mixed = usual()
    mixed["2025-06-09":] *= factor
    (named,) = either(mixed).attrs["doubts"]
    assert "on 3 days, so check their unit: 2025-06-09, 2025-06-10, 2025-06-11" in named


def test_a_level_is_judged_in_its_own_currency(either):
    assert either(150 * usual(), currency="JPY").attrs["doubts"] == []
    for prices, currency in ((1000 * usual(), "NOK"), (usual() / 2, "JPY")):
        with pytest.raises(ValueError, match="would usually cost"):
            either(prices, currency=currency)


def test_two_prices_for_one_time_are_refused(either):
    with pytest.raises(ValueError, match="2025-06-02 00:00 has different prices"):
        either(pd.concat([usual(), usual(1) + 0.01]))


def test_utc_is_refused_or_moved(either):
    in_utc = usual(clock=BERLIN).tz_convert("UTC")
    with pytest.raises(ValueError, match="its times are in UTC"):
        either(in_utc)
    moved = either(in_utc, timezone=BERLIN)
    assert list(moved.index) == list(usual().index)
    np.testing.assert_allclose(moved, usual())


def test_hours_are_held_where_quarters_follow(either):
    hours, quarters = usual(30, "2025-09-01", clock=BERLIN), usual(31, "2025-10-01", "15min", BERLIN)
    prices = either(pd.concat([hours, quarters]))
    assert (len(prices), prices.attrs["step_minutes"], prices.attrs["clock_changes"]) == (61 * 96 + 4, 15, 1)
    np.testing.assert_allclose(prices[: 30 * 96], hours.repeat(4))


def test_prices_that_were_left_out_as_repeats_can_be_put_back(either):
    whole = usual(4, step="15min")
    whole[:] = np.random.default_rng(0).integers(3, 6, len(whole)) / 100
    whole.iloc[-1] = 0.1
    changes = whole[whole.diff() != 0]
    assert "--price-gaps hold" in either(changes).attrs["summary"][-1]
    np.testing.assert_allclose(either(changes, gaps="hold"), whole)
    assert len(either(whole.drop(whole["2025-06-03":"2025-06-03"].index), gaps="hold")) == 3 * 96


def test_london_in_winter_is_not_taken_for_utc():
    assert read_prices(usual(start="2025-01-06", clock="Europe/London")).attrs["clock"] == "Europe/London"


def test_what_was_read_before_is_unchanged_or_moved_from_its_own_clock():
    first = read_prices(usual(3, "2025-10-25", clock=BERLIN))
    pd.testing.assert_series_equal(read_prices(first), first)
    moved = read_prices(first[1:], timezone="Europe/Helsinki")
    assert (moved.index[0], moved.attrs["hours_ahead_of_market"]) == (pd.Timestamp("2025-10-25 02:00"), 1)


@pytest.mark.parametrize(
    ("prices", "cause"),
    [
        (usual().reset_index(drop=True), "must be a DatetimeIndex"),
        (usual().astype(str), "must be numbers"),
        (usual() * np.inf, "must be finite"),
        (usual()[:0], "there must be some"),
        (usual(step="D"), "1440 minutes apart"),
    ],
)
def test_a_series_that_holds_no_prices_is_refused(prices, cause):
    with pytest.raises(ValueError, match=f"the Series of prices: .*{cause}"):
        read_prices(prices)


@pytest.mark.parametrize("header", ["TTF gas price (EUR/MWh),note", "Gaspreis (EUR/MWh),note", "price,unit"])
def test_the_price_of_gas_is_refused(read, header):
    with pytest.raises(ValueError, match="is not a price of electricity"):
        read([f"time,{header}", *(f"{time},{price},EUR/m3" for time, price in usual().items())], unit="MWh")


@pytest.mark.parametrize(
    ("zone", "day", "minutes", "is_doubted"),
    [
        ("DE-LU", "2023-01-10", 15, True),
        ("AT", "2025-09-29", 15, True),
        ("DE-LU", "2025-10-01", 15, False),
        ("DE-LU", "2023-01-10", 60, False),
    ],
)
def test_entsoes_early_quarter_hours_are_of_another_auction(read, zone, day, minutes, is_doubted):
    step = pd.Timedelta(minutes=minutes)
    lines = [f'"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|{zone}"']
    lines += [f'"{time:%d.%m.%Y %R} - {time + step:%d.%m.%Y %R}","50.5","EUR"' for time in usual(1, day, step).index]
    assert any("EXAA" in line for line in read(lines).attrs["summary"]) == is_doubted


def test_nyisos_closing_forecasts_are_left_out(read):
    times = ["00:05", "00:10", "00:15", "00:20", "00:30", "00:45", "01:00"]
    lines = (f'"01/15/2025 {time}:00","N.Y.C.",{40 + k}' for k, time in enumerate(times))
    prices = read(['"Time Stamp","Name","LBMP ($/MWHr)"', *lines])
    assert (1000 * prices).tolist() == [40, 41, 42, 43]
    assert "last 3 rows" in prices.attrs["summary"][-1]


def test_no_real_market_is_doubted(data):
    paths = list(data.glob("prices/*.csv.gz"))
    assert paths
    assert [read_prices(path).attrs["doubts"] for path in paths] == [[]] * len(paths)
