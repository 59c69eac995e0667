"""Each reading lands on the hour or the day that it covers."""

import numpy as np
import pandas as pd
import pytest

from xexdf import InputError, XexdfWarning, read_stations

pytestmark = pytest.mark.filterwarnings("error::xexdf.XexdfWarning")


def table(stamps, **columns):
    return pd.DataFrame({"site": "A", "time": stamps, "no2": np.arange(len(stamps), dtype=float), **columns})


def starts(stations):
    return stations.dropna("time").indexes["time"].strftime("%m-%d %H:%M").tolist()


def test_whole_days_that_begin_one_step_after_midnight():
    halves = table(pd.date_range("2019-05-21 00:30", periods=48, freq="30min"))
    with pytest.warns(XexdfWarning, match="interval's end.*stamp="):
        assert starts(read_stations(halves[::-1]))[0] == "05-21 00:00"
    assert starts(read_stations(halves, stamp="start"))[0] == "05-21 00:30"
    assert starts(read_stations(halves[:-1]))[0] == "05-21 00:30"
    with pytest.warns(XexdfWarning, match="interval's start.*stamp="):
        read_stations(table(pd.date_range("2019-05-01 01:00", periods=30, freq="h")))
    utc_day = table(pd.date_range("2019-01-21 01:00", periods=24, freq="h", tz="Europe/Paris"))
    with pytest.warns(XexdfWarning, match="interval's start.*stamp="):
        assert starts(read_stations(utc_day))[0] == "01-21 00:00"


def test_2359_closes_the_day():
    assert (
        starts(read_stations(table(["2019-05-21 22:00", "2019-05-21 23:00", "2019-05-21 23:59"])))[-1] == "05-21 23:00"
    )


@pytest.mark.parametrize(
    ("day", "hours", "first"),
    [("03-10", "1245", 5), ("03-10", "1345", 5), ("11-03", "1223", 4), ("11-03", "1123", 4)],
    ids=["spring, old clock", "spring, new clock", "autumn, old clock", "autumn, new clock"],
)
def test_hour_ending_stamps_across_a_change_of_the_clocks(day, hours, first):
    stamps = [f"2019-{day} 0{hour}:00" for hour in hours]
    stations = read_stations(table(stamps), timezone="America/New_York", stamp="end")
    assert starts(stations) == [f"{day} {hour:02}:00" for hour in range(first, first + 4)]
    assert stations.values.tolist() == [[0, 1, 2, 3]]


@pytest.mark.parametrize("hours", ["012", "1021"])
def test_a_repeated_hour_that_cannot_be_placed(hours):
    with pytest.warns(XexdfWarning, match="once or out of order"):
        read_stations(table([f"2019-11-03 0{hour}:00" for hour in hours]), timezone="America/New_York")


@pytest.mark.parametrize("heading", ["Date (LT)", "Time LST", "Local standard time"])
def test_headings_that_say_local(heading):
    with pytest.warns(XexdfWarning, match="timezone="):
        read_stations(table(["2019-05-21 10:00"]).rename(columns={"time": heading}))


def test_an_offset_column_describes_the_local_column():
    frame = table(["2019-05-21 10:00"], local_time="2019-05-21 19:00", utc_offset="+09:00")
    assert starts(read_stations(frame)) == ["05-21 10:00"]
    assert starts(read_stations(frame.drop(columns="local_time"))) == ["05-21 01:00"]


def test_daily_values_keep_their_local_date_at_any_hour():
    mornings = table(pd.date_range("2019-05-21 09:00", periods=3))
    assert starts(read_stations(mornings, timezone="Australia/Sydney"))[0] == "05-21 00:00"
    assert starts(read_stations(mornings, timezone="Australia/Sydney", stamp="end"))[0] == "05-20 00:00"


@pytest.mark.parametrize("zone", ["Asia/Kathmandu", "America/Lima"])
def test_openaq_days_end_at_local_midnight(zone, listed):
    days = pd.date_range("2019-05-22", periods=3, tz=zone)
    hours = pd.date_range("2019-05-22 01:00", periods=30, freq="h", tz="UTC").tz_convert(zone)
    local = days.append(hours)
    frame = pd.DataFrame({"location": ["Filter"] * 3 + ["Monitor"] * 30, "parameter": "pm25", "value": range(33)})
    frame["utc"], frame["local"] = ([each.isoformat() for each in times] for times in (local.tz_convert("UTC"), local))
    for part in (frame, frame[:3]):
        assert listed(read_stations(part))["Filter"] == {"2019-05-21": 0, "2019-05-22": 1, "2019-05-23": 2}
    assert listed(read_stations(frame))["Monitor"]["2019-05-22"] == 3


def test_samples_with_an_end(listed):
    start = pd.to_datetime(["2019-05-20 22:00", "2019-05-21 22:00", "2019-05-22 22:00"])
    frame = table(start, end=start + pd.to_timedelta([1, 1, 14], "D"))
    with pytest.warns(XexdfWarning, match="longer than a day"):
        assert listed(read_stations(frame)) == {"A": {"2019-05-21": 0, "2019-05-22": 1}}
    for fortnight in (frame[2:], table(["2019-05-20"], averaging_period="2 weeks")):
        with pytest.raises(InputError, match="samples last 14 days"):
            read_stations(fortnight)


def test_monthly_stamps_without_an_end():
    with pytest.warns(XexdfWarning, match="weekly or monthly means"):
        read_stations(table(pd.date_range("2019-01-01", periods=4, freq="MS")))


def test_the_day_on_which_a_site_closed_ends_no_sample():
    assert read_stations(table(pd.date_range("2019-05-20", periods=3), end_date="2021-01-01")).count() == 3


def test_a_days_hours_or_its_daily_value_but_never_both():
    days = table(pd.date_range("2019-05-20", periods=3)).assign(no2=50.0)
    hours = table(pd.date_range("2019-05-21 20:00", periods=28, freq="h")).assign(no2=7.0)
    with pytest.warns(XexdfWarning, match="both a daily value and hours"):
        stations = read_stations([days, hours])
    assert stations.dropna("time").values.tolist() == [[50, 50, *[7] * 24]]


@pytest.mark.parametrize("order", ["by station", "by time", "newest first", "shuffled"])
@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_one_long_sample_is_found_among_hours_in_any_order(order, spelling, dtype):
    begin = pd.date_range("2019-05-31 12:00", periods=30, freq="h").repeat(2)
    end = begin + pd.to_timedelta(np.where(np.arange(60) == 41, 72, 1), "h")
    rows = table(begin.strftime(spelling), site=["A", "B"] * 30, end=end.strftime(spelling))
    rows.loc[30, "end"] = None
    orders = {"by station": rows.sort_values("site", kind="stable"), "by time": rows, "newest first": rows[::-1]}
    rows = orders.get(order, rows.sample(frac=1, random_state=0)).astype({"time": dtype, "end": dtype})
    with pytest.warns(XexdfWarning, match="longer than a day"):
        stations = read_stations(rows)
    assert sorted(stations.to_series().dropna()) == [value for value in range(60) if value != 41]


@pytest.mark.parametrize("heading", ["{:02}:00", "H{:02}"])
def test_a_last_column_of_hours_at_midnight_ends_the_day(heading):
    hours = {heading.format(hour % 24): [float(hour)] for hour in range(1, 25)}
    stations = read_stations(pd.DataFrame({"site": "A", "date": "2019-05-21", **hours}), "no2")
    assert starts(stations)[0] == "05-21 00:00"
    assert stations.values.tolist() == [list(range(1, 25))]


@pytest.mark.parametrize("last", ["59", "59:59"])
def test_ends_in_the_last_minute_close_their_hour(last):
    rows = table([f"2019-05-21 {hour:02}:{last}" for hour in range(3)]).rename(columns={"time": "end time"})
    assert starts(read_stations(rows)) == ["05-21 00:00", "05-21 01:00", "05-21 02:00"]


@pytest.mark.parametrize("top", ["site,time (IST)", "site,datetime (AEST)", "All times are in UTC+8\nsite,time"])
def test_a_zone_that_is_named_but_not_applied(read, top):
    rows = ",no2\nA,2019-05-21 08:00,1\nA,2019-05-21 09:00,2\n"
    with pytest.warns(XexdfWarning, match="speaks of .*timezone="):
        read(top + rows)
    assert starts(read(top + rows, timezone="UTC+8"))[0] == "05-21 00:00"
    assert starts(read("WEST END. Printed 2020-01-01 10:00 CET\nsite,time" + rows))[0] == "05-21 08:00"


def test_weekly_readings_on_a_different_day_at_each_station():
    dates = pd.date_range("2019-05-01", periods=30)
    with pytest.warns(XexdfWarning, match="a week or more apart"):
        read_stations(table([*dates[::7], *dates[2::7]], site=["A"] * 5 + ["B"] * 4))


@pytest.mark.parametrize("answers", [[0, 1, 0], [False, True, False]])
def test_a_column_that_says_which_readings_are_invalid(answers):
    rows = table(pd.date_range("2019-05-21", periods=3), invalid=answers)
    for columns in (None, {"flag": "invalid"}):
        assert starts(read_stations(rows, columns=columns)) == ["05-21 00:00", "05-23 00:00"]


def test_a_range_in_one_cell_gives_the_length_of_a_sample():
    spans = [(13, 14), (14, 17), (17, 18)]
    rows = table([f"{first}.05.2019 00:00 - {last}.05.2019 00:00" for first, last in spans])
    with pytest.warns(XexdfWarning, match="longer than a day"):
        assert starts(read_stations(rows)) == ["05-13 00:00", "05-17 00:00"]
