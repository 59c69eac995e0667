"""The rules for times, numbers, repeats and units, and the option that overrides each."""

import numpy as np
import pandas as pd
import pytest

from xexdf import InputError, XexdfWarning, read_stations
from xexdf.prepare.daily import daily_mean

pytestmark = pytest.mark.filterwarnings("error::xexdf.XexdfWarning")


def at_times(*stamps, heading="time"):
    return f"site;{heading};value\n" + "".join(f"A;{stamp};{number}\n" for number, stamp in enumerate(stamps))


def of_values(*values, heading="value", separator=";"):
    rows = [("site", "date", heading), *(("A", f"2022-01-{day:02}", value) for day, value in enumerate(values, 1))]
    return "\n".join(separator.join(map(str, row)) for row in rows)


def times(stations):
    return stations.indexes["time"].strftime("%m-%d %H:%M").tolist()


@pytest.mark.parametrize(
    "stamp",
    [
        *["2022-01-31T13:00", "2022/1/31 13:00:00", "31/01/2022 13:00", "1/31/2022 1:00 PM", "31.01.22 13:00"],
        *["31-Jan-22 13:00", "January 31st, 2022 1:00 pm", "Mon, 31 Jan 2022 13:00:00 GMT", "31 janv. 2022 13h00"],
        *["2022013113", "202201311300", "20220131T130000Z", "44592.5416667", "44592,5416667", "1643634000"],
        *["1643634000000", "2022-01-31 08:00-05:00", "2022-01-31 18:30 +0530", "2022-01-31 14:00 CET"],
        *["2022-01-31 12:59:59.999", "2022年1月31日 13:00", "2022-01-31 13:00 - 14:00", "31JAN2022 13:00"],
    ],
)
def test_spellings_of_one_moment(read, stamp):
    assert read(at_times(stamp))["time"] == np.datetime64("2022-01-31T13:00")


@pytest.mark.parametrize("clocks", [("12:00", "13:00"), (12, 13), (1200, 1300), (0.5, 0.541667), ("12:00 PM", "1 PM")])
def test_separate_column_of_hours(read, clocks):
    text = at_times(*(f"2022-01-31;{clock}" for clock in clocks), heading="date;hour")
    assert times(read(text)) == ["01-31 12:00", "01-31 13:00"]


def test_day_and_month(read):
    unclear = at_times("01/02/2022", "02/02/2022")
    with pytest.raises(InputError, match=r"line 2.*'01/02/2022'.*dayfirst="):
        read(unclear)
    assert times(read(unclear, dayfirst=True))[0] == "02-01 00:00"
    assert times(read(unclear, dayfirst=False))[0] == "01-02 00:00"
    assert times(read(at_times("01/02/2022", "13/02/2022")))[0] == "02-01 00:00"


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (["13/01/2022", "01/14/2022"], "line 3.*is not a date"),
        (["2022-01-31", "2022-02-30"], "'2022-02-30' is not a date"),
        (["2022-01-31 01:00", "9999-12-31 00:00"], "line 3.*outside the years"),
        (["31/01/2022", "31/12/9999"], "outside the years"),
        ([f"22-01-{day:02}" for day in range(1, 20)], "two-digit year"),
    ],
)
def test_impossible_dates(read, stamps, message):
    with pytest.raises(InputError, match=message):
        read(at_times(*stamps))


def test_stray_year_allocates_no_calendar(read):
    with pytest.warns(XexdfWarning, match="mistyped"):
        assert read(at_times("2022-01-31 01:00", "2022-01-31 02:00", "2122-01-31 03:00")).shape == (1, 3)


def test_hour_ending_stamps(read):
    ending = ["01-31 22:00", "01-31 23:00"]
    assert times(read(at_times("2022-01-31 23:00", "2022-01-31 24:00"))) == ending
    assert times(read(at_times("2022-01-31 23:00", "2022-02-01 00:00", heading="End time"))) == ending
    assert times(read(at_times("2022-01-31 23:00", "2022-02-01 00:00"), stamp="end")) == ending
    assert times(read(at_times("2022-01-31 00:15", "2022-01-31 00:30"), stamp="end"))[0] == "01-31 00:00"
    assert times(read(at_times("2022-01-30", "2022-01-31"), stamp="end"))[0] == "01-30 00:00"


def test_time_zones(read):
    noon = "2022-07-01 12:00"
    assert times(read(at_times(noon), timezone="Europe/Rome")) == ["07-01 10:00"]
    assert times(read(at_times(noon), timezone="UTC-5")) == ["07-01 17:00"]
    assert times(read(at_times(noon, heading="Time (UTC+1)"))) == ["07-01 11:00"]
    assert times(read(at_times(f"{noon};Asia/Tokyo", heading="time;timezone"))) == ["07-01 03:00"]
    assert times(read(at_times(f"{noon}Z"), timezone="Europe/Rome")) == ["07-01 12:00"]
    with pytest.warns(XexdfWarning, match="timezone="):
        read(at_times(noon, heading="local time"))


def test_daily_values_keep_their_date_in_any_zone(read):
    days = ["07-01 00:00", "07-02 00:00"]
    assert times(read(at_times("2022-07-01", "2022-07-02"), timezone="Europe/Rome")) == days
    assert times(read(at_times("2022-07-01T00:00+02:00", "2022-07-02T00:00+02:00"))) == days
    assert times(read_stations(pd.Series(1, pd.date_range("2022-07-01", periods=2, tz="Asia/Tokyo")))) == days


def test_local_midnights_written_in_utc(read):
    text = at_times(*(f"2022-01-1{day}T15:00Z" for day in range(3)))
    with pytest.raises(InputError, match=r"late in the UTC day.*timezone="):
        read(text)
    assert times(read(text, timezone="Asia/Tokyo"))[0] == "01-11 00:00"
    assert times(read(text, timezone="UTC"))[0] == "01-10 00:00"
    with pytest.warns(XexdfWarning, match="late in the UTC day"):
        read(text.replace("Z", ""))
    autumn = at_times("2022-10-28T22:00Z", "2022-10-29T22:00Z", "2022-10-30T23:00Z", "2022-10-31T23:00Z")
    assert times(read(autumn)) == ["10-29 00:00", "10-30 00:00", "10-31 00:00", "11-01 00:00"]


def test_clock_changes(read):
    autumn = at_times(*(f"2022-10-30 0{hour}:00" for hour in (1, 2, 2, 3)))
    stations = read(autumn, timezone="Europe/Rome")
    assert times(stations) == ["10-29 23:00", "10-30 00:00", "10-30 01:00", "10-30 02:00"]
    assert stations.values.tolist() == [[0, 1, 2, 3]]
    with pytest.warns(XexdfWarning, match="clocks skip"):
        assert read(at_times("2022-03-27 01:00", "2022-03-27 02:00"), timezone="Europe/Rome").count() == 1


def test_hourly_and_daily_stations_together():
    hourly = pd.DataFrame({"site": "H", "time": pd.date_range("2022-07-01 02:00", periods=72, freq="h"), "pm25": 1.0})
    daily = pd.DataFrame({"site": "D", "time": pd.date_range("2022-07-01", periods=3), "pm25": [4.0, 5.0, 6.0]})
    stations = read_stations(pd.concat([hourly, daily]), timezone="Europe/Rome")
    assert daily_mean(stations).values.tolist() == [[1, 1, 1], [4, 5, 6]]


def test_a_mark_that_could_be_either(read):
    unclear = of_values('"1,234"', 5, separator=",")
    with pytest.raises(InputError, match=r"'1,234'.*decimal="):
        read(unclear)
    assert (read(unclear, decimal=".")[0, 0], read(unclear, decimal=",")[0, 0]) == (1234, 1.234)
    assert read(of_values("1,234", "5,678"))[0, 0] == 1.234
    assert read(of_values("1.234", "5"))[0, 0] == 1.234
    assert read(of_values("1.234", "5,5"))[0, 0] == 1234
    assert read(of_values("1.234;0,5", "5;0,5", heading="value;wind"))[0, 0] == 1234
    with pytest.raises(InputError, match="decimal="):
        read(of_values("1.234;0,5", "5.678;0,5", heading="value;wind"))


def test_missing_values(read):
    assert read(of_values(1, "", "NA", "n/a", "-", "No data", "NaN")).count() == 1
    for cell in (-999, -9999.0, "inf", "#DIV/0!", "Calib"):
        with pytest.warns(XexdfWarning, match="taken as missing"):
            assert read(of_values(1, cell)).count() == 1
    assert read(of_values(9999, 985, "E7"), missing=[985, "E7"]).sum() == 9999
    with pytest.warns(XexdfWarning, match="detection limit"):
        assert read(of_values("<5")) == 2.5


def test_totals_are_left_out(read):
    with pytest.warns(XexdfWarning, match="no date"):
        assert read(of_values(1, 2) + "\nTotal;;3").values.tolist() == [[1, 2]]


@pytest.mark.parametrize(("rule", "expected"), [("keep", -2), ("zero", 0), ("missing", np.nan)])
def test_negative_readings(read, rule, expected):
    np.testing.assert_array_equal(read(of_values(3, -2, "−2", "(2)"), negative=rule), [[3, *[expected] * 3]])


def test_repeated_readings(read):
    text = of_values(1) + "\nA;2022-01-01;5\nA;2022-01-01;3\nA;2022-01-01;"
    with pytest.warns(XexdfWarning, match="'A' at 2022-01-01.*averaged"):
        assert read(text) == 3
    assert [read(text, repeats=rule).item() for rule in ("mean", "first", "last", "max")] == [3, 1, 3, 5]
    with pytest.raises(InputError, match="several different readings"):
        read(text, repeats="error")
    assert read(of_values(1) + "\nA;2022-01-01;1", repeats="error") == 1


def test_units(read):
    assert read(of_values(2e-8), units="kg m-3").item() == pytest.approx(20)
    assert read(of_values(0.02, heading="pm25 [mg/m3]")).item() == 20
    assert read(of_values(2), units="mm/day").units == "mm day-1"
    with pytest.warns(XexdfWarning, match="as the file states"):
        assert read(of_values(0.02, heading="pm25 (mg/m3)"), units="ug m-3").item() == 20
    with pytest.raises(InputError, match="molar mass"):
        read(of_values(20, heading="no2 (ppb)"), units="ug m-3")
    with pytest.raises(InputError, match="molar mass"):
        read(of_values("20;ppb", "40;ug/m3", heading="no2;unit"))


def test_unit_that_contradicts_the_values(read):
    text = of_values(20, heading="pm25 (kg/m3)")
    with pytest.raises(InputError, match=r"contradict.*units="):
        read(text)
    assert read(text, units="ug m-3") == 20


@pytest.mark.parametrize(
    "option",
    [{"stamp": "middle"}, {"timezone": "Mars"}, {"encoding": "runes"}, {"columns": {"colour": "x"}}, {"variable": 2}],
)
def test_bad_options(read, option):
    with pytest.raises(InputError, match=f"{next(iter(option))}="):
        read(of_values(1), **option)
