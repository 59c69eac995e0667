import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import xexdf
from xexdf.io.tables import to_geodataframe, write_table

GRID, STATIONS = xexdf.synthetic_case(stations=3, days=4)
NAMES = ["=1+1", "+A1", "-A1", "@SUM(A1)", "#N/A", "Città"]
FRAME = pd.DataFrame({"=bias": np.arange(6) - 2.5}, index=pd.Index(NAMES, name="station"))


def test_excel_cells_stay_text(tmp_path):
    write_table(FRAME, tmp_path / "a.XLSX")
    names, numbers = openpyxl.load_workbook(tmp_path / "a.XLSX").active.iter_cols()
    assert [(cell.value, cell.data_type) for cell in names[1:]] == [(name, "s") for name in NAMES]
    assert [(cell.value, cell.data_type) for cell in numbers[:2]] == [("=bias", "s"), (-2.5, "n")]


@pytest.mark.parametrize("dtype", ["str", "object", "category"])
def test_csv_marks_formulas_as_text_and_leaves_numbers(tmp_path, dtype):
    frame = FRAME.reset_index().astype({"station": dtype})
    write_table(frame, tmp_path / "a.csv")
    names, numbers = zip(*csv.reader((tmp_path / "a.csv").read_text("utf-8").splitlines()), strict=True)
    assert names == ("station", "'=1+1", "'+A1", "'-A1", "'@SUM(A1)", "#N/A", "Città")
    assert numbers[:2] == ("'=bias", "-2.5")
    assert list(frame["station"]) == NAMES


def test_csv_quotes_names_that_another_separator_would_split(tmp_path):
    write_table(pd.DataFrame({"station": ["a;=1+1"], "n": [1]}), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().splitlines()[1] == '"a;=1+1",1'


def test_parquet_is_exact(tmp_path):
    write_table(FRAME, tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "a.parquet"), FRAME.reset_index())


@pytest.mark.parametrize(
    ("frame", "name", "message"),
    [
        (FRAME, "a.doc", "format"),
        (pd.DataFrame({"a": ["\x01"]}), "a.xlsx", "control"),
        (pd.DataFrame({"a": np.zeros(2**20)}), "a.xlsx", "too large"),
    ],
)
def test_what_cannot_be_written_is_refused(tmp_path, frame, name, message):
    with pytest.raises(xexdf.InputError, match=message):
        write_table(frame, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_series_become_tidy_points(tmp_path):
    points = to_geodataframe(STATIONS.T.chunk())
    assert points.crs == "EPSG:4326" and points.attrs["units"]["pm25"] == "ug m-3"
    np.testing.assert_array_equal(points["pm25"], STATIONS.values.ravel())
    np.testing.assert_array_equal(points.geometry.x, STATIONS.longitude.values.repeat(4))
    np.testing.assert_array_equal(points.geometry.y, STATIONS.latitude.values.repeat(4))
    write_table(points, tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv")["geometry"][0].startswith("POINT")


def test_without_time_there_is_one_row_for_each_station():
    summary = xr.Dataset({"peak": STATIONS.max("time")}, coords={"time": STATIONS.time})
    points = to_geodataframe(summary.assign_coords(latitude=("station", [51, np.nan, 52])))
    assert list(points["station"]) == list(STATIONS.station.values)
    assert list(points.geometry.isna()) == [False, True, False]
    assert len(to_geodataframe(STATIONS.isel(station=0, time=0))) == 1


@pytest.mark.parametrize(("data", "message"), [(GRID, "station"), (STATIONS.drop_vars("latitude"), "site table")])
def test_points_need_stations_with_positions(data, message):
    with pytest.raises(xexdf.InputError, match=message):
        to_geodataframe(data)
