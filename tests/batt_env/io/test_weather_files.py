"""One clear sky, written by each format's time convention, must read back the same."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sites import spiky_meter

from batt_env import Battery
from batt_env.io import fit_site, read_tariff, read_weather

pytest.importorskip("pvlib")

SRP = Path(__file__).parents[3] / "docs/srp_e27.toml"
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


def sunny_hours_utc():
    """A year at 15 degrees east, as instants ten minutes past each hour."""
    return [(t, ghi(t + pd.Timedelta("70min"))) for t in pd.date_range("2018-01-01", periods=8760, freq="h")]


def pvgis_epw():
    head = ["LOCATION,unknown,-,unknown,ECMWF/ERA,unknown,45,15,1,250", *["COMMENTS 1,"] * 5]
    head += ["COMMENTS 2,Irradiance Time Offset (h):-0.8333", "DATA PERIODS,1,1,Data,Monday,1/1,12/31"]
    rows = (
        f"{2005 + t.month},{t.month},{t.day},{t.hour + 1},0,?,20,0,50,0,0,0,0,{sun}" for t, sun in sunny_hours_utc()
    )
    return head + [row + ",0" * 21 for row in rows]


def pvgis_tmy():
    head = ["Latitude (decimal degrees): 45.000", "Longitude (decimal degrees): 15.000", "Elevation (m): 250.0"]
    head += ["Irradiance Time Offset (h): 0.1667", "month,year", *(f"{month},{2005 + month}" for month in range(1, 13))]
    rows = [f"{2005 + t.month}{t:%m%d:%H%M},20,50,{sun}" for t, sun in sunny_hours_utc()]
    return [*head, "time(UTC),T2m,RH,G(h)", *rows, "", "T2m: 2-m air temperature (degree Celsius)"]


def pvgis_record(slope=0):
    head = ["Latitude (decimal degrees):\t45.000", "Longitude (decimal degrees):\t15.000", f"Slope: {slope} deg. "]
    rows = [f"{t:%Y%m%d:%H}10,{0.7 * sun},{0.3 * sun},0,20" for t, sun in sunny_hours_utc()]
    return [*head, "time,Gb(i),Gd(i),Gr(i),T2m", *rows]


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


@pytest.mark.parametrize(
    ("form", "noon"),
    [
        (pvgis_epw, 12),
        (pvgis_tmy, 11),
        (pvgis_record, 11),
        (lambda: [line.replace(",", ";").replace(".", ",") + ";" for line in pvgis_tmy()], 11),
    ],
)
def test_pvgis_rows_are_instants_in_utc(tmp_path, form, noon):
    weather = read(tmp_path, form())
    assert np.average(weather.index.hour + 0.5, weights=weather["ghi"]) == pytest.approx(noon, abs=0.01)
    assert (len(weather), str(weather.index[0].tz_localize(None))) == (8760, "2018-01-01 00:00:00")
    assert weather["ghi"].sum() == pytest.approx(sum(sun for _, sun in sunny_hours_utc()))


def test_weather_in_utc_needs_the_sites_clock(tmp_path):
    arguments = (
        spiky_meter(14)[["load_kw"]],
        read_tariff(SRP),
        Battery(capacity_kwh=1, max_charge_kw=1, max_discharge_kw=1),
    )
    solar = {"weather": read(tmp_path, pvgis_tmy()), "solar_kw": 3, "days": 1}
    with pytest.raises(ValueError, match="UTC.*--timezone"):
        fit_site(*arguments, **solar)
    solar_kw = fit_site(*arguments, **solar, timezone="Europe/Rome").scenario.solar.mean_kw
    assert np.average(np.arange(48) / 2 + 0.25, weights=solar_kw) == pytest.approx(12, abs=0.02)


def test_a_sun_half_an_hour_off_gets_a_warning(tmp_path):
    assert "+32 minutes from solar noon" in read(tmp_path, sam(longitude=-97)).attrs["summary"][-1]


def test_the_epw_is_found_in_a_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "town.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("town.stat", "statistics")
        archive.writestr("town.epw", "\n".join(epw()))
    assert len(read_weather(tmp_path / "town.zip")) == len(STARTS)


def test_missing_codes_become_nan(tmp_path):
    assert (
        read(tmp_path, [line.replace(f",{ghi(STARTS[12] + HALF)},", ",9999,") for line in epw()])["ghi"].isna().sum()
        == 80
    )


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["a,b", "1,2"], "not a TMY3"),
        (sam(longitude=-75), "from solar noon"),
        (sam() + sam()[-1:], "twice"),
        (sam()[:3], "fewer than two rows"),
        (pvgis_record(slope=35), "slope of 0"),
    ],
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


def open_meteo(path, zone, offset_hours, name="shortwave_radiation (W/m²)"):
    """July at 15° east, where the sun peaks at 11:00 UTC. Returns each hour's mean, by its start in UTC."""
    starts = pd.date_range("2024-07-01", periods=31 * 24, freq="h")
    means = pd.Series((800 * np.cos((starts.hour + 0.5 - 11) * np.pi / 12)).to_numpy().clip(0).round(), starts)
    stamps = starts + pd.Timedelta(hours=1 + offset_hours)
    lines = [
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation",
        f"45.0,15.0,50.0,{3600 * offset_hours},{zone},GMT",
        "",
        f"time,temperature_2m (°F),{name}",
        *(f"{t:%Y-%m-%dT%H:%M},68.0,{mean}" for t, mean in zip(stamps, means, strict=True)),
        "",
        "time,shortwave_radiation_sum (MJ/m²)",
        "2024-07-01,21.9",
    ]
    path.write_text("\n".join(lines), "utf-8")
    return means.tz_localize("UTC")


@pytest.mark.parametrize(("zone", "offset_hours", "standard_hours"), [("GMT", 0, 0), ("Europe/Zagreb", 2, 1)])
def test_open_meteo_gives_the_mean_of_the_hour_before_each_stamp(tmp_path, zone, offset_hours, standard_hours):
    means = open_meteo(tmp_path / "sun.csv", zone, offset_hours)
    weather = read_weather(tmp_path / "sun.csv")
    assert weather["ghi"].to_dict() == means.to_dict()
    assert weather["temp_air"].to_numpy() == pytest.approx(20)
    assert weather.index[0].utcoffset() == pd.Timedelta(hours=standard_hours)
    assert weather.attrs["has_local_time"] == (zone != "GMT")


def test_open_meteo_with_no_sunshine_says_what_to_download(tmp_path):
    open_meteo(tmp_path / "sun.csv", "GMT", 0, name="cloud_cover (%)")
    with pytest.raises(ValueError, match="Open-Meteo.*no hourly shortwave_radiation"):
        read_weather(tmp_path / "sun.csv")


def test_open_meteo_dates_that_a_spreadsheet_reordered_are_refused(tmp_path):
    open_meteo(path := tmp_path / "sun.csv", "GMT", 0)
    path.write_text(path.read_text("utf-8").replace("2024-07-01T", "01/07/2024 "), "utf-8")
    with pytest.raises(ValueError, match="'01/07/2024 01:00' is not a time"):
        read_weather(path)
