"""What cannot be true is refused with its line and a flag. What is only unusual passes."""

import re

import numpy as np
import pandas as pd
import pytest
from meter_files import HOURS, LOAD_KW, NET_KW, SOLAR_KW, hourly

from batt_env.io import read_meter

IMPORT_KW, EXPORT_KW = NET_KW.clip(0), (-NET_KW).clip(0)
ROW = 50  # 02:00, on line 52


def with_reading(values, value, rows=ROW):
    changed = values.copy()
    changed[rows] = value
    return changed


TOTALS_KWH = 12_000 + LOAD_KW.cumsum()
UNTRUE = {
    "one wild reading": ({"load kW": with_reading(LOAD_KW, 9999)}, "peak", 52),
    "a wild negative one": ({"load kW": with_reading(LOAD_KW, -5000)}, "peak", 52),
    "three wild ones": ({"load kW": with_reading(LOAD_KW, [90, 70, 80], [ROW, 90, 130])}, "peak", 52),
    "a stretch in watts": ({"load kW": LOAD_KW * np.where(HOURS.day <= 9, 1000, 1)}, "peak", 20),
    "a total that starts at zero": ({"register kWh": with_reading(TOTALS_KWH, 0, 0)}, "peak", 3),
    "solar on another clock": ({"load kW": LOAD_KW, "PV kW": np.roll(SOLAR_KW, 12)}, "night-solar", 2),
    "one sunny night": ({"load kW": LOAD_KW, "PV kW": with_reading(SOLAR_KW, 2.5)}, "night-solar", 52),
    "import and export swapped": ({"import kW": EXPORT_KW, "export kW": IMPORT_KW}, "direction", None),
    "self-consumption alone": ({"load kW": np.minimum(LOAD_KW, SOLAR_KW), "PV kW": SOLAR_KW}, "direction", None),
    "a negative import": ({"import kW": with_reading(IMPORT_KW, -3), "export kW": EXPORT_KW}, "negative", 52),
    "more export than solar": (
        {"import kW": IMPORT_KW, "export kW": EXPORT_KW, "PV kW": SOLAR_KW / 4},
        "balance",
        None,
    ),
    "one circuit as the load": (
        {"load kW": LOAD_KW / 3, "import kW": IMPORT_KW, "export kW": EXPORT_KW, "PV kW": SOLAR_KW},
        "balance",
        None,
    ),
    "gaps on most days": ({"load kW": np.where((HOURS.day > 9) & (HOURS.hour < 4), np.nan, LOAD_KW)}, "gaps", 54),
}


@pytest.mark.parametrize("name", UNTRUE)
def test_it_is_refused_with_a_line_and_read_with_the_flag(read, name):
    columns, doubt, line = UNTRUE[name]
    with pytest.raises(ValueError, match=rf"line {line or '[0-9]+'} \(2024.*--accept {doubt}$"):
        read(hourly(columns))
    assert read(hourly(columns), accept=doubt).attrs["summary"][-1].startswith("accepted: line")


def test_accepting_one_doubt_leaves_the_others(read):
    lines = hourly({"load kW": with_reading(LOAD_KW, 9999), "PV kW": np.roll(SOLAR_KW, 12)})
    with pytest.raises(ValueError, match="--accept night-solar"):
        read(lines, accept=["peak"])


WILD_KW = with_reading(LOAD_KW, 777)
READINGS = list(zip(HOURS, WILD_KW, strict=True))
GREEN_BUTTON = "<IntervalReading><duration>3600</duration><start>{:.0f}</start><value>{:.0f}</value></IntervalReading>"
FORMATS = {
    "newest first": ["time,kW", *(f"{t},{kw}" for t, kw in READINGS[::-1])],
    "ends": ["", "end,kW", *(f"{t},{kw}" for t, kw in READINGS)],
    "long form": ["time,way,kW", *(f"{t},export,0" for t in HOURS), *(f"{t},import,{kw}" for t, kw in READINGS)],
    "a row a day": [
        ",".join(["Date", *(f"{hour}:00" for hour in range(24))]),
        *(",".join([f"{day:%F}", *map(str, kw)]) for day, kw in zip(HOURS[::24], WILD_KW.reshape(-1, 24), strict=True)),
    ],
    "Green Button": [
        "<feed><ReadingType><uom>72</uom></ReadingType>",
        *(GREEN_BUTTON.format(t.timestamp(), 1000 * kw) for t, kw in READINGS),
        "</feed>",
    ],
    "NEM12": [
        "100,NEM12,202311010000,MDP,RETAIL",
        "200,4103000000,E1,1,E1,N1,7,kWh,60,",
        *(
            f"300,{day:%Y%m%d},{','.join(map(str, kw))},A"
            for day, kw in zip(HOURS[::24], WILD_KW.reshape(-1, 24), strict=True)
        ),
        "900",
    ],
}


@pytest.mark.parametrize("name", FORMATS)
def test_in_every_format_the_line_named_holds_the_wild_reading(read, name):
    if name == "NEM12":
        pytest.importorskip("nemreader")
    with pytest.raises(ValueError, match="--accept peak") as refusal:
        read(FORMATS[name], timezone="Australia/Brisbane")
    line = FORMATS[name][int(re.search(r"line (\d+)", str(refusal.value))[1]) - 1]
    assert re.search(r"[,>]777(\.0|000)", line)


@pytest.mark.parametrize("seed", range(10))
def test_a_really_spiky_home_passes(read, seed):
    generator = np.random.default_rng(seed)
    times = pd.date_range("2024-07-08", periods=288 * generator.integers(2, 20), freq="5min")
    load_kw = generator.lognormal(-2.5, 0.3, len(times))
    load_kw[generator.integers(len(times), size=seed + 1)] += generator.uniform(7, 25, seed + 1)
    meter = read(pd.Series(load_kw, times, name="load kW").to_csv().splitlines())
    np.testing.assert_allclose(meter["load_kw"], load_kw)


def test_a_home_with_its_own_battery_passes(read):
    charge_kw = np.where(SOLAR_KW > 2.5, 1.5, 0) - np.where((HOURS.hour > 18) & (HOURS.hour < 23), 1.4, 0)
    grid_kw = NET_KW + charge_kw
    lines = hourly(
        {"load kW": LOAD_KW, "PV kW": SOLAR_KW, "import kW": grid_kw.clip(0), "export kW": (-grid_kw).clip(0)}
    )
    np.testing.assert_allclose(read(lines)["load_kw"], LOAD_KW)


def test_an_office_whose_load_follows_the_sun_passes(read):
    assert len(read(hourly({"import kW": 2 + 20 * SOLAR_KW, "PV kW": SOLAR_KW - 0.01}))) == len(HOURS)


@pytest.mark.long
def test_every_measured_site_passes(data):
    paths = list(data.glob("sites/*/*.csv.gz"))
    assert len(paths) == 32
    assert not any(read_meter(path).isna().any(axis=None) for path in paths)
