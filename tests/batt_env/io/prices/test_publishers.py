"""Each publisher's layout, with invented prices, through both clock changes."""

import zipfile
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from batt_env.io import read_prices

BERLIN, NEW_YORK, CHICAGO, BRISBANE = "Europe/Berlin", "America/New_York", "America/Chicago", "Australia/Brisbane"
SUNDAYS = {
    BERLIN: {"spring": "2025-03-30", "autumn": "2025-10-26"},
    NEW_YORK: {"spring": "2025-03-09", "autumn": "2025-11-02"},
    CHICAGO: {"spring": "2025-03-09", "autumn": "2025-11-02"},
    BRISBANE: {"spring": "2025-10-05", "autumn": "2025-04-06"},
}


def intervals(day, clock, minutes, days=1):
    """Rows of start, end and price for each MWh. No two prices are alike, and some are negative or past a thousand."""
    last = pd.Timestamp(day) + pd.Timedelta(days=days)
    marks = pd.date_range(day, last, freq=f"{minutes}min", tz=clock)
    return list(zip(marks[:-1], marks[1:], np.linspace(-40, 1250, len(marks) - 1).round(2), strict=True))


def german(price):
    return f"{price:,.2f}".translate(str.maketrans(",.", ".,"))


def english(time):
    return f"{time:%b} {time.day}, {time.year}", f"{(time.hour - 1) % 12 + 1}:{time:%M %p}"


def smard_german(rows):
    yield "\ufeffDatum von;Datum bis;" + ";".join(
        f"{zone} [€/MWh] Originalauflösungen" for zone in ("Deutschland/Luxemburg", "Dänemark 1", "DE/AT/LU")
    )
    yield from (f"{start:%d.%m.%Y %H:%M};{end:%d.%m.%Y %H:%M};1,00;{german(price)};-" for start, end, price in rows)


def smard_german_old(rows):
    yield "Datum;Uhrzeit;Deutschland/Luxemburg[€/MWh];Dänemark 1[€/MWh];Italien (Nord)[€/MWh]"
    yield from (f"{start:%d.%m.%Y;%H:%M};1;{german(price)};-" for start, _, price in rows)


def smard_german_with_ends(rows):
    yield "Datum;Anfang;Ende;Belgien [€/MWh] Berechnete Auflösungen;Dänemark 1 [€/MWh] Berechnete Auflösungen"
    yield from (f"{start:%d.%m.%Y;%H:%M};{end:%H:%M};1;{german(price)}" for start, end, price in rows)


def smard_english(rows):
    yield "Start date;End date;Belgium [€/MWh] Original resolutions;Denmark 1 [€/MWh] Original resolutions"
    yield from (f"{' '.join(english(start))};{' '.join(english(end))};1.00;{price:,.2f}" for start, end, price in rows)


def smard_english_old(rows):
    yield "Date;Time of day;Germany/Luxembourg[€/MWh];Denmark 1[€/MWh]"
    yield from (f"{';'.join(english(start))};1.00;{price:,.2f}" for start, _, price in rows)


def entsoe_old(rows):
    yield '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DK1"'
    for start, end, price in rows:
        wall = start.tz_localize(None)
        yield f'"{wall:%d.%m.%Y %H:%M} - {wall + (end - start):%d.%m.%Y %H:%M}","{price}","EUR"'
        if end.utcoffset() > start.utcoffset():
            yield f'"{wall:%d.%m.%Y} 02:00 - {wall:%d.%m.%Y} 03:00","",""'


def entsoe_in_utc(rows):
    yield '"MTU (UTC)","Day-ahead Price [Currency/MWh]","Currency","BZN|DK1"'
    for start, end, price in rows:
        yield f'"{start.tz_convert(None):%d.%m.%Y %H:%M} - {end.tz_convert(None):%d.%m.%Y %H:%M}","{price}","EUR"'


def entsoe_span(start, end):
    return " - ".join(f"{time:%d/%m/%Y %H:%M:%S}" + f" ({time:%Z})" * (time.hour == 2) for time in (start, end))


def entsoe_new(rows):
    yield (
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)",'
        '"Intraday Price (EUR/MWh)"'
    )
    for start, end, price in rows:
        yield f'"{entsoe_span(start, end)}","BZN|DK1","Sequence Sequence 2","1.5","",""'
        yield f'"{entsoe_span(start, end)}","BZN|DK1","Sequence Sequence 1","{price}","",""'


def entsoe_new_saved_by_a_spreadsheet(rows):
    return (line.replace('"', "") for line in entsoe_new(rows))


def entsoe_with_currency_in_cells(rows):
    yield '"MTU (CET)","Day-ahead Price [Currency/MWh]"'
    yield from (line.replace('","EUR', " EUR").replace('"",""', '""') for line in list(entsoe_old(rows))[1:])


def entsoe_new_with_short_names(rows):
    yield '"MTU (CET/CEST)","Area","Sequence","Day-ahead (EUR/MWh)","Energy Price (EUR/MWh)"'
    yield from (f'"{entsoe_span(start, end)}","BZN|DK1","Without sequence","{price}",""' for start, end, price in rows)


def nord_pool(rows):
    yield "Delivery Start (CET);Delivery End (CET);DK1 Price (EUR);SE3 Price (EUR)"
    yield from (f"{start:%d.%m.%Y %H:%M:%S};{end:%d.%m.%Y %H:%M:%S};{price};1.5" for start, end, price in rows)


def nord_pool_with_two_header_rows(rows):
    yield from ("Delivery Start (CET);Delivery End (CET);DK1;SE3", ";;Price (EUR);Price (EUR)")
    yield from list(nord_pool(rows))[1:]


def elspot(rows):
    yield from ("Elspot Prices in EUR/MWh;;;;;", "Data was last updated 31-12-2025;;;;;", ";Hours;SYS;DK1;Oslo;NL")
    for start, _, price in rows:
        yield f"{start:%d-%m-%Y;%H}\xa0-\xa0{(start.hour + 1) % 24:02};1,5;{str(price).replace('.', ',')};2;"


def elspot_as_a_web_page(rows):
    yield "<html><body><table>"
    for line in elspot(rows):
        cells = "".join(f"<td>{cell}</td>\n" for cell in line.split(";"))
        yield "<tr>" + cells.replace("\xa0", "&nbsp;") + "</tr>"
    yield "</table></body></html>"


def energy_charts(rows):
    yield 'Date (GMT+1),Renewable,Day Ahead Auction (DK1),"CO2 Emission Allowances, Auction EU"'
    yield ',Power (MW),"Price (EUR/MWh, EUR/tCO2)","Price (EUR/MWh, EUR/tCO2)"'
    yield from (f"{start.isoformat(timespec='minutes')},30000.5,{price}," for start, _, price in rows)


def energy_charts_german(rows):
    yield from ("Die Daten dienen nur der Information.", "Datum (MEZ),Day Ahead Auktion (DK1)", ",Preis (EUR/MWh)")
    yield from (f"{start.isoformat(timespec='minutes')},{price}" for start, _, price in rows)


def aemo(rows):
    yield "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE"
    yield from (f"NSW1,{end:%Y/%m/%d %H:%M:%S},7000.5,{price},TRADE" for _, end, price in rows)


def nyiso(stamps_and_prices):
    yield '"Time Stamp","Name","PTID","LBMP ($/MWHr)","Marginal Cost Losses ($/MWHr)"'
    for stamp, price in stamps_and_prices:
        yield from (f'"{stamp}","CAPITL",61757,1.50,0.10', f'"{stamp}","N.Y.C.",61761,{price},0.20')


def nyiso_day_ahead(rows):
    return nyiso((f"{start:%m/%d/%Y %H:%M}", price) for start, _, price in rows)


def nyiso_real_time(rows):
    return nyiso((f"{end:%m/%d/%Y %H:%M:%S}", price) for _, end, price in rows)


def repeat_flag(start):
    return "Y" if start.fold else "N"


def ercot_day_ahead(rows):
    yield "Delivery Date,Hour Ending,Repeated Hour Flag,Settlement Point,Settlement Point Price"
    for start, _, price in rows:
        when = f"{start:%m/%d/%Y},{start.hour + 1:02}:00,{repeat_flag(start)}"
        yield from (f"{when},HB_NORTH,1.5", f"{when},LZ_WEST,{price}")


def ercot_real_time(rows):
    yield (
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Name,"
        "Settlement Point Type,Settlement Point Price"
    )
    for start, _, price in rows:
        when = f"{start:%m/%d/%Y},{start.hour + 1},{start.minute // 15 + 1},{repeat_flag(start)}"
        yield from (f"{when},LZ_WEST,LZEW,1.5", f"{when},LZ_WEST,LZ,{price}")


def plain(rows):
    yield "time,DK1 price (EUR/MWh)"
    yield from (f"{start:%Y-%m-%d %H:%M},{price}" for start, _, price in rows)


class Publisher(NamedTuple):
    lines: Callable
    minutes: int = 60
    zone: str = "DK1"
    clock: str = BERLIN
    currency: str = "EUR"


PUBLISHERS = [
    Publisher(smard_german, 15),
    Publisher(smard_german_old),
    Publisher(smard_german_with_ends),
    Publisher(smard_english, 15),
    Publisher(smard_english_old),
    Publisher(entsoe_old),
    Publisher(entsoe_in_utc),
    Publisher(entsoe_new, 15),
    Publisher(entsoe_new_saved_by_a_spreadsheet),
    Publisher(entsoe_with_currency_in_cells),
    Publisher(entsoe_new_with_short_names),
    Publisher(nord_pool, 15),
    Publisher(nord_pool_with_two_header_rows),
    Publisher(elspot),
    Publisher(elspot_as_a_web_page),
    Publisher(energy_charts),
    Publisher(energy_charts_german, 15),
    Publisher(aemo, 5, "NSW", BRISBANE, "AUD"),
    Publisher(nyiso_day_ahead, 60, "nyc", NEW_YORK, "USD"),
    Publisher(nyiso_real_time, 5, "N.Y.C.", NEW_YORK, "USD"),
    Publisher(nyiso_real_time, 15, "N.Y.C.", NEW_YORK, "USD"),
    Publisher(ercot_day_ahead, 60, "LZ_WEST", CHICAGO, "USD"),
    Publisher(ercot_real_time, 15, "LZ_WEST", CHICAGO, "USD"),
    Publisher(plain, 30),
]


def assert_holds(prices, rows, clock):
    expected = pd.Series([row[2] for row in rows], [row[0].tz_convert(clock).tz_localize(None) for row in rows])
    expected = expected.sort_index(kind="stable")
    assert list(prices.index) == list(expected.index)
    np.testing.assert_allclose(1000 * prices, expected)


@pytest.mark.parametrize("season", ["spring", "autumn"])
@pytest.mark.parametrize("publisher", PUBLISHERS, ids=lambda each: each.lines.__name__)
def test_every_price_lands_on_its_own_interval(read, publisher, season):
    rows = intervals(SUNDAYS[publisher.clock][season], publisher.clock, publisher.minutes)
    timezone = BERLIN if publisher.lines is entsoe_in_utc else None
    prices = read(publisher.lines(rows), zone=publisher.zone, timezone=timezone)
    assert_holds(prices, rows, publisher.clock)
    assert prices.attrs["currency"] == publisher.currency
    assert prices.attrs["step_minutes"] == publisher.minutes
    assert prices.attrs["clock_changes"] == (publisher.clock != BRISBANE)


@pytest.mark.parametrize("publisher", PUBLISHERS[:-1], ids=lambda each: each.lines.__name__)
def test_a_publishers_clock_is_known_and_can_be_moved(read, publisher):
    rows = intervals(SUNDAYS[publisher.clock]["autumn"], publisher.clock, publisher.minutes)
    timezone = "Australia/Adelaide" if publisher.clock == BRISBANE else "Europe/Helsinki"
    assert_holds(read(publisher.lines(rows), zone=publisher.zone, timezone=timezone), rows, timezone)


@pytest.mark.parametrize("lines", [smard_german, smard_english_old, entsoe_new, nord_pool, energy_charts, plain])
def test_hours_are_held_when_a_market_moves_to_quarter_hours(read, lines):
    hours, quarters = intervals("2025-09-30", BERLIN, 60), intervals("2025-10-01", BERLIN, 15)
    prices = read(lines(hours + quarters), zone="DK1")
    assert prices.index.equals(pd.date_range("2025-09-30", periods=192, freq="15min"))
    expected = [row[2] for row in hours for _ in range(4)] + [row[2] for row in quarters]
    np.testing.assert_allclose(1000 * prices, expected)


def test_a_folder_of_aemo_months_with_two_regions_and_two_steps(write, tmp_path):
    halves, fives = intervals("2021-09-30", BRISBANE, 30), intervals("2021-10-01", BRISBANE, 5)
    write(aemo(halves), "september.csv")
    write(aemo(fives), "october.csv")
    write([line.replace("NSW1", "VIC1") for line in aemo(halves)], "victoria.csv")
    prices = read_prices(tmp_path, zone="NSW1")
    assert prices.index.equals(pd.date_range("2021-09-30", periods=576, freq="5min"))
    np.testing.assert_allclose(1000 * prices[:288], np.repeat([row[2] for row in halves], 6))
    assert prices.attrs["summary"][-1].endswith("victoria.csv: it has no zone 'NSW1'")
    with pytest.raises(ValueError, match="different zones: NSW1 in .*, VIC1 in"):
        read_prices(tmp_path)


def test_nyiso_dispatches_between_the_marks_count_for_the_time_they_held(read):
    stamps = {"00:05:00": 10, "00:06:00": 100, "00:10:00": 50, "00:17:30": 20, "00:20:00": 40, "00:40:00": 70}
    prices = read(nyiso((f"01/15/2025 {time}", price) for time, price in stamps.items()), zone="N.Y.C.")
    assert list(prices.index.minute) == [0, 5, 10, 15, 35]
    np.testing.assert_allclose(1000 * prices, [10, 60, 20, 30, 70])


def test_ercots_zipped_workbook_has_a_sheet_for_each_month(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    workbook = openpyxl.Workbook()
    days = {"Sep": "2025-09-30", "Oct": "2025-10-31", "Nov": "2025-11-02"}
    months = {month: intervals(day, CHICAGO, 60) for month, day in days.items()}
    for month, rows in months.items():
        sheet = workbook.create_sheet(month)
        for line in ercot_day_ahead(rows):
            *cells, price = line.split(",")
            if month != "Sep" or "LZ_WEST" not in cells:  # it opens in October
                sheet.append([*cells, price if "Price" in price else float(price)])
    workbook.save(tmp_path / "year.xlsx")
    with zipfile.ZipFile(tmp_path / "year.zip", "w") as archive:
        archive.write(tmp_path / "year.xlsx", "year.xlsx")
    assert_holds(read_prices(tmp_path / "year.zip", zone="LZ_WEST"), months["Oct"] + months["Nov"], CHICAGO)


def test_entsoe_can_begin_with_weeks_of_no_price(read):
    rows = intervals("2025-01-01", BERLIN, 60, days=15)
    unpriced = [(start, end, "n/e") for start, end, _ in rows[:-24]]
    assert_holds(read(entsoe_old(unpriced + rows[-24:])), rows[-24:], BERLIN)
    with pytest.raises(ValueError, match="no rows of prices"):
        read(entsoe_old(unpriced))


@pytest.mark.parametrize(
    ("zone", "message"),
    [
        (None, r"3 zones; name one with --zone: Deutschland/Luxemburg \(DE-LU\), Dänemark 1 \(DK1\), DE/AT/LU"),
        ("DK", r"no zone 'DK'; --zone can be: Deutschland/Luxemburg \(DE-LU\), Dänemark 1 \(DK1\), DE/AT/LU"),
        ("DE-AT-LU", "no prices for DE/AT/LU"),
    ],
)
def test_a_refusal_lists_the_zones(read, zone, message):
    with pytest.raises(ValueError, match=message):
        read(smard_german(intervals("2025-01-01", BERLIN, 60)), zone=zone)


@pytest.mark.parametrize(
    ("name", "zone", "count", "mean_per_mwh"),
    [
        ("Gro_handelspreise_*", "DE-LU", 8784, 78.512033),
        ("entsoe_old_FI_*", "FI", 6863, 53.650363),
        ("PRICE_AND_DEMAND_*", None, 8928, 273.561447),
        ("*damlbmp_zone.csv", "N.Y.C.", 23, 52.695652),
    ],
)
def test_real_downloads(data, name, zone, count, mean_per_mwh):
    if not (paths := list(data.glob(f"price_files/{name}"))):
        pytest.skip("the folder of real files has no such prices")
    prices = read_prices(paths, zone=zone)
    assert (len(prices), 1000 * prices.mean()) == (count, pytest.approx(mean_per_mwh, abs=1e-6))
