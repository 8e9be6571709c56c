import gzip

import numpy as np
import pandas as pd
import pytest

from batt_env.io import read_meter

TIMES = pd.date_range("2024-02-27", periods=4 * 48, freq="30min")  # over a leap day
KW = np.random.default_rng(0).integers(200, 4000, len(TIMES)) / 1000
HALF_HOUR = pd.Timedelta("30min")


def rows(template, times=TIMES, values=KW):
    return [template(time, kw) for time, kw in zip(times, values, strict=True)]


PLAIN = ["time,load (kW)", *rows(lambda t, kw: f"{t},{kw}")]
REGISTER = 5000 + np.append(0, np.cumsum(KW / 2))
FORMS = {
    "plain": PLAIN,
    "preamble and totals": [
        "Account,1234",
        "Period,02/27/2024,03/01/2024",
        "",
        *PLAIN,
        "",
        f"Total,{KW.sum()}",
        "End of report",
    ],
    "newest first": PLAIN[:1] + PLAIN[:0:-1],
    "repeated page": [*PLAIN[:50], PLAIN[0], *PLAIN[45:]],
    "12-hour clock": [
        "Date,Start Time,Usage (kWh),Cost",
        *rows(lambda t, kw: f"{t:%m/%d/%y},{t:%I:%M %p},{kw / 2},$0.10"),
    ],
    "watts": ["timestamp\tpower_w", *rows(lambda t, kw: f"{t:%Y-%m-%dT%H:%M:%S}-07:00\t{kw * 1000:.0f}")],
    "european": [
        "Datum;Verbrauch [kWh]",
        *rows(
            lambda t, kw: f"{t:%d.%m.%Y %H:%M};{kw / 2:.4f}".replace(f"{kw / 2:.4f}", f"{kw / 2:.4f}".replace(".", ","))
        ),
    ],
    "thousands": ["When,Consumed (Wh)", *rows(lambda t, kw: f'"{t:%b %d, %Y %I:%M%p}","{kw * 500:,.1f}"')],
    "parts": ["Year,Month,Day,Hour,Minute,Load k W", *rows(lambda t, kw: f"{t:%Y,%m,%d,%H,%M},{kw}")],
    "both ends": ["End,Start,kW", *rows(lambda t, kw: f"{t + HALF_HOUR},{t},{kw}")],
    "named ends": ["Interval Ending,kW", *rows(lambda t, kw: f"{t + HALF_HOUR},{kw}")],
    "unnamed ends": ["time,kW", *rows(lambda t, kw: f"{t + HALF_HOUR},{kw}")],
    "24:00": [
        "Date,Time,kW",
        *rows(lambda t, kw: f"{t:%d/%m/%Y},{t.hour + t.minute // 30}:{(t.minute + 30) % 60:02},{kw}"),
    ],
    "units row": ["Time,Load,Voltage", ",kW,-", *rows(lambda t, kw: f"{t},{kw},230")],
    "units row, and a separator at each end": ["Time,Load,", ",kW,", *rows(lambda t, kw: f"{t},{kw},")],
    "units column": ["TYPE,DATE,TIME,USAGE,UNITS", *rows(lambda t, kw: f"Electric,{t:%Y-%m-%d,%H:%M},{kw / 2},kWh")],
    "spreadsheet days": [
        "Date,Load (kW)",
        *rows(lambda t, kw: f"{(t - pd.Timestamp('1899-12-30')) / pd.Timedelta('1D'):.6f},{kw}"),
    ],
    "no midnight": ["time,kW", *rows(lambda t, kw: f"{str(t).removesuffix(' 00:00:00')},{kw}")],
    "register": [
        "time,Meter (kWh)",
        *rows(lambda t, kwh: f"{t},{kwh:.4f}", TIMES.append(TIMES[-1:] + HALF_HOUR), REGISTER),
    ],
}


def assert_is_the_load(meter):
    assert list(meter) == ["load_kw"]
    assert meter.index.tolist() == TIMES.tolist()
    np.testing.assert_allclose(meter["load_kw"], KW, atol=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_load(read, form):
    assert_is_the_load(read(FORMS[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(read, encoding):
    assert_is_the_load(read(["Zähler;Nr. 7", *FORMS["european"]], encoding, "\r\n"))


@pytest.mark.parametrize(
    ("lines", "flag", "options"),
    [
        (["time,value", *PLAIN[1:]], "--unit", {"unit": "kW"}),
        (["time,A (kW),B (kW)", *(f"{line},1" for line in PLAIN[1:])], "--columns", {"columns": {"load": "a (kW)"}}),
        (["time,W", *rows(lambda t, kw: f'{t},"{kw * 1000:,.0f}"')], "--decimal", {"decimal": "."}),
        (
            ["time,kW", *rows(lambda t, kw: f"{t + 14 * HALF_HOUR}Z,{kw}")],
            "--timezone",
            {"timezone": "America/Phoenix"},
        ),
        (["timestamp,kW", *rows(lambda t, kw: f"{t.timestamp():.0f},{kw}")], "--timezone", {"timezone": "UTC"}),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, lines, flag, options):
    with pytest.raises(ValueError, match=f"meter.csv: .*{flag}"):
        read(lines)
    assert_is_the_load(read(lines, **options))


def test_day_and_month_are_told_apart_or_asked_for(read):
    def lines(days):
        return ["time,kW", *(f"{t:%d/%m/%Y %H:%M},1" for t in pd.date_range("2024-02-03", periods=24 * days, freq="h"))]

    assert read(lines(3)).index[-1] == pd.Timestamp("2024-02-05 23:00")
    with pytest.raises(ValueError, match="--date-order"):
        read(lines(1))
    assert read(lines(1), date_order="dmy").index[0] == pd.Timestamp("2024-02-03")


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([], "empty"),
        (PLAIN[:1], "no rows of readings"),
        (["date,kWh", *(f"2024-01-{day},20" for day in range(10, 30))], "too coarse"),
        (PLAIN[::6], "180 minutes apart: too coarse"),
        ([*PLAIN[:9], f"{TIMES[8]},#REF!", *PLAIN[10:]], "line 10: '#REF!'"),
        ([*PLAIN[:9], "yesterday,1.5", *PLAIN[10:]], "line 10: 'yesterday'"),
        ([*PLAIN, f"{TIMES[30]},9.9"], "different readings"),
        ([*PLAIN[:100], *PLAIN[100::2]], "keep the part with one step"),
        ([*PLAIN, "2150-01-01 00:00:00,1"], "scattered"),
        (["time,kW", *rows(lambda t, kw: f"{t},{kw}".replace(".", ","))], "decimal mark"),
        (["1.5"] * 100, "not a whole year"),
        (["time,kWh", *rows(lambda t, kw: f"{t},{t.hour * 2 + t.minute / 30}")], "--readings"),
    ],
)
def test_unusable_files_are_refused_with_the_cause(read, lines, cause):
    with pytest.raises(ValueError, match=cause):
        read(lines)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**34)
    with pytest.raises(ValueError, match="limit of 1024 MB"):
        read_meter(tmp_path / "huge.csv")


def test_short_gaps_are_filled_and_long_ones_drop_their_day(read):
    meter = read([*PLAIN[:11], f"{TIMES[10]},n/a", *PLAIN[13:60], *PLAIN[70:]])
    assert meter.index.normalize().unique().day.tolist() == [27, 29, 1]
    np.testing.assert_allclose(meter["load_kw"].iloc[9:13], np.linspace(KW[9], KW[12], 4))
    summary = " ".join(meter.attrs["summary"])
    assert "2 intervals in short gaps" in summary
    assert "dropped: 2024-02-28" in summary


def test_a_register_keeps_its_energy_across_a_gap(read):
    meter = read(FORMS["register"][:20] + FORMS["register"][22:])
    assert meter["load_kw"].sum() == pytest.approx(KW.sum())


@pytest.mark.parametrize("style", ["starts", "ends", "register", "newest first", "utc"])
@pytest.mark.parametrize("zone", ["America/Denver", "Europe/Berlin", "Australia/Sydney"])
def test_clock_changes_lose_no_energy_and_keep_the_wall_clock(read, zone, style):
    edges = pd.date_range("2023-03-01", "2023-11-20", freq="30min", tz=zone)
    kw = 1.0 + (edges[:-1].hour == 18) + 0.001 * (np.arange(len(edges) - 1) % 7)
    header, stamps, values = {
        "ends": ("end,kW", edges[1:], kw),
        "register": ("time,kWh", edges, np.append(0, kw.cumsum() / 2)),
        "newest first": ("time,kW", edges[-2::-1], kw[::-1]),
        "utc": ("time (UTC),kW", edges[:-1].tz_convert("UTC"), kw),
    }.get(style, ("time,kW", edges[:-1], kw))
    lines = [header, *rows(lambda t, value: f"{t},{value:.4f}", stamps.tz_localize(None), values)]
    meter = read(lines, timezone=zone if style == "utc" else None)
    assert meter["load_kw"].sum() == pytest.approx(kw.sum())
    assert ((meter["load_kw"] > 1.5) == (meter.index.hour == 18)).all()
    assert meter.attrs["clock_changes"] == 2


def test_import_export_and_net_columns(read):
    net = KW - 2
    both = rows(lambda t, kw: f"{t},{max(kw, 0):.3f},{max(-kw, 0):.3f}", values=net)
    signed = rows(lambda t, kw: f"{t},{kw:.3f}", values=net)
    for lines in (
        ["t,Import kW,Export kW", *both],
        ["t,Consumption kW,Generation kW", *both],
        ["t,Net kW", *signed],
        ["t,Usage kW", *signed],
    ):
        meter = read(lines)
        assert list(meter) == ["import_kw", "export_kw"]
        np.testing.assert_allclose(meter["import_kw"] - meter["export_kw"], net, atol=1e-9)


def test_a_bare_year(read):
    kw = np.resize(KW, 8760)
    for lines in (map(str, kw), (str(value).replace(".", ",") for value in kw), ["Load", *map(str, kw), "Total 17000"]):
        meter = read(list(lines))
        np.testing.assert_allclose(meter["load_kw"], kw)
        assert meter.index[0].day_name() == "Monday"
    with pytest.raises(ValueError, match="--unit"):
        read([f"{value * 1000:.0f}" for value in kw])
    shares = [str(value) for value in kw / kw.sum()]
    with pytest.raises(ValueError, match="--annual-kwh"):
        read(shares)
    np.testing.assert_allclose(read(shares, annual_kwh=kw.sum())["load_kw"], kw)


@pytest.mark.parametrize(
    ("name", "options", "column", "kwh", "peak_kw"),
    [
        ("load/phoenix_residential_sam.csv", {}, "load_kw", 6020, 2.08),
        ("load/crb8760_norm_Phoenix_RetailStore.dat", {"annual_kwh": 593_924}, "load_kw", 593_924, 197),
        ("meter/ausgrid_customer12_2011-2012.csv", {"unit": "kW"}, "load_kw", 5938, None),
        ("meter/ausgrid_customer12_2011-2012.csv", {"unit": "kW"}, "solar_kw", 1296.4, None),
        ("meter/pge_15min.csv", {}, "load_kw", 1502.3, 12.36),
        ("meter/sdge_hourly_year.csv", {}, "load_kw", 1644.19, None),
        ("meter/pvwatts_hourly_denver.csv", {}, "solar_kw", 6023.67, None),
    ],
)
def test_real_files_give_their_known_totals(data, name, options, column, kwh, peak_kw):
    meter = read_meter(data / name, **options)
    assert meter[column].sum() * meter.attrs["step_minutes"] / 60 == pytest.approx(kwh, rel=1e-4)
    assert peak_kw is None or meter[column].max() == pytest.approx(peak_kw, rel=0.003)


def test_the_enphase_report_keeps_every_row(data):
    meter, raw = read_meter(data / "meter/enphase_hourly.csv"), pd.read_csv(data / "meter/enphase_hourly.csv")
    np.testing.assert_allclose(meter[["solar_kw", "load_kw", "export_kw", "import_kw"]], raw.iloc[:, 1:] / 1000)


def test_gzip_is_unpacked_within_the_limit(tmp_path, monkeypatch):
    rows = "".join(f"2024-01-01 {hour:02}:00,{hour}\n" for hour in range(24))
    packed = gzip.compress(f"time,load (kW)\n{rows}".encode())
    (tmp_path / "meter.csv.gz").write_bytes(packed)
    assert read_meter(tmp_path / "meter.csv.gz")["load_kw"].tolist() == list(range(24))
    monkeypatch.setattr("batt_env.io.meters.reader.MAX_FILE_MB", 1)
    for content, cause in ((packed[:-9], "cut short"), (gzip.compress(b"0" * 2**21), "unpacks to more than")):
        (tmp_path / "meter.csv.gz").write_bytes(content)
        with pytest.raises(ValueError, match=f"meter.csv.gz: .*{cause}"):
            read_meter(tmp_path / "meter.csv.gz")
