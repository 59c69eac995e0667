"""Masks and rasters that cross 180 degrees, or whose longitudes are written a full turn from the grid's."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr

from xexdf.grid.targets import target_background
from xexdf.io.geotiff import write_geotiff
from xexdf.prepare.daily import daily_background

PACIFIC = "+proj=aeqd +lon_0=179 +lat_0=-16"


def make_daily(longitudes, latitudes=(-20.0, -16.0, -12.0)):
    """Each cell holds its longitude in 0..360, plus 1."""
    coords = {"time": pd.date_range("2023-05-01", periods=2), "latitude": list(latitudes), "longitude": longitudes}
    values = np.zeros((2, len(latitudes), 1)) + longitudes % 360 + 1
    return daily_background(xr.DataArray(values, coords, name="pm10", attrs={"units": "ug m-3"}))


def masked(daily, *shapes, crs=4326, **options):
    return target_background(daily, mask=geopandas.GeoSeries(list(shapes), crs=crs), **options)[0].compute()


@pytest.mark.parametrize("longitudes", [np.arange(0, 360, 2.0), np.arange(150, 211, 2.0)], ids=["global", "regional"])
@pytest.mark.parametrize(
    ("shapes", "crs", "expected"),
    [
        ([shapely.box(-4e5, -1e5, 4e5, 1e5)], PACIFIC, [176, 178, 180, 182]),
        ([shapely.LineString([(-1.5e5, 0), (1.5e5, 0)])], PACIFIC, [178, 180]),
        ([shapely.box(177, -17, 183, -15)], 4326, [178, 180, 182]),
        ([shapely.box(-183, -17, -177, -15)], 4326, [178, 180, 182]),
        ([shapely.box(177, -17, 180, -15), shapely.box(-180, -17, -177, -15)], 4326, [178, 180, 182]),
        ([shapely.box(195, -17, 199, -15)], 4326, [196, 198]),
        ([shapely.box(175, -17, 179.5, -15)], 4326, [176, 178]),
        ([shapely.box(179.2, -16.1, 179.4, -15.9)], 4326, [180]),
    ],
)
def test_a_mask_keeps_its_own_cells_and_no_more(longitudes, shapes, crs, expected):
    result = masked(make_daily(longitudes), *shapes, crs=crs)
    assert sorted(result.values.ravel() - 1) == expected == sorted(result["longitude"].values % 360)


def test_a_hole_across_the_date_line():
    ring = shapely.Point(0, 0).buffer(6e5).difference(shapely.Point(0, 0).buffer(2e5))
    row = masked(make_daily(np.arange(0, 360, 2.0)), ring, crs=PACIFIC).sel(latitude=-16)
    assert sorted(row.dropna("longitude").values - 1) == [174, 176, 182, 184]


def test_a_mask_round_the_pole():
    daily = make_daily(np.arange(0, 360, 30.0), latitudes=(-85.0, -75.0, -65.0))
    result = masked(daily, shapely.Point(0, 0).buffer(2.2e6), crs=3031)
    assert result["latitude"].values.tolist() == [-85, -75] and result.count() == 24


def test_far_apart_shapes_on_a_grid_that_stops_short_of_the_date_line():
    result = masked(make_daily(np.arange(-160, 161, 20.0)), shapely.Point(-140, -16), shapely.Point(140, -16))
    assert result["longitude"].values.tolist() == list(range(-140, 141, 20)) and result.count() == 2


@pytest.mark.parametrize("options", [{}, {"resolution": 0.5}])
def test_a_raster_across_the_date_line_is_one_piece(options, tmp_path):
    result = masked(make_daily(np.arange(0, 360, 2.0)), shapely.box(175, -18, 187, -14), **options)
    write_geotiff(result.chunk(longitude=2), tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as raster:
        assert (raster.bounds.left, raster.bounds.right) == (175, 187)
        assert np.ravel(list(raster.sample([(176.1, -16.1), (185.9, -16.1)]))).tolist() == [177, 187]
