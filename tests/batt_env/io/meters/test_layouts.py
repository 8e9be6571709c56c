"""The same readings, laid out as utilities do, must read back the same."""

import numpy as np
import pandas as pd
import pytest
from meter_files import QUARTER, assert_reads_as, home

from experiments.cli import main

HOME = home(first="2023-10-25", last="2023-10-31")  # clocks go back on the 29th
SPRING = home(first="2023-03-24", last="2023-03-28")
WIDE_HEADER = [f"{t:%H:%M}-{t + QUARTER:%H:%M}" for t in pd.date_range("2023-01-02", periods=96, freq=QUARTER)]


def each_reading(kwh):
    return [(t, way, row[way]) for t, row in kwh.iterrows() for way in kwh]


def is_day(t):
    return 7 <= t.hour < 22


def read_type(kwh):
    rows = [
        f"10000000001,{4 * value},Active {way.title()} Interval (kW),{t + QUARTER:%d-%m-%Y %H:%M}"
        for t, way, value in each_reading(kwh)
    ]
    return ["MPRN,Read Value,Read Type,Read Date and End Time", *rows[::-1]]


def day_and_night_rows(kwh):
    words = {"import": "Afname", "export": "Injectie"}
    return ["Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Register;Volume;Eenheid;Status"] + [
        f'{t:%d/%m/%Y;%H:%M:%S};{t + QUARTER:%d/%m/%Y;%H:%M:%S};="5414";{words[way]} {"Dag" if is_day(t) else "Nacht"};'
        f"{str(value).replace('.', ',')};kWh;{'Geschat' if t.hour == 3 else 'Uitgelezen'}"
        for t, way, value in each_reading(kwh)
    ]


def obis_codes(kwh):
    codes = {"import": "1.8.0", "export": "2.8.0"}
    rows = [f"{codes[way]},{t:%Y-%m-%d,%H:%M},{value},kWh" for t, way, value in each_reading(kwh)]
    reactive = [f"Q,{t:%Y-%m-%d,%H:%M},0.01,kvarh" for t in kwh.index]
    return ["Code,Date,Start,Value,Unit", *sorted(rows, key=lambda row: row[0]), *reactive]


def one_direction_a_row(kwh):
    return ["start,direction,kWh"] + [f"{t.isoformat()},{way},{value}" for t, way, value in each_reading(kwh) if value]


def surplus_generation(kwh):
    words = {"import": "Consumption", "export": "Surplus Generation"}
    return [
        "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,CONSUMPTION_SURPLUSGENERATION"
    ] + [
        f"'1044372,{t:%m/%d/%Y},{t:%m/%d/%Y} 23:41:07,{t:%H:%M},{t + QUARTER:%H:%M},{value},{words[way]}"
        for t, way, value in each_reading(kwh)
    ]


def blocks(kwh, titled=False):
    lines = ["For location: 1 Example Way,,", ",,"]
    for day, readings in kwh.groupby(kwh.index.date):
        for way, word in (("import", "Delivered"), ("export", "Received")):
            lines += [f"Data for period starting: {day} 00:00:00  for 24 hours,,"]
            header = f"Energy {word} time period,Usage {word}(Real energy in kilowatt-hours),Reading quality"
            lines += [f"Energy {word},,", "Period,kWh,Quality"] if titled else [header]
            lines += [f"{t:%F %T} to {t + QUARTER:%F %T},{value}," for t, value in readings[way].items()] + [",,"]
    return lines


def day_rows(kwh, header=WIDE_HEADER):
    """On the day of a clock change the readings run straight on, to 23 or 25 hours."""
    words = {"import": "Consumption", "export": "Generation"}
    return ["Values in kWh", ",".join(["NMI", "CON/GEN", "DATE", *header])] + [
        ",".join(["6001000000", words[way], f"{day:%d/%m/%Y}", *map(str, readings[way])])
        for day, readings in kwh.groupby(kwh.index.date)
        for way in kwh
    ]


def registers(kwh, running=False, blank=False):
    by_day = np.array([is_day(t) for t in kwh.index])
    columns = {
        f"{way.title()} {name} kWh": kwh[way].where(turn, np.nan if blank else 0)
        for way in kwh
        for name, turn in (("T1", ~by_day), ("T2", by_day))
    }
    table = pd.DataFrame(columns).assign(**{"L1 max W": 2000})
    if running:
        table = pd.concat([0 * table[:1], table.cumsum().shift(freq=QUARTER)]) + 5000
    return table.round(3).tz_localize(None).to_csv(index_label="time").splitlines()


def wide(template, header):
    return lambda kwh: [header] + [f"{template(t)},{bought},{sold}" for t, bought, sold in kwh.itertuples()]


def serial(t):
    return (t.tz_localize(None).normalize() - pd.Timestamp("1899-12-30")).days


def period(t):
    return (t - t.normalize()) // QUARTER + 1


LAYOUTS = {
    "a read type on each row": read_type,
    "day and night registers on each row": day_and_night_rows,
    "OBIS codes": obis_codes,
    "one direction a row": one_direction_a_row,
    "surplus generation": surplus_generation,
    "blocks": blocks,
    "blocks with titles": lambda kwh: blocks(kwh, titled=True),
    "a row a day": day_rows,
    "a row a day, by ends": lambda kwh: day_rows(kwh, [each[-5:] for each in WIDE_HEADER]),
    "a row a day, numbered": lambda kwh: day_rows(kwh, [f"Q{k}" for k in range(1, 101)]),
    "registers": registers,
    "registers that run on": lambda kwh: registers(kwh, running=True),
    "registers that are blank in turn": lambda kwh: registers(kwh, blank=True),
    "a range with dates": wide(
        lambda t: f"{t:%d.%m.%Y %H:%M} - {t + QUARTER:%d.%m.%Y %H:%M}", "From - to,Import kWh,Export kWh"
    ),
    "an ISO interval": wide(lambda t: f"{t.isoformat()}/{(t + QUARTER).isoformat()}", "Period,Import kWh,Export kWh"),
    "a range of times": wide(lambda t: f"{t:%F,%H:%M}-{t + QUARTER:%H:%M}", "Date,From-to,Import kWh,Export kWh"),
    "a day number": wide(lambda t: f"{serial(t)},{t:%H:%M}", "Date,Start Time,Import kWh,Export kWh"),
    "a day number and fraction": wide(
        lambda t: f"{serial(t)},{(t.hour + t.minute / 60) / 24:.8f}", "Date,Time,Import kWh,Export kWh"
    ),
    "midnight on every date": wide(lambda t: f"{t:%F} 00:00:00,{t:%H:%M}", "Date,Time,Import kWh,Export kWh"),
    "numbered periods": wide(lambda t: f"{t:%F},{period(t)}", "Date,Period,Import kWh,Export kWh"),
    "quoted line breaks": wide(lambda t: f'"Casa\nVerde",{t:%F %T}', 'Account,Time,"Import\n(kWh)","Export\n(kWh)"'),
    "a unit in a table above": wide(
        lambda t: t.isoformat(), "Compteur,Unite,Pas\n0000,kWh,\nDebut,Soutirage,Injection"
    ),
}


@pytest.mark.parametrize("kwh", [HOME, SPRING], ids=["autumn", "spring"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_import_and_export(read, layout, kwh):
    assert_reads_as(read(LAYOUTS[layout](kwh)), kwh)


def test_a_range_of_times_is_no_offset_from_utc(read):
    assert_reads_as(read(LAYOUTS["a range of times"](HOME), timezone="Europe/Brussels"), HOME)


def test_day_rows_may_leave_the_skipped_hour_blank_and_end_in_a_total(read):
    table = SPRING["import"].groupby([SPRING.index.date, SPRING.index.strftime("%H:%M")]).sum().unstack()
    lines = table.assign(Total=table.sum(axis=1)).to_csv(index_label="Giorno", sep=";", decimal=",").splitlines()
    assert_reads_as(read(lines, unit="kWh"), SPRING[["import"]], ["load"])


def test_a_controlled_load_is_added_to_the_general_one(read):
    clocks = [f"{k // 2 % 24}:{k % 2 * 30:02}" for k in range(1, 49)]
    lines = ["Half-hourly data", ",".join(["Customer", "Generator Capacity", "Consumption Category", "date", *clocks])]
    for day in ("13/07/2012", "14/07/2012"):
        lines += [f"12,1.04,{name},{day}" + f",{kwh}" * 48 for name, kwh in (("GC", 0.5), ("CL", 0.25), ("GG", 0.1))]
    assert read(lines, unit="kWh").drop_duplicates().to_dict("list") == {"load_kw": [1.5], "solar_kw": [0.2]}


def test_of_two_step_lengths_the_shorter_is_read(read):
    kwh = SPRING[["import"]]
    hourly = kwh["import"].resample("h").sum()
    lines = ["Start,Usage,Units,Interval,Usage,Units,Interval"] + [
        f"{t:%F %R},{f'{hourly[t]},kwh,60min' if t in hourly else '-,-,-'},{value},kwh,15min"
        for t, value in kwh["import"].items()
    ]
    assert_reads_as(read(lines), kwh, ["load"])
    assert_reads_as(read(lines, columns={"load": "Usage (column 2)"}), hourly.to_frame(), ["load"])


def test_a_label_on_every_row_tells_the_role_and_unit(read):
    lines = ["time,type,value", *(f"{t},Solar generation (kWh),{value}" for t, value in SPRING["export"].items())]
    assert_reads_as(read(lines), SPRING[["export"]], ["solar"])


def test_a_role_named_twice_is_summed(read, tmp_path, monkeypatch, capsys):
    lines = ["time,A kW,B kW", *(f"{t},1,2" for t in pd.date_range("2023-07-03", periods=24 * 8, freq="h"))]
    assert set(read(lines, columns={"load": ["A kW", "B kW"]})["load_kw"]) == {3}
    with pytest.raises(ValueError, match="none twice"):
        read(lines, columns={"load": ["A kW", "a kw"]})
    monkeypatch.chdir(tmp_path)
    (tmp_path / "flat.toml").write_text("format_version = 1\nenergy = [{price_per_kwh = 0.1}]")
    command = "fit --load meter.csv --tariff flat.toml --battery-kwh 1 --battery-kw 1 --days 1 --columns"
    assert main([*command.split(), "load=A kW", "load=B kW"]) == 0
    assert "load_kw 576.00 kWh" in capsys.readouterr().out


def hours(header, *rows):
    times = pd.date_range("2023-07-10", periods=60, freq="h")
    return [header, *(f"{t},{row(k)}" for k, t in enumerate(times) for row in rows)]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (hours("time,Peak load kW,Low load kW", lambda k: "2,1"), "count at the same time"),
        (hours("time,Import T1 kWh,Import T2 Wh", lambda k: f"{k % 2},{1 - k % 2}"), "units differ"),
        (hours("time,Import T1 kWh,Import T2 kWh", lambda k: f"{900 + k},{k % 3}"), "only some are running totals"),
        (hours("time,Meter,Usage kWh", lambda k: f"A,{k % 3}", lambda k: "B,2"), "'A Usage kWh', 'B Usage kWh'"),
        (hours("time,Meter no,Usage kWh", lambda k: f"71,{k % 3}", lambda k: "72,2"), "'71 Usage kWh', '72 Usage"),
        (["Date," + ",".join(f"{(6 + k) % 24}:00" for k in range(24)), "2023-07-10" + ",1" * 24], "midnight"),
        (["Date," + ",".join(f"{k}:00" for k in range(24)), "2023-07-10" + ",1" * 23 + ",#REF!"], "line 2: '#REF!'"),
        (["<!DOCTYPE html><html><body>Please sign in</body></html>"], "web page"),
        (['{"readings": [1, 2]}'], "JSON"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused_with_its_cause(read, lines, cause):
    with pytest.raises(ValueError, match=cause):
        read(lines)


def test_energy_under_an_unknown_label_is_not_dropped_without_a_word(read):
    meter = read(hours("time,Type,kWh", lambda k: f"Import,{k % 3}", lambda k: f"Oddana,{k % 2}"))
    assert list(meter) == ["import_kw"]
    assert any(line.startswith("not read: 'Oddana kWh'") for line in meter.attrs["summary"])


def test_spreadsheet_days_under_a_long_name_are_times(read):
    meter = read(["Start Interval Date/Time,Usage kWh", *(f"{45117 + k / 24},{k % 3}" for k in range(48))])
    assert meter.index.tolist() == pd.date_range("2023-07-10", periods=48, freq="h").tolist()
