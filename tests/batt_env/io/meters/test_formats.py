"""Green Button, NEM12, workbooks, Parquet and zip."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from meter_files import assert_reads_as, home

DENVER = home("America/Denver", step="h")
SYDNEY = home("Australia/Sydney", first="2023-03-28", last="2023-10-05", step="30min")
WEEK = home(first="2023-03-24", last="2023-03-31")
US_CLOCK = "<dstEndRule>B40E2000</dstEndRule><dstOffset>3600</dstOffset><dstStartRule>360E2000</dstStartRule>"


def entry(resource, content, **links):
    tags = "".join(f'<link rel="{rel}" href="{href}"/>' for rel, hrefs in links.items() for href in hrefs.split())
    return f"<entry>{tags}<content><espi:{resource}>{content}</espi:{resource}></content></entry>"


def interval_readings(energies_kwh, seconds=3600, per_kwh=1000):
    return "".join(
        f"<IntervalReading><timePeriod><duration>{seconds}</duration><start>{t.timestamp():.0f}</start></timePeriod>"
        f"<value>{kwh * per_kwh:.0f}</value></IntervalReading>\n"
        for t, kwh in energies_kwh.items()
    )


def feed(*entries):
    return ['<?xml version="1.0" encoding="UTF-8"?>', '<feed xmlns:espi="http://naesb.org/espi">', *entries, "</feed>"]


def linked_feed(*more):
    """The types come first and in another order, so only the links tell which block is which."""
    streams = {"import": (72, 1, 0), "export": (72, 19, -3), "gas": (169, 1, 0)}
    kinds = [
        entry(
            "ReadingType",
            f"<flowDirection>{flow}</flowDirection><powerOfTenMultiplier>{power}</powerOfTenMultiplier><uom>{uom}</uom>",
            self=f"ReadingType/{name}",
        )
        for name, (uom, flow, power) in reversed(streams.items())
    ]
    blocks = []
    for name, (_, _, power) in streams.items():
        address = f"UsagePoint/{int(name == 'gas')}/MeterReading/{name}"
        readings = interval_readings(DENVER.get(name, DENVER["import"][:9]), per_kwh=10 ** (3 - power))
        blocks += [entry("MeterReading", "", self=address, related=f"{address}/IntervalBlock ReadingType/{name}")]
        blocks += [entry("IntervalBlock", readings, up=f"{address}/IntervalBlock")]
    return feed(*more, *kinds, *blocks)


def test_green_button_follows_its_links_and_its_own_clock(read):
    clock = entry("LocalTimeParameters", f"{US_CLOCK}<tzOffset>-25200</tzOffset>")
    assert_reads_as(read(linked_feed(clock)), DENVER)


def test_green_button_with_no_clock_needs_the_zone(read):
    with pytest.raises(ValueError, match="UTC.*--timezone"):
        read(linked_feed())
    assert_reads_as(read(linked_feed(), timezone="America/Denver"), DENVER)


def test_green_button_takes_the_shorter_of_two_steps_and_sums_a_step_that_changes(read):
    quarters, hours = WEEK["import"], WEEK["import"].resample("h").sum()
    watt_hours = entry("ReadingType", "<uom>72</uom>")
    for blocks, expected in (((quarters, hours), quarters), ((quarters[96:], hours[:24]), hours)):
        readings = interval_readings(blocks[0], 900) + interval_readings(blocks[1])
        meter = read(feed(watt_hours, entry("IntervalBlock", readings)), timezone="Europe/Brussels")
        assert_reads_as(meter, expected.to_frame(), ["load"])


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (['<!DOCTYPE feed [<!ENTITY a "aaaa">]>', "<feed>&a;</feed>"], "DOCTYPE"),
        (['<?xml version="1.0"?><!DOCTYPE feed [<!ENTITY a SYSTEM "other.csv">]><feed>&a;</feed>'], "DOCTYPE"),
        (feed("<entry>"), "not valid XML"),
        (feed("<title>News</title>"), "not Green Button"),
        (feed(entry("IntervalBlock", interval_readings(WEEK["import"]))), "unit is unknown"),
        (
            feed(entry("ReadingType", "<uom>169</uom>"), entry("IntervalBlock", interval_readings(WEEK["import"]))),
            "electricity",
        ),
        (
            feed(
                entry("ReadingType", "<uom>72</uom>"),
                entry("IntervalBlock", interval_readings(WEEK["import"][::96], 86_400)),
            ),
            "too coarse",
        ),
    ],
)
def test_other_xml_is_refused_with_the_cause(read, lines, cause):
    with pytest.raises(ValueError, match=cause):
        read(lines, timezone="UTC")


def nem12(channels, meter="4103000000"):
    """`channels` maps (suffix, unit, minutes) to readings in market time."""
    pytest.importorskip("nemreader")
    lines = []
    for (suffix, unit, minutes), readings in channels.items():
        lines += [f"200,{meter},E1B1,1,{suffix},N1,7,{unit},{minutes},"]
        days = readings.groupby(readings.index.date)
        lines += [
            f"300,{day:%Y%m%d},{','.join(map(str, kwh))},A,,,," for day, kwh in days if len(kwh) == 1440 // minutes
        ]
    return ["100,NEM12,202311010000,MDP,RETAIL", *lines, "900"]


MARKET = SYDNEY.tz_convert("Etc/GMT-10")["2023-03-28":"2023-10-03"]


def test_nem12_sums_its_channels_and_moves_to_the_local_clock(read):
    channels = {
        ("E1", "kWh", 30): 0.75 * MARKET["import"],
        ("E2", "WH", 30): 250 * MARKET["import"],
        ("B1", "KWH", 30): MARKET["export"],
        ("Q1", "kVArh", 30): MARKET["import"],
    }
    assert_reads_as(read(nem12(channels)), MARKET)
    assert_reads_as(read([line.replace(",", ", ") for line in nem12(channels)]), MARKET)
    assert_reads_as(read(nem12(channels), timezone="Australia/Sydney"), MARKET.tz_convert("Australia/Sydney"))


def test_nem12_that_moves_to_five_minutes_is_read_at_thirty(read):
    before, after = MARKET["import"][:96], MARKET["import"][96:192]
    fives = pd.Series(np.repeat(after.to_numpy() / 6, 6), pd.date_range(after.index[0], periods=576, freq="5min"))
    meter = read(nem12({("E1", "kWh", 30): before, ("E1", "kWh", 5): fives}))
    assert_reads_as(meter, MARKET[["import"]][:192])


def test_nem12_faults_are_named(read):
    lines = nem12({("E1", "kWh", 30): MARKET["import"][:144]})
    null_morning = [*lines[:3], lines[3].replace(",A,", ",V,"), "400,1,20,N,,", "400,21,48,A,,", *lines[4:]]
    assert "1 day with a gap" in " ".join(read(null_morning).attrs["summary"])
    for damaged, cause in (
        ([*lines[:3], lines[3][:60], *lines[4:]], "line 4 does not hold 48 readings"),
        ([*lines[:3], lines[3].replace(",A,", ",1,1,A,"), *lines[4:]], "line 4 does not hold 48 readings"),
        ([*lines[:3], lines[3].replace("20230329", "March"), *lines[4:]], "line 4 has no date"),
        (lines + nem12({("E1", "kWh", 30): MARKET["import"][:96]}, "4103999999"), "4103000000 E1.*4103999999 E1"),
        ([lines[0], lines[1].replace("kWh", "?"), *lines[2:]], "line 3: its channel E1 is in '\\?'"),
        (["100,NEM13,202311010000,MDP,RETAIL", "900"], "NEM13.*too coarse"),
    ):
        with pytest.raises(ValueError, match=cause):
            read(damaged)


def workbook(**sheets):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def sheet_rows(apart=False):
    naive = WEEK.tz_localize(None)
    clock = ["Date", "Time"] if apart else ["Start"]
    rows = [[*([t.normalize(), t.time()] if apart else [t]), *kwh] for t, *kwh in naive.itertuples()]
    return [["Meter", 12], [], [*clock, "Import\n(kWh)", "Export (kWh)"], *rows]


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize("apart", [False, True])
def test_a_workbooks_long_sheet_is_read(read, apart):
    assert_reads_as(read(workbook(Notes=[["Read me"]], Data=sheet_rows(apart))), WEEK)


def test_of_two_long_sheets_one_must_be_named(read):
    content = workbook(March=sheet_rows(), April=sheet_rows())
    for part in (None, "May"):
        with pytest.raises(ValueError, match="'March', 'April'.*--part"):
            read(content, part=part)
    assert_reads_as(read(zipped({"year.xlsx": content}), part="April"), WEEK)


def test_a_workbook_with_an_entity_is_refused(read):
    with zipfile.ZipFile(io.BytesIO(workbook(Data=sheet_rows()))) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    files["xl/worksheets/sheet1.xml"] = b'<!DOCTYPE a [<!ENTITY a "aaaa">]>' + files["xl/worksheets/sheet1.xml"]
    with pytest.raises(ValueError, match="workbook cannot be read.*Entit"):
        read(zipped(files))


@pytest.mark.parametrize("zone", [None, "Europe/Brussels"])
def test_parquet(read, zone):
    pytest.importorskip("pyarrow")
    table = WEEK.tz_localize(None) if zone is None else WEEK
    content = table.add_suffix("_kwh").assign(site="home").to_parquet()
    assert_reads_as(read(content), WEEK)
    with pytest.raises(ValueError, match="Parquet file cannot be read"):
        read(content[:-20])


def test_a_zip_gives_its_one_file_of_electricity(read):
    text = WEEK.add_suffix(" kWh").to_csv()
    files = {"usage/electric.csv": text, "usage/natural_gas.csv": "a", "__MACOSX/._electric.csv": "", "read me.pdf": ""}
    assert_reads_as(read(zipped(files)), WEEK)
    two = zipped({"2022.csv": "", "2023.csv": text})
    with pytest.raises(ValueError, match="'2022.csv', '2023.csv'.*--part"):
        read(two)
    assert_reads_as(read(two, part="2023.csv"), WEEK)


def test_the_limit_holds_after_unpacking(read, monkeypatch):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr("batt_env.io.meters.reader.MAX_FILE_MB", 1)
    large = zipped({"meter.csv": "0" * 2**21})
    understated = large.replace((2**21).to_bytes(4, "little"), (99).to_bytes(4, "little"))
    for content, cause in (
        (large, "unpacks to more than"),
        (understated, "damaged"),
        (large[:-30], "cut short"),
        (zipped({"meter.csv": "0"}, zipfile.ZIP_BZIP2), "unusual method"),
        (zipped({"inner.zip": large}), "zip within"),
        (workbook(Data=[["x" * 30_000]] * 50), "unpacks to more than"),
        (pd.DataFrame({"a": np.zeros(2**21)}).to_parquet(), "unpacks to more than"),
        (pd.DataFrame({"a": ["x" * 900] * 5000}).to_parquet(), "unpacks to more than"),
    ):
        with pytest.raises(ValueError, match=cause):
            read(content)


def test_nem12_with_a_padded_interval_and_an_export_channel_that_starts_late(read):
    fives = pd.Series(np.arange(576) % 7 / 100, pd.date_range("2023-07-10", periods=576, freq="5min"))
    lines = [
        line.replace("kWh,5,", "kWh,05,")
        for line in nem12({("E1", "kWh", 5): fives, ("B1", "kWh", 5): 0 * fives[288:]})
    ]
    assert_reads_as(read(lines), pd.DataFrame({"import": fives, "export": 0 * fives[288:]}))
