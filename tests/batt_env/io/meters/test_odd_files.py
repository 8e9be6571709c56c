"""Files that once were misread or refused. Each is written from known readings, and must give those back."""

import numpy as np
import pandas as pd
import pytest
from meter_files import HOURS, LOAD_KW, NET_KW, SOLAR_KW, assert_reads_as, home, hourly

HOUR = pd.Timedelta("1h")
LOAD = pd.DataFrame({"load": LOAD_KW}, HOURS)
METER = pd.DataFrame({"import": NET_KW.clip(0), "export": (-NET_KW).clip(0)}, HOURS)
DANISH = "Målepunkt id;Fra dato;Til dato;Mængde;Måleenhed;Type;"


def rows(template, values=LOAD_KW):
    return [template(t, value) for t, value in zip(HOURS, values, strict=True)]


def comma(value):
    return f"{value:.3f}".replace(".", ",")


def danish(clock="%F %H:%M"):
    return [DANISH, *rows(lambda t, kw: f"5700000001;{t:{clock}};{t + HOUR:{clock}};{comma(kw)};KWH;Tidsserier;")]


def texas(name="REVISION_DATE", revised=lambda t: f"{t + 24 * HOUR:%m/%d/%Y} 06:{t.day}:00"):
    header = f"USAGE_DATE,{name},USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH"
    return [header, *rows(lambda t, kw: f"{t:%m/%d/%Y},{revised(t)},{t:%H:%M},{t + HOUR:%H:%M},{kw}")]


def duke(interval=""):
    readings = rows(
        lambda t, kw: (
            f"<e:IntervalReading><e:timePeriod><e:start>{t.timestamp():.0f}</e:start></e:timePeriod>"
            f"<e:value>{kw}</e:value></e:IntervalReading>"
        )
    )
    return ['<a:entry xmlns:e="e" xmlns:a="a"><e:IntervalBlock>', interval, *readings, "</e:IntervalBlock></a:entry>"]


MIDNIGHT_LAST = ["date,Usage_kWh", *rows(lambda t, kw: f"{t:%F} {t + HOUR:%H:%M},{kw}")]
BOTH_ENDS = ["DateFrom,DateTo,UsageKwh", *rows(lambda t, kw: f"{t},{t + HOUR},{kw}")]
RANGES = ["Period,kWh", *rows(lambda t, kw: f"{t} to {t + HOUR},{kw}")]
DUKE_UNIT = "<e:unitOfMeasure>kWH</e:unitOfMeasure><e:secondsPerInterval>3600</e:secondsPerInterval>"
LOADS = {
    "a revision date": (texas(), {}),
    "a revision date at one hour": (texas(revised=lambda t: f"{t + 24 * HOUR:%m/%d/%Y} 06:00:00"), {}),
    "a revision for each row": (texas(revised=lambda t: f"{t + 30 * HOUR:%m/%d/%Y %H:%M}"), {}),
    "another date, under a name that says nothing": (texas("STAMP"), {}),
    "midnight under the date that it ends": (MIDNIGHT_LAST, {}),
    "the same, said to be ends": (MIDNIGHT_LAST, {"stamps": "end"}),
    "the same, newest first": (MIDNIGHT_LAST[:1] + MIDNIGHT_LAST[:0:-1], {}),
    "dotted times": (danish("%F %H.%M"), {}),
    "dotted dates and times": (danish("%d.%m.%Y %H.%M.%S"), {}),
    "dotted times apart": (["Dato;Tid;kWh", *rows(lambda t, kw: f"{t:%d.%m.%y;%H.%M};{comma(kw)}")], {}),
    "a row for the whole span": ([*danish(), "5700000001;2024-07-08 00:00;2024-07-16 00:00;230,5;KWH;Måling;"], {}),
    "a range of a day above the hours": ([RANGES[0], f"{HOURS[0]} to {HOURS[24]},25", *RANGES[1:]], {}),
    "unlabelled totals below": ([*BOTH_ENDS, ",,", f",,{LOAD_KW.sum()}"], {}),
    "unlabelled totals above": ([BOTH_ENDS[0], f",,{LOAD_KW.sum():.2f}", *BOTH_ENDS[1:]], {}),
    "Duke, with the unit given": (duke(), {"timezone": "UTC", "unit": "kWh"}),
    "Duke, with its own unit": (duke(f"<e:interval>{DUKE_UNIT}</e:interval>"), {"timezone": "UTC"}),
    "joules": (
        [
            "Date/Time,Electricity:Facility [J](Hourly),NaturalGas:Facility [J](Hourly)",
            *rows(lambda t, kw: f" {t:%m/%d}  {t.hour + 1:02}:00:00,{kw * 3.6e6:.0f},{t.hour}"),
        ],
        {"year": 2024},
    ),
}


@pytest.mark.parametrize("name", LOADS)
def test_each_gives_the_load(read, name):
    lines, options = LOADS[name]
    assert_reads_as(read(lines, **options), LOAD)


def test_undated_rows_that_are_many_are_not_taken_for_totals(read):
    lines = ["time,kWh", *(line for row in rows(lambda t, kw: f"{t},{kw}") for line in (row, ",0.5"))]
    with pytest.raises(ValueError, match="line 3: '' is not a date"):
        read(lines)


def test_duke_with_no_unit_asks_for_one(read):
    with pytest.raises(ValueError, match="--unit"):
        read(duke(), timezone="UTC")


@pytest.mark.parametrize("code", [-9999, -999.9, -32768])
def test_a_code_for_no_reading_is_a_gap(read, code):
    meter = read(hourly({"load (kW)": np.where(np.arange(len(HOURS)) == 30, code, LOAD_KW)}))
    expected = LOAD.copy()
    expected.iloc[30] = LOAD_KW[[29, 31]].mean()
    assert_reads_as(meter, expected)


def test_a_true_reading_that_looks_like_a_code_stays(read):
    watts = (1000 * NET_KW).clip(-999).round()
    assert read(hourly({"net (W)": watts}))["export_kw"].max() == pytest.approx(0.999)


@pytest.mark.parametrize(("first", "count", "false_kwh"), [(30, 1, 0), (30, 2, 0), (30, 1, 11_000), (30, 1, 99_999)])
@pytest.mark.parametrize("hours", [48, len(HOURS)])
def test_a_running_total_that_drops_out_keeps_its_energy_and_its_peak(read, first, count, false_kwh, hours):
    totals = 12_000 + np.append(0, LOAD_KW[:hours].cumsum())
    totals[first : first + count] = false_kwh
    lines = ["time,import (kWh)", *(f"{HOURS[0] + k * HOUR},{kwh:.2f}" for k, kwh in enumerate(totals))]
    import_kw = read(lines, **({"readings": "cumulative"} if false_kwh else {}))["import_kw"]
    assert (import_kw.sum(), import_kw.max()) == pytest.approx((LOAD_KW[:hours].sum(), 6))


def test_a_long_dropout_loses_its_day_and_a_true_reset_one_interval(read):
    totals = 12_000 + LOAD_KW.cumsum()
    out = read(
        hourly({"register (kWh)": np.where((HOURS.day == 10) & (HOURS.hour > 2) & (HOURS.hour < 12), 0, totals)})
    )
    assert (out["load_kw"].max(), 10 in out.index.day) == (pytest.approx(6), False)
    reset = read(hourly({"register (kWh)": totals - (HOURS.day >= 10) * totals[48]}))
    np.testing.assert_allclose(np.delete(reset["load_kw"], 47), np.delete(LOAD_KW[1:], 47), atol=1e-6)


@pytest.mark.parametrize("name", ["Consumed directly", "Load"])
def test_the_solar_power_used_on_site_is_not_the_load(read, name):
    columns = {f"{name} (kW)": np.minimum(LOAD_KW, SOLAR_KW), "PV (kW)": SOLAR_KW}
    columns |= {"Energy from grid (kW)": METER["import"], "Energy to grid (kW)": METER["export"]}
    np.testing.assert_allclose(read(hourly(columns))["load_kw"], LOAD_KW, atol=1e-6)


def test_beside_the_whole_load_it_is_left_out(read):
    lines = hourly({"Consumed directly (kW)": np.minimum(LOAD_KW, SOLAR_KW), "Consumption (kW)": LOAD_KW})
    assert_reads_as(read(lines), LOAD)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", ["Grid", "Grid export/import", "Export", "Import"])
def test_the_sun_tells_which_way_a_signed_column_flows(read, name, sign):
    meter = read(hourly({"PV (kW)": SOLAR_KW, f"{name} (kW)": sign * NET_KW}))
    assert_reads_as(meter.drop(columns="solar_kw"), METER)


def test_without_the_sun_the_user_tells(read):
    lines = hourly({"Grid (kW)": -NET_KW})
    with pytest.raises(ValueError, match="--positive export"):
        read(lines)
    assert_reads_as(read(lines, positive="export"), METER)


def test_a_signed_column_beside_the_load_is_left_out(read):
    assert_reads_as(read(hourly({"load (kW)": LOAD_KW, "Grid export/import (kW)": -NET_KW})), LOAD)


def test_usage_beside_export_and_solar_is_import(read):
    meter = read(hourly({"Usage (kW)": METER["import"], "Export (kW)": METER["export"], "PV (kW)": SOLAR_KW}))
    assert_reads_as(meter.drop(columns="solar_kw"), METER)


def test_dutch_registers(read):
    is_low = (HOURS.hour < 7) | (HOURS.hour == 23)
    columns = {
        f"{word}_{register} (kWh)": METER[way].where(turn)
        for way, word in (("import", "levering"), ("export", "teruglevering"))
        for register, turn in (("normaal", ~is_low), ("laag", is_low))
    }
    assert_reads_as(read(hourly(columns)), METER)


def test_unnamed_blocks_are_told_apart_by_sign_or_asked_about(read):
    def block(values, sign=""):
        heading = [" =======", " Readings of one meter channel", " =======", " Time period,Usage (kWh),Events"]
        return [*heading, *rows(lambda t, kwh: f" {t} to {t + HOUR},{sign}{abs(kwh):.3f},,", values), " "]

    assert_reads_as(read(block(METER["export"], "-") + block(METER["import"])), METER)
    unsigned = block(METER["export"]) + block(METER["import"])
    with pytest.raises(ValueError, match="'block 1 Usage \\(kWh\\)', 'block 2 .*--columns"):
        read(unsigned)
    assert_reads_as(read(unsigned, columns={"export": "block 1 Usage (kWh)", "import": "block 2 Usage (kWh)"}), METER)


@pytest.mark.parametrize("known", [slice(None, 24), slice(-24, None)], ids=["goes blank", "starts late"])
def test_a_short_export_channel_costs_no_import(read, known):
    partly = METER.assign(export=METER["export"].iloc[known])
    meter = read(hourly({"import (kWh)": partly["import"], "export (kWh)": partly["export"]}))
    assert_reads_as(meter, partly)
    assert "export is unknown (NaN) on 7 days" in " ".join(meter.attrs["summary"])


@pytest.mark.parametrize("timezone", [None, "Europe/Brussels"])
def test_blank_rows_in_the_skipped_hour_are_not_filled(read, timezone):
    kwh = home(first="2023-03-25", last="2023-03-28")[["import"]]
    every_slot = kwh.tz_localize(None).asfreq("15min")
    assert every_slot["import"].isna().sum() == 4
    assert_reads_as(read(every_slot.to_csv(header=["import kWh"]).splitlines(), timezone=timezone), kwh)


def test_a_blank_hour_when_clocks_go_back_is_a_gap(read):
    kwh = pd.Series(1.0, pd.date_range("2023-10-28", periods=72, freq="h"), name="kWh")
    kwh["2023-10-29 02:00"] = np.nan
    assert len(read(kwh.to_csv().splitlines(), timezone="Europe/Brussels")) == 72


def test_the_only_clock_is_the_clock_whatever_it_is_called(read):
    assert_reads_as(read(["Date,Time received,kWh", *rows(lambda t, kw: f"{t:%F},{t},{kw}")]), LOAD)


def test_a_rare_export_is_no_running_total(read):
    export_kwh = np.zeros(len(HOURS))
    export_kwh[[12, 36]] = 1.0, 1.01
    meter = read(hourly({"import kWh": LOAD_KW, "export kWh": export_kwh}))
    np.testing.assert_allclose(meter["export_kw"], export_kwh)


def steady(header, cells, days=2):
    return [header, *(f"{time},{cells}" for time in pd.date_range("2025-06-02", periods=24 * days, freq="h"))]


@pytest.mark.parametrize(
    ("lines", "word"),
    [
        (steady("time,Usage,Unit", "0.5,m³"), "m3"),
        (steady("time,Usage,Units", "0.5,therms"), "therms"),
        (steady("time,Usage (CCF)", "0.5"), "ccf"),
        (steady("time,Type,Usage (kWh)", "Natural gas usage,0.5"), "natural gas"),
        (["Unit: cubic metres", *steady("time,Usage", "0.5")], "cubic metres"),
    ],
)
def test_gas_is_not_read_as_electricity(lines, word, read):
    with pytest.raises(ValueError, match=f"'{word}' shows that .* is not electricity"):
        read(lines)
    assert read(lines, unit="kWh")["load_kw"].sum() == 24


def test_electricity_beside_gas_is_read(read):
    lines = steady("time,Utility,Usage,Unit,Gas,Unit", "Pacific Gas and Electric,0.5,kWh,0.1,m3")
    assert read(lines)["load_kw"].sum() == 24


def test_a_stray_reading_with_a_blank_twin_is_dropped_with_its_day(read):
    header, *rows = steady("time,Usage (kWh)", "0.5", days=14)
    meter = read([header, "2025-01-05 00:00:00,0.2", "2025-01-05 00:00:00,", *rows])
    assert (len(meter), meter["load_kw"].sum()) == (14 * 24, 14 * 12)


def test_numbered_periods_change_with_the_sites_own_clock(read):
    starts = pd.date_range("2024-10-26", "2024-10-29", freq="30min", tz="Europe/London")[:-1]
    numbers = pd.Series(1, starts).groupby(starts.date).cumsum()
    lines = ["date,settlement period,load (W)", *(f"{time:%F},{k},{100 + k}" for time, k in numbers.items())]
    meter = read(lines, timezone="Europe/London")
    assert meter.loc["2024-10-27 01:00", "load_kw"].tolist() == pytest.approx([0.103, 0.105])
