"""Dates, clock times and durations, against Python's and pandas' own arithmetic."""

import datetime as dt
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

import nx_invertibility as nxi
from nx_invertibility.estimation.data.columns import read_columns
from nx_invertibility.models.names import Names

pytestmark = pytest.mark.filterwarnings("error::nx_invertibility.InvertibilityWarning")

NAMES = Names(nxi.OdeModel({"x2": 0}))


def table(cells, header="time"):
    return f"{header};x2" + "".join(f"|{cell};1" for cell in cells.split("|"))


@pytest.mark.parametrize(
    ("cells", "hours"),
    [
        ("2024-02-28|2024-03-01", [0, 48]),
        ("2024-03-01|2024-02-28", [48, 0]),
        ("20240228|20240301", [0, 48]),
        ("202402282330|202402290100", [0, 1.5]),
        ("2024/2/28|2024/3/1 6:00", [0, 54]),
        ("28.02.2024|1.3.2024 06:00", [0, 54]),
        ("28/02/2024|01/03/2024", [0, 48]),
        ("28/02/24|01/03/24", [0, 48]),
        ("28.02.24|01.03.24", [0, 48]),
        ("15.02.24|15.03.24", [0, 29 * 24]),
        ("2/28/24 11:00 PM|3/1/24 12:30 AM", [0, 25.5]),
        ("28-Feb-24|1st March 2024", [0, 48]),
        ("Wed, Feb 28, 2024|01MAR2024:06:00:00", [0, 54]),
        ("2024-02|2024-03", [0, 29 * 24]),
        ("Feb 2024|2024 March", [0, 29 * 24]),
        ("2024022823|2024022901", [0, 2]),
        ("2024-03-31T01:30:00+01:00|2024-03-31 03:30+0200", [0, 1]),
        ("2024-03-31T01:30Z|2024-03-31 03:30:00 UTC", [0, 2]),
        ("00:00:00|00:12:00|25:30:00", [0, 0.2, 25.5]),
        ("0:15|1:30", [0.25, 1.5]),
        ("2:00:00|26:00:00", [2, 26]),
        ("-0:30|0:00:01,8", [-0.5, 0.0005]),
        ("0|90 min|2h|1 h 30 min|1d2h|1h30m", [0, 1.5, 2, 1.5, 26, 1.5]),
        ("0 days 02:00:00|1 day, 0:30:00|1.02:00:00", [2, 24.5, 26]),
        ("PT90M|P1DT2H|Day 2", [1.5, 26, 48]),
    ],
)
def test_spellings(read, cells, hours):
    assert read(table(cells), time_unit="h").times == pytest.approx(hours)
    assert read({"x2": hours}, cells.split("|"), time_unit="day").times * 24 == pytest.approx(hours)
    with pytest.raises(nxi.FormatError, match=r"time_unit \(--time-unit\)"):
        read(table(cells))


@pytest.mark.filterwarnings("ignore:The times go back")
@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.datetimes(dt.datetime(1970, 1, 1), dt.datetime(2060, 1, 1)), min_size=1),
    st.sampled_from(["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %X", "%m/%d/%Y %I:%M:%S %p", "%d %b %y %X"]),
)
def test_any_dates_are_read_rightly_or_refused(dates, form):
    dates = [date.replace(microsecond=0) for date in dates]
    cells, data = [date.strftime(form) for date in dates], {"x2": np.ones(len(dates))}
    if "/" in form and all(d.day <= 12 for d in dates) and any(d.day != d.month for d in dates):
        with pytest.raises(ValueError, match="month"):
            read_columns(NAMES, cells, data, time_unit="day")
        return
    found = read_columns(NAMES, cells, data, time_unit="day")
    assert found.times == pytest.approx([(date - min(dates)) / dt.timedelta(1) for date in dates])
    assert found.clock.datetimes(found.times) == dates


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_frames_dates_come_back_across_summer_time(read, zone):
    index = pd.date_range("2024-03-30 20:00", periods=101, freq="12min", tz=zone)
    frame = pd.DataFrame({"x2": np.ones(101)}, index)
    for found in (
        read(frame, time_unit="h"),
        read(frame.reset_index(), time_unit="h"),
        read(frame, index, time_unit="h"),
        read(frame, list(index.to_pydatetime()), time_unit="h"),
    ):
        assert found.times == pytest.approx(np.arange(101) / 5)
        clock = pickle.loads(pickle.dumps(found.clock))
        assert clock.texts(found.times) == list(map(str, index))


@pytest.mark.parametrize(
    ("times", "days"),
    [
        (pd.to_timedelta([12, 18], "h"), [0.5, 0.75]),
        ([dt.timedelta(hours=12), dt.timedelta(hours=18)], [0.5, 0.75]),
        ([dt.date(2024, 2, 28), dt.date(2024, 3, 1)], [0, 2]),
        ([dt.time(0, 0), dt.time(18, 0)], [0, 0.75]),
        (pd.period_range("2024-02-28", periods=2, freq="D"), [0, 1]),
        (pd.period_range("2024-02-28", periods=2, freq="W"), [0, 7]),
        (np.array(["2024-02", "2024-03"], "datetime64[M]"), [0, 29]),
        ([20240228, 20240301], [0, 2]),
        ([20240228.0, 20240301.0], [0, 2]),
        ([0, 20240299], [0, 20240299]),
    ],
)
def test_pythons_times(read, times, days):
    assert read({"x2": [1, 2]}, times, time_unit="d").times == pytest.approx(days, rel=1e-12)


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
@pytest.mark.parametrize("style", ["h:mm:ss", "[h]:mm:ss"])
def test_excels_times_beyond_a_day(read, tmp_path, suffix, style):
    days, path = [0, 0.5, 1, 1.25], tmp_path / f"book.{suffix}"
    if suffix == "xlsx":
        book = openpyxl.Workbook()
        book.active.append(["Time", "x2"])
        for row, day in enumerate(days, 2):
            book.active.append([day, 1])
            book.active.cell(row, 1).number_format = style
    else:
        book = xlwt.Workbook()
        sheet = book.add_sheet("data")
        for row, day in enumerate(["Time", *days]):
            sheet.write(row, 0, day, xlwt.easyxf(num_format_str=style))
            sheet.write(row, 1, 1 if row else "x2")
    book.save(path)
    assert read(path, time_unit="h").times == pytest.approx([0, 12, 24, 30])


@pytest.mark.parametrize(
    ("header", "unit", "expected"),
    [
        ("Time (min)", "h", 1.5),
        ("time_s", "min", 1.5),
        ("t [ms]", "s", 0.09),
        ("Days", "week", 90 / 7),
        ("Time (min)", "15 min", 6),
        ("Time (min)", dt.timedelta(minutes=30), 3),
        ("Time (min)", None, 90),
        ("Time after dose (min)", "h", 1.5),
        ("T (min)", "h", 1.5),
        ("Time of day (h)", "min", 5400),
        ("T", "h", 90),
        ("t_rel", "h", 90),
        ("time", "h", 90),
    ],
)
def test_the_headers_unit_is_converted(read, header, unit, expected):
    found = read(table("0|90", header), time_unit=unit)
    assert (found.times[1], found.clock) == (pytest.approx(expected), None)


@pytest.mark.parametrize(
    "header",
    [
        "Time (m)",
        "time_months",
        "time of day",
        "Time (10^-3 s)",
        "Time (day 1)",
        "tmin",
        "time_usec",
        "time_millis",
        "time_Minuten",
        "time_dpi",
    ],
)
def test_an_unknown_unit_in_the_header_is_told(read, header):
    with pytest.warns(nxi.InvertibilityWarning, match="taken to be in h"):
        assert read(table("0|90", header), time_unit="h").times.tolist() == [0, 90]


@pytest.mark.parametrize("other", ["T", "T_min", "hour", "date"])
def test_an_index_of_dates_wins_over_a_lesser_header(read, other):
    frame = pd.DataFrame({other: [5, 7], "x2": 1}, pd.date_range("2024-03-01", periods=2))
    with pytest.warns(nxi.InvertibilityWarning, match=f"Left out '{other}'"):
        assert read(frame, time_unit="h").times.tolist() == [0, 24]


@pytest.mark.parametrize("header", ["Time (mm:ss)", "Time (min)", "time [min:sec]"])
def test_minutes_and_seconds(read, header):
    assert read(table("1:30|75:00", header), time_unit="min").times == pytest.approx([1.5, 75])


def test_the_unit_in_a_series_name_is_told(read):
    course = pd.Series([1.0, 2], pd.Index([0, 120], name="time (min)"))
    with pytest.warns(nxi.InvertibilityWarning, match="taken to be in h"):
        assert read({"x2": [1, 2]}, course.index / 60, time_unit="h").times.tolist() == [0, 2]
    with pytest.warns(nxi.InvertibilityWarning, match="taken to be in h"):
        read({"x2": [1, 2]}, [0, 2], known={"u": course}, time_unit="h")
    assert read(course.rename("x2"), time_unit="h").times.tolist() == [0, 2]


def test_two_parts_may_be_a_stopwatchs(read):
    with pytest.warns(nxi.InvertibilityWarning, match="01:30 are taken as hours and minutes"):
        assert read(table("00:00|01:30"), time_unit="min").times.tolist() == [0, 90]
    assert read(table("00:00|01:30", "time (hh:mm)"), time_unit="min").times.tolist() == [0, 90]


def test_times_of_day_count_from_the_first(read):
    with pytest.warns(nxi.InvertibilityWarning, match="the first, 8:30:00, as time 0"):
        assert read(table("08:30|2:00 PM"), time_unit="h").times == pytest.approx([0, 5.5])
    for start, hours in (("8:00", [0.5, 6]), ("0:00", [8.5, 14])):
        assert read(table("08:30|14:00"), time_unit="h", start=start).times == pytest.approx(hours)


def test_one_midnight_is_passed(read):
    text = "time,name,value|23:00,x2,1|01:00,x2,2|23:00,x4,3|00:30,x4,4"
    with pytest.warns(nxi.InvertibilityWarning, match="01:00, which is taken as the next day"):
        assert read(text, time_unit="h", start="22:00").times == pytest.approx([1, 3, 2.5])


def test_a_column_of_dates_joins_one_of_clock_times(read):
    text = "Date,Time,x2|28.02.2024,23:00,1|01.03.2024,01:00,2|,13:00,3"
    assert read(text, time_unit="h").times == pytest.approx([0, 26, 38])
    days = pd.to_datetime(["2024-02-28", "2024-03-01"])
    frame = pd.DataFrame({"date": days, "time": [dt.time(23), dt.time(1)], "x2": 1})
    assert read(frame, time_unit="h").times == pytest.approx([0, 26])
    frame = pd.DataFrame(
        {"date": days.insert(1, pd.NaT), "time": ["8:00", "9:00", "10:00"], "x2": 1}
    )
    assert read(frame, time_unit="h").times == pytest.approx([0, 1, 50])


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("date,time,x2|2020-03-01 00:00:00,8:00,1|2020-03-02 00:00:00,9:00,2", 25),
        ("born,date,time,x2|1980-01-01,2020-03-01,8:00,1|1980-01-01,2020-03-02,9:00,2", 25),
        ("date,time,fed,x2|2020-03-01,8:00,7:00,1|2020-03-02,9:00,7:00,2", 25),
        ("date,elapsed,x2|2020-03-01,0:00,1|2020-03-02,20:00,2", 20),
    ],
)
def test_which_dates_and_clock_times_are_joined(read, text, hours):
    assert read(text, time_unit="h", sensors=["x2"]).times == pytest.approx([0, hours])


@pytest.mark.parametrize(
    "start",
    ["2024-03-01", "20240301", 20240301.0, dt.date(2024, 3, 1), np.datetime64("2024-03-01T00:00")],
)
def test_start_as_a_date(read, start):
    for cells in ("2024-03-02|2024-03-04", "2024-03-02 00:00+01:00|2024-03-04 00:00+01:00"):
        found = read(table(cells), time_unit="day", start=start)
        assert (found.times.tolist(), found.start) == ([1, 3], 0)
        assert found.clock.texts([0])[0].startswith("2024-03-01")


def test_start_as_a_number_counts_from_the_first_date(read):
    found = read(table("2024-03-02|2024-03-04"), time_unit="day", start=-2)
    assert (found.times.tolist(), found.start) == ([0, 2], -2)


def test_start_stays_a_number_among_numbers(read):
    assert read(table("20240301|20240399"), start="20240301").start == 20240301


def test_known_inputs_share_the_datas_clock(read, tmp_path):
    days = pd.to_datetime(["2024-03-01", "2024-03-05"])
    course = pd.Series([7.0, 8.0], days, name="dose")
    course.to_csv(tmp_path / "dose.csv")
    for form in (
        course,
        (days, [7, 8]),
        (["1 Mar 2024", "5 Mar 2024"], [7, 8]),
        tmp_path / "dose.csv",
    ):
        found = read(table("2024-03-02|2024-03-04"), time_unit="day", known={"u": form})
        np.testing.assert_equal(np.array(found.known["u"]), [[-1, 3], [7, 8]])
    with pytest.raises(ValueError, match="other times are numbers"):
        read(table("0|1"), time_unit="day", known={"u": course})


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ("01/01/2020|02/01/2020", {}, "line 3.*2 January 2020 or 1 February 2020.*month"),
        ("01.01.2020|02.01.2020", {}, "month"),
        ("20/03/01|20/03/02", {}, "20 March 2001 or 1 March 2020"),
        ("05/03/05 10:00|05/03/05 11:00", {}, "5 March 2005 or 3 May 2005"),
        ("24.03.01|24.03.02", {}, "24 March 2001 or 1 March 2024"),
        ("13/01/2020|01/14/2020", {}, "some dates have the day first"),
        ("2023-02-28|2023-02-29", {}, "line 3.*'2023-02-29' is no time"),
        ("20230227|20230228|20230229", {}, "line 4.*'20230229' is no time"),
        ("0830|0900|1015", {}, "line 3.*'0900' may be a clock time"),
        ("600 s|1,200 s", {}, "line 3.*'1,200 s' is no time"),
        ("0|1|end", {}, "line 4.*'end' is no time"),
        ("2024-03-01 10.00|2024-03-01 11.30", {}, "line 2.*is no time"),
        ("2024-03-01_10-00|2024-03-01_10-15", {}, "line 2.*is no time"),
        ("5|10 min", {}, "line 2.*'5' is no time"),
        ("2024-03-01 10:00|11:00", {}, "line 3.*has no date"),
        ("2024-03-01 10:00Z|2024-03-01 11:00", {}, "line 3.*has no time zone"),
        ("0:00|12:00|0:00|12:00", {}, "line 4.*a new day or a replicate"),
        ("0|1", {"start": "2024-03-01"}, "the times are numbers"),
        ("0:00|1:00", {"start": "2024-03-01"}, "in the same way"),
        ("2024-03-01|2024-03-03", {"start": "2024-03-02"}, "begin at 2024-03-01, before"),
        ("2024-03-01|2024-03-03", {"start": "2024-03-01T00:00Z"}, "has a time zone"),
        ("0|1", {"time_unit": "month"}, "no fixed length"),
        ("0|1", {"start": "noon"}, "Give a number, a date or a clock time"),
        ("0|1", {"time_unit": "m"}, "no fixed length"),
    ],
)
def test_doubtful_times_are_refused(read, cells, options, message):
    with pytest.raises(ValueError, match=message):
        read(table(cells), **{"time_unit": "h"} | options)


@pytest.mark.parametrize("cells", ["01032020|28032020", "1.03|28.03"])
def test_numbers_under_date_are_refused(read, cells):
    with pytest.raises(nxi.FormatError, match="Write dates"):
        read(table(cells, "Date"), time_unit="day")


def test_a_computers_count_of_seconds_is_refused(read):
    text = table("1709251200|1709254800", "timestamp")
    with pytest.raises(nxi.FormatError, match="count seconds or days"):
        read(text, time_unit="h")
    assert np.ptp(read(text, start=1709251200).times) == 3600


@pytest.mark.parametrize("cells", ["800|830|900|930", "8.15|8.30|8.45|9.00"])
def test_clock_times_without_a_colon_are_told(read, cells):
    with pytest.warns(nxi.InvertibilityWarning, match="look like hours and minutes"):
        read(table(cells))
    read(table(cells), start=0)


@pytest.mark.parametrize(
    "clocks", ["11:00|12:30|01:00", "23:00|01:00|03:00", "01:30|02:00|02:30|02:00"]
)
def test_a_clock_that_goes_back_within_a_date_is_told(read, clocks):
    def dated(clocks):
        return table("|".join(f"2020-10-25 {clock}" for clock in clocks))

    with pytest.warns(nxi.InvertibilityWarning, match="go back to 2020-10-25 0[12]:00"):
        read(dated(clocks.split("|")), time_unit="h")
    rising = sorted(clocks.split("|"))
    for harmless in (rising[::-1], rising + rising):
        read(dated(harmless), time_unit="h")


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,x2|2020-03-01,8,1|2020-03-01,12,2|2020-03-02,8,3|2020-03-02,12,4",
        "Taken,Time,x2|2020-03-01,8,1|2020-03-02,8,2|2020-03-03,9,3",
        "Study day,Time (h),x2|1,0,1|1,12,2|2,1,3|2,13,4",
        "month,day,x2|1,30,1|1,31,2|2,1,3|2,2,4",
    ],
)
def test_a_part_of_the_date_labels_runs_only_with_a_warning(read_runs, text):
    with pytest.warns(nxi.InvertibilityWarning, match=f"over with '{text.partition(',')[0]}'"):
        assert len(read_runs(text)) > 1


def test_subjects_may_differ_in_their_dates(read_runs):
    text = "Date,ID,Time,x2|2020-03-01,a,0,1|2020-03-02,a,24,2|2020-04-01,b,0,3|2020-04-02,b,24,4"
    with pytest.warns(nxi.InvertibilityWarning, match="Left out 'Date'"):
        assert list(read_runs(text)) == ["a", "b"]
