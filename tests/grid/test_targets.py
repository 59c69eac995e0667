import dask
import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

from xexdf.errors import InputError
from xexdf.grid import targets
from xexdf.grid.standard import standardise_grid
from xexdf.grid.targets import positions, static_on_targets, target_background
from xexdf.prepare.collocate import collocate
from xexdf.prepare.daily import daily_background

METHODS = ["nearest", "bilinear", "idw"]


def refuse(*args, **kwargs):
    raise AssertionError("computed")


def make_grid(lon=(-1.0, 0.0, 1.0, 2.0), lat=(50.0, 51.0, 52.0), days=3):
    coords = {"time": pd.date_range("2024-01-01", periods=days), "latitude": list(lat), "longitude": list(lon)}
    values = np.random.default_rng(0).uniform(5, 30, (days, len(lat), len(lon)))
    return xr.DataArray(values, coords, name="pm2p5", attrs={"units": "ug m-3"})


def lazy_target(grid, **options):
    with dask.config.set(scheduler=refuse):
        return target_background(daily_background(grid), **options)


def british_grid():
    coords = {"y": np.arange(300e3, 100e3, -40e3), "x": np.arange(400e3, 900e3, 60e3)}
    return xr.Dataset(coords={**coords, "spatial_ref": ((), 0, pyproj.CRS(27700).to_cf())})


def shapes(*geometries, crs=4326):
    return geopandas.GeoDataFrame(geometry=list(geometries), crs=4326).to_crs(crs)


def test_finer_cells_tile_the_native_ones():
    grid = make_grid()
    np.testing.assert_array_equal(lazy_target(grid), grid)
    fine = lazy_target(grid, resolution=0.25)
    np.testing.assert_array_equal(fine, grid.values.repeat(4, 1).repeat(4, 2))
    assert fine["longitude"].values[[0, -1]].tolist() == [-1.375, 2.375]
    assert fine.name == "pm2p5" and fine.attrs["units"] == "ug m-3" and "spatial_ref" in fine.coords


@pytest.mark.parametrize("resolution", [0.07, 0.3, 0.7, 2.5])
def test_a_resolution_that_does_not_divide_the_extent_is_kept(resolution):
    fine = lazy_target(make_grid(), resolution=resolution)
    np.testing.assert_allclose(np.diff(fine["longitude"]), resolution)
    assert fine.notnull().all() and abs(fine.sizes["longitude"] * resolution - 4) <= resolution / 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("options", [{"resolution": 0.4}, {"like": british_grid()}])
def test_a_target_on_a_station_gets_its_background(method, options):
    grid = make_grid()
    target = lazy_target(grid, method=method, **options).compute()
    lon, lat = (each.ravel() for each in positions(target))
    inside = (np.abs(lon - 0.5) <= 2) & (np.abs(lat - 51) <= 1.5)
    values = target.values.reshape(3, -1).T
    stations = xr.DataArray(values[inside], dims=("station", "time"), attrs=grid.attrs).assign_coords(
        time=grid["time"], longitude=("station", lon[inside]), latitude=("station", lat[inside])
    )
    np.testing.assert_array_equal(collocate(grid, stations, method=method)["background"], values[inside])
    assert np.isnan(values[~inside]).all() and inside.all() == ("resolution" in options)


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_cell_is_nan_there_and_nowhere_else(method):
    grid = make_grid()
    grid[:, 1, 1] = np.nan
    fine = lazy_target(grid, resolution=0.2, method=method)
    np.testing.assert_array_equal(fine.isnull(), grid.isnull().values.repeat(5, 1).repeat(5, 2))


def test_tiles_do_not_change_the_numbers(monkeypatch):
    grid, options = make_grid(), {"resolution": 0.2, "method": "idw", "mask": shapes(shapely.Point(0, 51).buffer(1))}
    whole = lazy_target(grid, **options)
    monkeypatch.setattr(targets, "TILE_BYTES", 2000)
    monkeypatch.setattr("xexdf.grid.tiles.TILE_BYTES", 50)
    tiled = lazy_target(grid.chunk(time=1), **options)
    assert tiled.data.npartitions > 10
    xr.testing.assert_identical(tiled.compute(), whole.compute())


def test_chunks_stay_bounded():
    fine = lazy_target(make_grid(days=365), resolution=0.01)
    assert fine.data.numblocks[0] == 1 and np.prod(fine.data.chunksize) * 8 <= 32 * 2**20 < fine.nbytes


@pytest.mark.parametrize("crs", [4326, 3857, 27700])
def test_mask_crops_and_blanks(crs):
    triangle = shapely.Polygon([(-0.52, 50.01), (1.53, 50.01), (-0.52, 52.06)])
    fine = lazy_target(make_grid(), resolution=0.1)
    inside = xr.DataArray(shapely.contains_xy(triangle, *positions(fine)), dims=fine.dims[1:])
    masked = lazy_target(make_grid(), resolution=0.1, mask=shapes(triangle.segmentize(0.05), crs=crs))
    xr.testing.assert_equal(masked, fine.where(inside, drop=True))


def test_a_small_polygon_keeps_the_cells_it_touches():
    grid = make_grid()
    one = lazy_target(grid, mask=shapes(shapely.box(0.2, 51.2, 0.5, 51.3)).geometry)
    np.testing.assert_array_equal(one, grid[:, 1:2, 1:2])
    assert one["longitude"].attrs["resolution"] == one["latitude"].attrs["resolution"] == 1
    np.testing.assert_array_equal(lazy_target(grid, mask=shapes(shapely.box(0.4, 51.2, 0.6, 51.3))), grid[:, 1:2, 1:3])


def test_a_mask_makes_a_very_fine_resolution_affordable():
    fine = lazy_target(make_grid(), resolution=1e-4, mask=shapes(shapely.box(0, 51, 0.01, 51.01)))
    assert fine.shape == (3, 100, 100)


def test_finer_across_the_date_line():
    grid = make_grid(lon=(179.5, 180.5))
    fine = lazy_target(grid, resolution=0.5)
    assert fine["longitude"].values.tolist() == [-179.75, -179.25, 179.25, 179.75]
    np.testing.assert_array_equal(fine[:, 0], grid[:, 0, [1, 1, 0, 0]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resolution": 1e-5}, "XEXDF_MAX_MEMORY_GIB"),
        ({"resolution": 1e-300}, "XEXDF_MAX_MEMORY_GIB"),
        ({"resolution": 1000}, "own units"),
        ({"resolution": -1}, "positive"),
        ({"resolution": "1km"}, "positive"),
        ({"resolution": 1, "like": british_grid()}, "not both"),
        ({"like": make_grid(lon=(40.0, 41.0))}, "does not overlap"),
        ({"mask": shapes(shapely.box(40, 40, 41, 41))}, "does not overlap"),
        ({"mask": geopandas.GeoSeries([shapely.box(0, 50, 1, 51)])}, "no CRS"),
        ({"mask": shapes()}, "no shape"),
        ({"mask": "london.shp"}, "read_file"),
        ({"method": "cubic"}, "bilinear"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        lazy_target(make_grid(), **options)


def test_static_field_from_another_grid():
    lon, lat = np.arange(-3, 1.01, 0.25), np.arange(54, 48, -0.25)
    field = xr.DataArray((100 * lon + lat[:, None])[None], {"band": [1], "lat": lat, "lon": lon}, name="altitude")
    field, target = standardise_grid(field)["altitude"], lazy_target(make_grid(), like=british_grid())
    with dask.config.set(scheduler=refuse):
        sampled = static_on_targets(field, target, method="bilinear")
    east, north = positions(target)
    assert sampled.dims == ("y", "x") and sampled.chunks == target.chunks[1:]
    np.testing.assert_allclose(sampled.values[east < 1], (100 * east + north)[east < 1])
    assert np.isnan(sampled.values[east > 1.125]).all()

    points = xr.DataArray([0, 0], dims="station").assign_coords(
        longitude=("station", [0.5, 9]), latitude=("station", [51, 51])
    )
    np.testing.assert_array_equal(static_on_targets(field, points), [101, np.nan])
    with pytest.raises(InputError, match="vary in time"):
        static_on_targets(daily_background(make_grid()), target)


def test_finer_cells_tile_the_extent():
    coords = {"time": [np.datetime64("2024-01-01")], "latitude": [51.0], "longitude": [0.0, 1.0]}
    daily = daily_background(xr.DataArray([[[10.0, 20.0]]], coords))
    fine = target_background(daily, resolution=0.5, method="bilinear")
    np.testing.assert_allclose(fine.values[0, 0], [10, 12.5, 17.5, 20])
