"""Means land on the day that they cover, whichever end of it their stamps mark."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xexdf.errors import InputError, XexdfWarning
from xexdf.io.grid import open_grid

pytestmark = pytest.mark.filterwarnings("error::xexdf.errors.XexdfWarning")


def make(stamps, edges=None, **attrs):
    coords = {"time": ("time", stamps, attrs), "lat": [35.0], "lon": [139.0]}
    dataset = xr.DataArray(np.arange(len(stamps)).reshape(-1, 1, 1) + 1.0, coords, ("time", "lat", "lon")).to_dataset(
        name="so2"
    )
    if edges is not None:
        dataset["time"].attrs["bounds"] = "edges"
        dataset["time"].encoding["units"] = "minutes since 2017-01-01"
        dataset["edges"] = (("time", "side"), np.column_stack([edges[:-1], edges[1:]]))
    return dataset


def days(grid):
    return open_grid(grid)["time"].dt.day.values.tolist()


@pytest.mark.parametrize("stamp", [0, 0.5, 1], ids=["start", "middle", "end"])
@pytest.mark.parametrize("first", ["2017-08-10", "2017-08-09 15:00", "2017-08-10 08:00"])
def test_a_day_belongs_to_the_date_that_holds_most_of_it(first, stamp, tmp_path):
    edges = pd.date_range(first, periods=4)
    make(edges[:-1] + pd.Timedelta(days=stamp), edges).to_netcdf(path := tmp_path / "a.nc")
    for grid in (path, xr.open_mfdataset([path]), xr.open_dataset(path)["so2"]):
        assert days(grid) == [10, 11, 12]
    assert days(xr.open_dataset(path)["so2"][1]) == days(xr.open_dataset(path).isel(time=1)) == [11]


def test_bounds_that_cannot_be_found_again(tmp_path):
    edges = pd.date_range("2017-08-10", periods=5)
    for part in (0, 1):
        make(edges[1:], edges).isel(time=slice(2 * part, 2 * part + 2)).to_netcdf(tmp_path / f"{part}.nc")
    for array in (make(edges[1:], edges)["so2"], xr.open_mfdataset(f"{tmp_path}/*.nc")["so2"]):
        with pytest.warns(XexdfWarning, match="lost its bounds"):
            open_grid(array)
    assert days(make(edges[1:] - pd.Timedelta("12h"), edges)["so2"]) == [10, 11, 12, 13]


def test_totals_since_one_start_keep_their_stamps():
    dataset = make(pd.date_range("2017-08-11", periods=3), pd.date_range("2017-08-10", periods=4))
    dataset["edges"][:, 0] = dataset["edges"][0, 0]
    assert days(dataset) == [11, 12, 13]


@pytest.mark.parametrize("attrs", [{"long_name": "End of the averaging interval"}, {"comment": "UTC, hour ending"}])
def test_an_axis_that_says_it_marks_the_end(attrs):
    with pytest.warns(XexdfWarning, match="moved back by 3 hours"):
        grid = open_grid(make(pd.date_range("2017-08-10", periods=3, freq="3h"), **attrs))
    assert open_grid(grid)["time"][0] == pd.Timestamp("2017-08-09 21:00")


@pytest.mark.parametrize("text", ["time at middle of period", "see the bounds for the start and end of period"])
def test_an_axis_that_says_otherwise(text):
    assert days(make(pd.date_range("2017-08-10", periods=2), comment=text)) == [10, 11]


def test_instants_stay_and_a_lone_end_is_refused():
    dataset = make(pd.date_range("2017-08-10", periods=2), long_name="time at end of period")
    with pytest.raises(InputError, match="whose length"):
        open_grid(dataset.isel(time=[0]))
    dataset["so2"].attrs["cell_methods"] = "time: point"
    assert days(dataset) == [10, 11]


def test_means_over_several_days_get_a_warning():
    edges = pd.date_range("2017-08-01", periods=3, freq="5D")
    with pytest.warns(XexdfWarning, match="covers 5 days"):
        assert days(make(edges[:-1], edges)) == [1, 6]
    assert days(make(edges[:1], edges[:2])) == [1]
