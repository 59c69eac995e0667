"""What CDO, NCO, GDAL, Zarr and plain xarray make of the results."""

import shutil
import subprocess

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import xexdf
from xexdf.io.tables import to_table
from xexdf.predict import blocks


def tool(*words):
    """Run a program, and return its warnings."""
    if shutil.which(words[0]) is None:
        pytest.skip(f"{words[0]} is not installed")
    result = subprocess.run(words, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stderr


@pytest.fixture(scope="module")
def cube(small_case, small_fits):
    """With a count along time and one over space as coordinates."""
    days = slice("2022-01-20", "2022-03-05")
    cube = small_case[0].exdf.predict(small_fits("downscaler"), [20, 30], [0.9], draws=10, time=days).compute()
    counts = {"stations_used": ("time", np.arange(45) % 8), "valid_days": cube["value_mean"].count("time").drop_attrs()}
    return cube.assign_coords(counts)


@pytest.fixture(scope="module")
def scores(small_pairs):
    return small_pairs.exdf.cross_validate("background", progress=False)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("time_first", [False, True])
def test_either_order_comes_back_whole(cube, time_first):
    before = cube.copy(deep=True)
    cube.chunk(time=20, longitude=4).exdf.to_netcdf("a.nc", time_first=time_first)
    back = xr.load_dataset("a.nc")
    xr.testing.assert_equal(back.drop_vars("time_bnds").transpose(..., "time", "latitude", "longitude"), cube)
    xr.testing.assert_identical(cube, before)
    assert back["limit_probability"].dims[:2] == (("time", "limit") if time_first else ("limit", "time"))
    assert back.encoding["unlimited_dims"] == ({"time"} if time_first else set())
    assert back["stations_used"].dtype.kind == back["valid_days"].dtype.kind == "i"


def test_cdo_averages_by_month(cube):
    cube.exdf.to_netcdf("a.nc", time_first=True)
    assert tool("cdo", "-s", "monmean", "a.nc", "b.nc") == ""
    result = xr.load_dataset("b.nc")
    assert set(cube.data_vars) <= set(result.data_vars)
    expected = cube["limit_probability"].resample(time="MS").mean().transpose("time", ...)
    np.testing.assert_allclose(result["limit_probability"], expected, rtol=1e-5)
    np.testing.assert_array_equal(result["time_bnds"][1], pd.to_datetime(["2022-02-01", "2022-03-01"]))


def test_cdo_reads_pairs_and_scores(small_pairs, scores):
    for data in (small_pairs, scores):
        data.exdf.to_netcdf("a.nc", time_first=True)
        tool("cdo", "-s", "timmax", "a.nc", "b.nc")
        result = xr.load_dataset("b.nc")
        assert {name for name in data if "time" in data[name].dims} <= set(result.data_vars)
        np.testing.assert_array_equal(result["observed"][0], data["observed"].max("time"))
        np.testing.assert_array_equal(result["longitude"], data["longitude"])


def test_nco_joins_and_averages_records(cube):
    cube.isel(time=slice(30)).exdf.to_netcdf("a.nc", time_first=True)
    cube.isel(time=slice(30, None)).exdf.to_netcdf("b.nc", time_first=True)
    tool("ncrcat", "a.nc", "b.nc", "both.nc")
    tool("ncra", "both.nc", "mean.nc")
    both = xr.load_dataset("both.nc")
    xr.testing.assert_equal(both.drop_vars("time_bnds"), cube.transpose("time", ...))
    np.testing.assert_array_equal(both["time_bnds"][:, 0], cube["time"])
    expected = cube["value_quantile"].mean("time")
    np.testing.assert_allclose(xr.load_dataset("mean.nc")["value_quantile"][0], expected, rtol=1e-5)


def test_daily_values_have_bounds_and_a_method(cube, small_pairs, scores):
    hourly = xr.DataArray(np.ones(96), {"time": pd.date_range("2020-02-27", periods=96, freq="h")}, name="observed")
    cases = [
        (cube, "value_mean", "time: mean"),
        (cube.isel(time=[4]), "limit_probability", "time: mean"),
        (small_pairs.exdf.censor(), "observed_excess", "time: mean"),
        (scores, "value_mean", "time: mean"),
        (hourly.exdf.daily_mean(utc_offset=-12, statistic="sum"), "observed", "time: sum"),
    ]
    for data, name, method in cases:
        data.exdf.to_netcdf("a.nc")
        xr.load_dataset("a.nc", decode_coords="all").exdf.to_netcdf("again.nc")
        for back in map(xr.load_dataset, ("a.nc", "again.nc")):
            assert back[name].cell_methods == method
            expected = data["time"].values[:, None] + np.array([0, 1], "timedelta64[D]")
            np.testing.assert_array_equal(back.coords[back["time"].bounds], expected)


def test_other_periods_are_not_labelled_as_days(cube):
    daily = cube[["value_mean"]].reset_coords(drop=True)
    hourly = daily.assign_coords(time=pd.date_range("2022-01-01", periods=45, freq="h"))
    for data in (daily.resample(time="MS").max(), daily.resample(time="W").max(), daily.max("time"), hourly):
        data["value_mean"].attrs = cube["value_mean"].attrs
        data.exdf.to_netcdf("a.nc")
        back = xr.load_dataset("a.nc")
        assert "time_bnds" not in back.variables and "cell_methods" not in back["value_mean"].attrs


@pytest.mark.parametrize("time_first", [False, True])
def test_bounds_do_not_disturb_what_is_done_with_a_file(cube, small_case, time_first):
    grid, stations = small_case
    stations.exdf.to_netcdf("stations.nc", time_first=time_first)
    back = xr.load_dataset("stations.nc")
    assert "time_bnds" in back.coords and len(to_table(back)) == stations.size
    for series in (back, xexdf.read_stations("stations.nc")):
        np.testing.assert_array_equal(grid.exdf.collocate(series)["observed"], stations)
    cube.exdf.to_netcdf("cube.nc", time_first=time_first)
    xr.load_dataset("cube.nc")[["value_mean", "threshold"]].exdf.to_geotiff("a.tif")
    with rasterio.open("a.tif") as file:
        assert (file.count, file.descriptions[0]) == (46, "value_mean 2022-01-20")


def test_a_lazy_coordinate_is_computed_with_its_data(small_case):
    field, calls = small_case[0]["pm2p5"].chunk(latitude=2), []
    field = field.copy(data=da.map_blocks(lambda block: calls.append(1) or block, field.data, meta=field.data._meta))
    field.assign_coords(valid_days=field.count("time").drop_attrs()).exdf.to_netcdf("a.nc")
    assert len(calls) == 3
    assert (xr.load_dataset("a.nc").coords["valid_days"] == field.sizes["time"]).all()


def test_gdal_places_a_grid_across_the_date_line():
    coords = {"latitude": [60.0, 62.0], "longitude": [-179.0, -177.0, 175.0, 177.0, 179.0]}
    field = xr.DataArray(np.tile([4.0, 5, 1, 2, 3], (2, 1)), coords, name="a").chunk(2)
    field.exdf.to_netcdf("a.nc")
    field.exdf.to_geotiff("a.tif")
    for name in ('NETCDF:"a.nc":a', "a.tif"):
        with rasterio.open(name) as file:
            assert (file.bounds.left, file.bounds.right, file.read(1)[0].tolist()) == (174, 184, [1, 2, 3, 4, 5])


def test_attributes_whose_names_become_alike_are_all_kept(cube):
    attrs = {"автор": "a", "город": "b", "a b": "c", "a_b": "d"}
    cube["threshold"].assign_attrs(attrs).to_dataset().assign_attrs(attrs).exdf.to_netcdf("a.nc")
    back = xr.load_dataset("a.nc")
    for held in (back.attrs, back["threshold"].attrs):
        assert set("abcd") <= set(held.values()) and held["a_b"] == "d"


@pytest.mark.filterwarnings("ignore::UserWarning:zarr", "ignore::FutureWarning:zarr")
def test_every_result_goes_to_zarr(small_case, small_pairs, small_fits, scores, monkeypatch):
    pytest.importorskip("zarr")
    monkeypatch.setattr(blocks, "_MOST_PLACES", 4)
    (grid, stations), fit = small_case, small_fits("downscaler")
    for number, days in enumerate([slice(31), slice(31, 59), slice(59, None)]):
        grid.isel(time=days).to_netcdf(f"{number}.nc")
    uneven = grid.chunk(time=(20, 100, 30), latitude=(1, 4), longitude=(3, 1, 2))
    with xexdf.open_grid("*.nc") as joined:
        results = {
            "files": joined,
            "grid": xexdf.open_grid(uneven),
            "days": uneven["pm2p5"].exdf.daily_mean().to_dataset(),
            "stations": stations.to_dataset(),
            "pairs": small_pairs.exdf.censor(),
            "cube": uneven.exdf.predict(fit, [30], draws=5, resolution=0.15)[["threshold", "limit_probability"]],
            "draws": small_pairs.chunk(station=(3, 5)).exdf.sample(fit, 2),
            "scores": scores,
        }
        monkeypatch.setattr("xexdf.grid.chunks._MOST_BYTES", 0)
        results["large"] = xexdf.open_grid(uneven)
        assert results["large"].chunks == uneven.chunks
        for name, result in results.items():
            result.to_zarr(name)
            xr.testing.assert_equal(xr.load_dataset(name, engine="zarr"), result.compute())
