"""Files that give no year: their months must stay theirs, and their weekends too."""

import numpy as np
import pandas as pd
import pytest


def year_from(first, step="h"):
    return pd.date_range(first, pd.Timestamp(first) + pd.DateOffset(years=1), freq=step, inclusive="left")


def shop_kw(times, by_weekday=(100, 100, 100, 100, 100, 20, 20)):
    open_kw = np.array(by_weekday)[times.day_of_week] * ((times.hour >= 8) & (times.hour < 18))
    return (10 + times.month + open_kw + np.random.default_rng(0).normal(0, 2, len(times))).to_numpy().round(2)


FORMS = {
    "month and hour from 1": ("month,hour,day_type,load (kW)", lambda t: f"{t.month},{t.hour + 1},{t.day_of_week}"),
    "month's name and hour from 0": ("Month,Hour,kW", lambda t: f"{t:%b},{t.hour}"),
    "month and time": ("Month,Time,kW", lambda t: f"{t.month},{t:%H:%M}"),
    "month alone": ("month,load (kW)", lambda t: t.month),
    "month, day and hour": ("Month,Day,Hour,kW", lambda t: f"{t.month},{t.day},{t.hour}"),
    "dates": ("Date/Time,Electricity:Facility [kW](Hourly)", lambda t: f" {t:%m/%d}  {t.hour + 1:02}:00:00"),
}


@pytest.mark.parametrize("first", ["2016-08-01", "2015-08-01", "2017-01-01"])
@pytest.mark.parametrize("form", FORMS)
def test_months_and_weekdays_are_kept(read, form, first):
    times = year_from(first)
    header, stamp = FORMS[form]
    meter = read([header, *(f"{stamp(t)},{kw}" for t, kw in zip(times, shop_kw(times), strict=True))])
    assert meter.index.strftime("%a %m-%d %H").tolist() == times.strftime("%a %m-%d %H").tolist()
    np.testing.assert_allclose(meter["load_kw"], shop_kw(times))


def test_a_first_month_that_is_cut_short_ends_where_the_next_begins(read):
    times = year_from("2016-07-31 23:00", "15min")
    meter = read(["month,hour,kW", *(f"{t.month},{t.hour + 1},1.5" for t in times)], year=2016)
    assert meter.index.tolist() == times.tolist()


def test_months_that_do_not_fit_their_rows_are_refused(read):
    with pytest.raises(ValueError, match="months but no days"):
        read(["month,hour,kW", *(f"{month},{hour},1" for month in range(1, 13) for hour in range(24))])


@pytest.mark.parametrize(
    "by_weekday", [(100, 100, 100, 100, 100, 20, 20), (100, 100, 100, 100, 100, 100, 30), (5, 5, 5, 5, 5, 9, 11)]
)
@pytest.mark.parametrize("year", [2013, 2014, 2015, 2017, 2020])
def test_a_bare_year_gets_the_weekdays_of_its_load(read, year, by_weekday):
    times = year_from(f"{year}-01-01")
    meter = read(["load (kW)", *map(str, shop_kw(times, by_weekday))])
    assert (meter.index.day_of_week == times.day_of_week).all()


def test_an_unclear_week_needs_the_year(read):
    lines = ["load (kW)", *map(str, shop_kw(year_from("2017-01-01"), (100, 20, 100, 20, 100, 100, 100)))]
    with pytest.raises(ValueError, match="which days are the weekend; give --year"):
        read(lines)
    assert read(lines, year=2017).index[0].year == 2017


def test_a_given_year_stands_with_a_warning_if_the_load_disagrees(read):
    meter = read(["load (kW)", *map(str, shop_kw(year_from("2017-01-01")))], year=2018)
    assert meter.index[0].year == 2018
    assert "not its weekend; --year 2017" in meter.attrs["summary"][-1]
