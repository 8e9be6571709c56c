"""One clear sky, written by each format's time convention, must read back the same."""

import numpy as np
import pandas as pd
import pytest

from batt_env.io import read_weather

pytest.importorskip("pvlib")

STARTS = pd.date_range("2018-02-01", periods=24 * 40, freq="h")
HALF = pd.Timedelta("30min")


def ghi(time):
    return round(max(900 * np.cos((time.hour + time.minute / 60 - 12) * np.pi / 12), 0), 1)


def tmy3():
    head = ['1,"SOME, WHERE",CO,-7.0,40,-105,0', "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),Dry-bulb (C),RHum (%)"]
    return head + [f"{t:%m/%d}/{1994 + t.month},{t.hour + 1}:00,{ghi(t + HALF)},20,50" for t in STARTS]


def epw():
    head = [
        "LOCATION,Town,CO,USA,TMY3,1,40,-105,-7.0,0",
        *["COMMENTS,"] * 6,
        "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31",
    ]
    return head + [
        f"{1990 + 2 * t.month},{t.month},{t.day},{t.hour + 1},60,?,20,0,50,0,0,0,0,{ghi(t + HALF)}" + ",0" * 21
        for t in STARTS
    ]


def nsrdb(stamps, zone=-7):
    head = ["Source,Latitude,Longitude,Time Zone,Elevation,Local Time Zone", f"NSRDB,40,-105,{zone},0,-7"]
    head += ["Year,Month,Day,Hour,Minute,GHI,Temperature,Relative Humidity"]
    return head + [f"{t + pd.Timedelta(hours=zone + 7):%Y,%m,%d,%H,%M},{ghi(t)},20,50" for t in stamps]


def sam(longitude=-105):
    head = [
        "Source,latitude,longitude,Time zone,Elevation",
        f"SAM,40,{longitude},-7,1.5",
        "Year,Month,Day,Hour,Tdry,GHI,RH",
    ]
    return head + [f"{t:%Y,%m,%d,%H},20,{ghi(t + HALF)},50" for t in STARTS]


def read(tmp_path, lines, encoding="utf-8"):
    (tmp_path / "weather").write_text("\n".join(lines), encoding=encoding)
    return read_weather(tmp_path / "weather")


FORMS = {
    "tmy3": tmy3,
    "epw": epw,
    "nsrdb": lambda: nsrdb(STARTS + HALF),
    "nsrdb in utc": lambda: nsrdb(STARTS + HALF, zone=0),
    "sam": sam,
    "sam from a european spreadsheet": lambda: [line.replace(",", ";").replace(".", ",") + ";;" for line in sam()],
}


@pytest.mark.parametrize("form", FORMS)
def test_each_format_lands_on_interval_starts(tmp_path, form):
    weather = read(tmp_path, FORMS[form](), "utf-16" if "european" in form else "utf-8")
    assert weather.index.tz_localize(None).tolist() == STARTS.tolist()
    np.testing.assert_allclose(weather, [[ghi(t + HALF), 20, 50] for t in STARTS])


def test_instants_on_the_half_hour_become_interval_means(tmp_path):
    stamps = pd.date_range(STARTS[0], STARTS[-1], freq="30min")
    np.testing.assert_allclose(read(tmp_path, nsrdb(stamps))["ghi"], [(ghi(t) + ghi(t + HALF)) / 2 for t in stamps])


def test_missing_codes_become_nan(tmp_path):
    assert (
        read(tmp_path, [line.replace(f",{ghi(STARTS[12] + HALF)},", ",9999,") for line in epw()])["ghi"].isna().sum()
        == 80
    )


@pytest.mark.parametrize(
    ("lines", "cause"),
    [(["a,b", "1,2"], "not a TMY3"), (sam(longitude=-75), "from solar noon"), (sam() + sam()[-1:], "twice")],
)
def test_unusable_files_are_refused(tmp_path, lines, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, lines)


@pytest.mark.parametrize(
    ("name", "kwh_per_m2", "longitude"),
    [
        ("phoenix_skyharbor_722780_tmy3.csv", 2094, -111.98),
        ("nsrdb_psm3_2017_30min.csv", 1749, -108.54),
        ("denver_tmy3.epw", 1670, -104.65),
    ],
)
def test_real_files_have_their_known_totals_and_peak_at_solar_noon(data, name, kwh_per_m2, longitude):
    weather = read_weather(data / "weather" / name)
    hours = weather.attrs["step_minutes"] / 60
    assert weather["ghi"].sum() * hours / 1000 == pytest.approx(kwh_per_m2, abs=0.5)
    clear = weather["ghi"].groupby(weather.index.hour + weather.index.minute / 60 + hours / 2).max()
    assert np.average(clear.index, weights=clear) == pytest.approx(12 - 7 - longitude / 15, abs=0.15)
