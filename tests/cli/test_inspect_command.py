from pathlib import Path

import pandas as pd
import pytest

import xexdf


def report(result):
    """The lines of a report, by subject."""
    found = {}
    for line in result.stdout.splitlines():
        if line.startswith("  "):
            subject, _, text = line.partition(":")
            found.setdefault(subject.strip(), []).append(text.strip())
    return found


def test_station_file(run):
    Path("hours.csv").write_text(
        "site,time,no2 (mg/m3),flag\nb,2021-07-01 23:00,0.02,ok\nb,2021-07-01 24:00,0.03,ok\n"
        "c,2021-07-01 23:00,-999,ok\nc,2021-07-01 24:00,0.9,invalid\n"
    )
    found = report(run("inspect hours.csv --timezone Europe/Rome --sites sites.csv"))
    assert found["Layout"][0].startswith("long")
    assert {"station = 'site'", "time = 'time'", "value = 'no2 (mg/m3)'"} <= set(found["Columns"][0].split(", "))
    assert (found["Zone"], found["Stamps"]) == (
        ["Europe/Rome (as asked)"],
        ["end of each interval (days run to 24:00)"],
    )
    assert (found["Units"], found["Stations"], found["Details"]) == (["ug m-3"], ["2: 'b', 'c'"], ["altitude"])
    assert found["Period"] == ["2021-07-01 20:00 to 2021-07-01 21:00 UTC, 2 steps, usually 1 h apart"]
    assert found["Values"] == ["20 to 30, median 25; 2 values, 50.0% missing"]
    assert found["Dropped"] == ["1 codes for a gap or a fault (-999.0)", "1 rows flagged 'invalid'"]


def test_each_variable_in_turn(run):
    Path("two.csv").write_text("date,pm10,no2\n2021-07-01,8,30\n")
    assert [text[:2] for text in report(run("inspect two.csv"))["Values"]] == ["8 ", "30"]
    assert report(run("inspect two.csv -v no2"))["Kind"] == ["station readings of no2"]


def test_a_refusal_follows_what_was_understood_and_stops_no_other_file(run):
    Path("mixed.csv").write_text("site,date,kind,value\nA,2021-07-01,x,1\nA,2021-07-01,y,9\n")
    found = report(run("inspect mixed.csv sites.csv", code=1))
    assert "station = 'site'" in found["Columns"][0]
    assert "--columns parameter='kind'" in found["Refused"][0]
    assert (found["Kind"], found["Altitude"]) == (["a site table"], ["5 to 120, median 45; 6 values"])


def test_grids(run, case):
    found = report(run("inspect 'cams_*.nc'"))
    values = case[0]["pm2p5"].values
    assert (found["Kind"], found["Layout"][0][:11]) == (["a grid"], "3 x 4 cells")
    assert found["Variable"][0].startswith(f"pm2p5 in ug m-3: {values.min():.6g} to {values.max():.6g}")


def test_a_grid_of_several_members(run, case):
    case[0].expand_dims(number=[4, 5]).to_netcdf("members.nc")
    assert "--grid-member" in report(run("inspect members.nc", 1))["Refused"][0]
    assert report(run("inspect members.nc --grid-member 5"))["Kind"] == ["a grid"]


@pytest.mark.parametrize(
    ("name", "kind", "variable"),
    [
        ("synthetic_fit_v1_exdf.nc", "a saved fit", "observed"),
        ("synthetic_cube_v1.nc", "a result of xexdf", "threshold"),
    ],
)
def test_our_own_files(run, name, kind, variable):
    found = report(run(f"inspect '{Path(__file__).parents[1] / 'data' / name}'"))
    assert (found["Kind"], found["Variable"][0].split()[0]) == ([kind], variable)
    assert found["Period"][0].startswith("2022-01-01 to 2022-03-01")


def test_exported_stations_go_by_their_names(run):
    rows = pd.DataFrame({"site": ["Kew", "Bow"], "date": "2022-01-13", "lon": [0, 1], "lat": 51, "no2": [3.0, 4.0]})
    xexdf.read_stations(rows).exdf.to_netcdf("named.nc")
    assert report(run("inspect named.nc"))["Stations"] == ["2: 'Kew', 'Bow'"]


def test_damaged_and_absent_files(run):
    Path("cut.nc").write_bytes(Path("cams_1.nc").read_bytes()[:3000])
    refused = report(run("inspect cut.nc absent.csv", code=1))["Refused"]
    assert ("cut.nc" in refused[0], "No file or folder matches" in refused[1]) == (True, True)


@pytest.mark.parametrize(
    ("path", "unused"), [("cams_1.nc", ["--units", "--decimal"]), ("sites.csv", ["--units"]), ("readings.csv", [])]
)
def test_options_that_no_file_takes_are_named(run, path, unused):
    said = run(f"inspect {path} --units ug/m3 --decimal .").stderr
    assert [line.split()[1] for line in said.splitlines()] == unused
