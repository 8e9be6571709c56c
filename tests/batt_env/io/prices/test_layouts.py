"""Ways to number the time and to lay out a table. Pandas' own time zones say where each price belongs."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from batt_env.io import read_prices

MADRID, LONDON, CHICAGO, AUCKLAND = "Europe/Madrid", "Europe/London", "America/Chicago", "Pacific/Auckland"
SATURDAYS = {  # before each change
    MADRID: ("2024-03-30", "2024-10-26"),
    LONDON: ("2024-03-30", "2024-10-26"),
    CHICAGO: ("2024-03-09", "2024-11-02"),
    AUCKLAND: ("2024-09-28", "2024-04-06"),
}
HOUR = pd.Timedelta(hours=1)


def intervals(day="2025-06-14", clock=MADRID, minutes=60, days=3):
    """Rows of start, number in its day from 1, and price. No two prices are alike."""
    starts = pd.date_range(day, pd.Timestamp(day) + pd.Timedelta(days=days), freq=f"{minutes}min", tz=clock)[:-1]
    counts = Counter()
    rows = []
    for price, start in enumerate(starts, 20):
        counts[start.date()] += 1
        rows.append((start, counts[start.date()], price + 0.5))
    return rows


def assert_holds(prices, rows):
    expected = pd.Series([row[2] for row in rows], [row[0].tz_localize(None) for row in rows]).sort_index(kind="stable")
    assert list(prices.index) == list(expected.index)
    np.testing.assert_allclose(1000 * prices, expected)


def by_day(rows):
    return {day: [row for row in rows if row[0].date() == day] for day in sorted({row[0].date() for row in rows})}


def from_one(rows):
    return ["Date,Hour,EUR/MWh", *(f"{start:%F},{number},{price}" for start, number, price in rows)]


def from_zero(rows):
    return ["Date,Hour,EUR/MWh", *(f"{start:%F},{number - 1},{price}" for start, number, price in rows)]


def periods(rows):
    return ["Settlement Date,Settlement Period,EUR/MWh", *from_one(rows)[1:]]


def as_times(rows):
    return ["Date,Hour Ending,EUR/MWh", *(f"{start:%F},{number:02}:00,{price}" for start, number, price in rows)]


def after_the_date(rows):
    return ["Date (HE),EUR/MWh", *(f"{start:%F} {number:02},{price}" for start, number, price in rows)]


def by_the_wall_clock(rows):
    return [from_one([])[0], *(f"{start:%F},{start.hour + 1:02}{'X' * start.fold},{price}" for start, _, price in rows)]


def repeat_called_25(rows):
    return from_one([(start, 25 if start.fold else start.hour + 1, price) for start, _, price in rows])


def with_blank_hours(rows):
    blanks = [(own[0][0], number, "") for own in by_day(rows).values() for number in range(len(own) + 1, 26)]
    return from_one(rows + blanks)


def without_a_header(rows):
    return [f"{start:%Y;%m;%d};{number};{price}" for start, number, price in rows]


def row_for_each_day(rows):
    count = max(number for _, number, _ in rows)
    header = "date," + ",".join(map(str, range(1, 26 if count <= 25 else 101)))
    return [header, *(f"{day}," + ",".join(str(row[2]) for row in own) for day, own in by_day(rows).items())]


HOURLY = [from_one, from_zero, as_times, after_the_date, by_the_wall_clock, repeat_called_25, with_blank_hours]
NUMBERED = [
    *((lines, 60) for lines in (*HOURLY, without_a_header, row_for_each_day)),
    *((lines, 15) for lines in (periods, from_one, without_a_header, row_for_each_day)),
    (periods, 30),
    (periods, 5),
]


@pytest.mark.parametrize("season", [0, 1], ids=["spring", "autumn"])
@pytest.mark.parametrize("clock", SATURDAYS)
@pytest.mark.parametrize(("lines", "minutes"), NUMBERED, ids=lambda each: getattr(each, "__name__", each))
def test_numbers_count_from_midnight_through_a_clock_change(read, lines, minutes, clock, season):
    rows = intervals(SATURDAYS[clock][season], clock, minutes)
    assert_holds(read(lines(rows), timezone=clock, unit="MWh"), rows)
    if clock == MADRID:  # with no time zone the change is put at 02:00, as there
        assert_holds(read(lines(rows), unit="MWh"), rows)


def test_the_numbers_follow_the_files_clock_and_not_the_sites(read):
    rows = intervals("2024-10-26")
    moved = [(start.tz_convert("Europe/Lisbon"), *rest) for start, *rest in rows]
    assert_holds(read(from_one(rows), clock=MADRID, timezone="Europe/Lisbon"), moved)


def test_hours_may_become_quarters(read):
    hours, quarters = intervals("2025-09-29", days=2), intervals("2025-10-01", minutes=15, days=1)
    held = [(start + k * HOUR / 4, 0, price) for start, _, price in hours for k in range(4)]
    assert_holds(read(periods(hours + quarters)), held + quarters)


def test_intervals_may_be_numbered_within_their_hour(read):
    rows = intervals(minutes=5, days=1)
    lines = (f"{start:%F},{start.hour + 1},{start.minute // 5 + 1},{price}" for start, _, price in rows)
    assert_holds(read(["Delivery Date,Delivery Hour,Interval,EUR/MWh", *lines]), rows)


def test_an_hour_that_ends_at_zero_is_a_time_of_day(read):
    rows = intervals()
    lines = (f"{start + HOUR:%F},{(start + HOUR).hour},{price}" for start, _, price in rows)
    assert_holds(read(["Date,Hour Ending,EUR/MWh", *lines]), rows)


@pytest.mark.parametrize(("day", "minutes"), [("2024-03-31", 60), ("2024-10-27", 60), ("2025-10-26", 15)])
def test_omies_day_has_no_header(write, day, minutes):
    rows = intervals(day, minutes=minutes, days=1)
    lines = ["MARGINALPDBC;", *(f"{start:%Y;%m;%d};{number};1.5;{price};" for start, number, price in rows), "*"]
    prices = read_prices(write(lines, "marginalpdbc.1").parent, zone="Spain")
    assert_holds(prices, rows)
    assert (prices.attrs["currency"], prices.attrs["clock"]) == ("EUR", "Europe/Brussels")


def test_a_day_may_have_a_column_for_each_pass_through_an_hour(read):
    rows = intervals("2024-10-26")
    header = "Day," + ",".join(f"Hour {each}" for each in (1, 2, "3A", "3B", *range(4, 25))) + ",Base"
    cells = {day: [row[2] for row in own] for day, own in by_day(rows).items()}
    cells = {day: own if len(own) == 25 else [*own[:3], "", *own[3:]] for day, own in cells.items()}
    assert_holds(
        read(["EUR/MWh", header, *(f"{day},{','.join(map(str, own))},9.5" for day, own in cells.items())]), rows
    )


def ends_beside_utc(rows, first_column="Interval"):
    stamped = ((start + HOUR, price) for start, _, price in rows)
    lines = (f"{end:%F %T},{end.tz_convert(None):%F %T},{price}" for end, price in stamped)
    return [f"{first_column},GMTIntervalEnd,LMP ($/MWh)", *lines]


@pytest.mark.parametrize("clock", [CHICAGO, LONDON, "Atlantic/Azores"])
def test_a_stamp_is_not_taken_for_a_start_because_another_is_an_end(read, clock):
    rows = intervals("2025-01-14", clock)[5:]
    assert_holds(read(ends_beside_utc(rows), timezone=clock), rows)
    assert_holds(read(ends_beside_utc(rows), stamps="end"), rows)
    assert_holds(read(ends_beside_utc(rows), stamps="end", clock=clock, timezone=clock), rows)
    with pytest.raises(ValueError, match="'Interval' could mark either end"):
        read(ends_beside_utc(rows))


def test_a_silent_stamp_beside_its_own_end_is_read_right(read):
    rows = intervals()
    lines = (f"{start:%F %R},{start + HOUR:%F %R},{price}" for start, _, price in rows)
    assert_holds(read(["Time,End time,EUR/MWh", *lines]), rows)


def long_form(header, *labels):
    """The first labels have the true prices."""
    rows = intervals()
    lines = [
        f"{start:%F %R},{label},{price if label == labels[0] else 1.5}"
        for start, _, price in rows
        for label in labels[::-1]
    ]
    return [f"time,{header},price (EUR/MWh)", *lines]


@pytest.mark.parametrize(
    ("lines", "zone"),
    [
        (long_form("MBA", "SE3", "SE4"), "Sweden 3"),
        (long_form("Point", "ELM", "OAK"), "ELM"),
        (long_form("Country,Point", "Sweden,ELM", "Sweden,OAK"), "ELM"),
        (long_form("Zone,Auction", "FI,DA", "FI,IDA1", "EE,DA", "EE,IDA1"), "FI DA"),
        (long_form("NODE,LMP_TYPE", "ELM,LMP", "ELM,MCC", "ELM,MCE", "ELM,MCL"), None),
        (long_form("Kind,Node", "Total,ELM", "Congestion,ELM", "Total,OAK", "Congestion,OAK"), "ELM"),
    ],
)
def test_rows_may_name_their_zone_and_their_part_in_any_column(read, lines, zone):
    assert_holds(read(lines, zone=zone), intervals())


def test_the_parts_of_a_price_and_that_of_gas_may_stand_beside_it(read):
    header = "time,system_energy_price,total_lmp,congestion_price,marginal_loss_price,gas price"
    rows = intervals()
    assert_holds(read([header, *(f"{row[0]:%F %R},1.5,{row[2]},2.5,3.5,4.5" for row in rows)], unit="MWh"), rows)


def test_one_days_rows_may_have_their_date_and_clock_in_a_title(read):
    rows = intervals("2025-06-14", "Etc/GMT+5", days=1)
    title = ["Day Ahead Market LMPs", "06/14/2025", "", ",,,All hours ending are Eastern Standard Time (EST)"]
    header = "Node,Type,Value," + ",".join(f"HE {hour}" for hour in range(1, 25))
    lines = [
        f"{node},Hub,{part}," + ",".join(str(row[2] if (node, part) == ("ELM", "LMP") else 1.5) for row in rows)
        for node in ("OAK", "ELM")
        for part in ("LMP", "MCC", "MLC")
    ]
    prices = read([*title, header, *lines], zone="ELM", unit="MWh", timezone="America/New_York")
    assert_holds(prices, [(start.tz_convert("America/New_York"), *rest) for start, *rest in rows])


def test_a_report_may_have_a_row_of_types_and_count_its_lines(read):
    rows = intervals()
    header = ['"C","Hourly report"', '"H","Date","Hour Ending","Location Name","Marginal Price","Loss Component"']
    header += ['"H","Date","HE","String","Number","Number"']
    lines = (f'"D","{start:%F}","{number:02}","ELM",{price},0.5' for start, number, price in rows)
    assert_holds(read([*header, *lines, '"T","72 lines"'], unit="MWh"), rows)


@pytest.fixture
def workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.title = "Notes"
    for row in (["Revised", "2025-07-01"], ["Town", "Weight"], ["Elm", 0.25], ["Oak", 0.75]):
        book.active.append(row)
    for title, rise in (("NH", 1), ("ME", 0)):
        sheet = book.create_sheet(title)
        sheet.append(["Date", "Hr_End", "DA_LMP", "RT_LMP"])
        for start, number, price in intervals():
            sheet.append([start.tz_localize(None).normalize(), number, price + rise, 1.5])
    book.save(tmp_path / "year.xlsx")
    return tmp_path / "year.xlsx"


@pytest.mark.parametrize("choice", [{"zone": "me"}, {"part": "ME"}])
def test_a_sheet_is_chosen_by_its_zone_or_its_name(workbook, choice):
    assert_holds(read_prices(workbook, column="DA_LMP", unit="MWh", **choice), intervals())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"column": "DA_LMP"}, "sheet NH and .* sheet ME; .* name one sheet with --zone"),
        ({"zone": "ME"}, "sheet ME: it has 2 columns of prices; name one with --price-column"),
        ({"part": "VT"}, "no sheet 'VT'; --price-part can be: 'Notes', 'NH', 'ME'"),
    ],
)
def test_a_workbooks_notes_are_never_blamed(workbook, options, cause):
    with pytest.raises(ValueError, match=cause):
        read_prices(workbook, unit="MWh", **options)


@pytest.mark.parametrize(
    ("lines", "options", "cause"),
    [
        (long_form("MBA", "SE3", "SE4"), {}, "2 zones; name one with --zone: SE4, SE3"),
        (long_form("MBA", "SE3"), {"zone": "SE4"}, "no zone 'SE4'"),
        (from_one(intervals()[4:9]), {}, "from 5 to 9, so they could be numbered by either end"),
    ],
)
def test_a_refusal_names_the_flag_that_settles_it(read, lines, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(lines, **options)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["Hour,2025-06-14,2025-06-15", *(f"{hour},1.5,2.5" for hour in range(1, 25))], "a column for each day"),
        (["Date,base,peak", "2025-06-14,1.5,2.5", "2025-06-15,1.5,2.5"], "dates, but no times"),
        (["41.5", "42.5", "43.5"], "no dates"),
        (long_form("Kind", "Energy", "Congestion", "Losses"), "the parts of a price .* and not the whole"),
        (from_one(intervals("2024-10-26")), "2024-10-27 has over 24 hours, but clocks did not go back then in UTC"),
    ],
)
def test_a_layout_that_is_not_read_is_refused_with_one_that_is(read, lines, cause):
    with pytest.raises(ValueError, match=cause) as refusal:
        read(lines, unit="MWh", timezone="UTC")
    example = str(refusal.value).splitlines()[-3:]
    assert read(example).tolist() == [0.0805, -0.004]
