"""GeoTIFF as a grid."""

import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

from xexdf.errors import InputError
from xexdf.io.geotiff import write_geotiff
from xexdf.io.grid import open_grid
from xexdf.io.grid.raster import split_date

pytestmark = pytest.mark.filterwarnings("error::xexdf.errors.XexdfWarning")
MAP = np.arange(12, dtype="i2").reshape(3, 4) + 100
NORTH_UP = rasterio.Affine(1000, 0, 4e6, 0, -1000, 3e6)


def write(path, bands, crs="EPSG:3035", transform=NORTH_UP, **properties):
    profile = {"width": 4, "height": 3, "count": len(bands), "dtype": "int16", "nodata": 100, "compress": "deflate"}
    with rasterio.open(path, "w", driver="GTiff", crs=crs, transform=transform, **profile) as file:
        file.write(np.array(bands))
        for key, value in properties.items():
            setattr(file, key, value)
    return path


@pytest.mark.filterwarnings("ignore:.* differ across bands")
def test_bands_keep_their_names_units_and_packing(tmp_path):
    named = {"descriptions": ["no2", None], "units": ["mg/m3", ""], "scales": [0.001, 2], "offsets": [0, -200]}
    grid = pickle.loads(pickle.dumps(open_grid(write(tmp_path / "terrain.dat", [MAP, MAP], **named))))
    assert grid["x"].values[0] == 4_000_500 and grid["y"].values[-1] == 2_999_500 and grid.rio.crs == "EPSG:3035"
    expected = np.where(MAP == 100, np.nan, MAP)[::-1]
    np.testing.assert_allclose(grid["no2"], expected, rtol=1e-6)
    np.testing.assert_allclose(grid["terrain"], 2 * expected - 200)
    assert grid["no2"].chunks and grid["no2"].attrs["units"] == "ug m-3"


def test_a_written_cube_comes_back(tmp_path):
    coords = {
        "time": pd.date_range("2020-02-28", periods=3),
        "latitude": [10.0, 11.0],
        "longitude": [-179.5, 178.5, 179.5],
    }
    field = xr.DataArray(np.arange(18.0).reshape(3, 2, 3) + 1, coords, attrs={"units": "ug m-3"})
    for cube in (xr.Dataset({"pm10": field}), xr.Dataset({"pm10": field, "o3": 2 * field, "peak": field.max("time")})):
        write_geotiff(cube, tmp_path / "cube.tif")
        xr.testing.assert_equal(open_grid(tmp_path / "cube.tif").drop_vars("spatial_ref"), cube)


@pytest.mark.parametrize("name", ["pm25_2022-07-0{}.tif", "2022070{}_pm25.tif", "pm25.2022.07.0{}T00.tif"])
def test_a_file_for_each_day(name, tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for day in (2, 1):
            archive.write(write(tmp_path / name.format(day), [MAP + day]), name.format(day))
    for paths in (tmp_path / "*.tif", tmp_path / "all.zip"):
        series = open_grid(paths)["pm25"][:, -1, 0].to_series()
        assert series.to_dict() == {pd.Timestamp("2022-07-01"): 101, pd.Timestamp("2022-07-02"): 102}
    assert "time" not in open_grid(tmp_path / name.format(1)).dims  # one date may be that of a survey


def test_a_resolution_is_not_an_hour():
    assert split_date("no2_20200229_10km") == ("no2_10km", np.datetime64("2020-02-29"))


def test_undated_maps_of_one_variable_are_not_merged(tmp_path):
    for year in (1, 2):
        write(tmp_path / f"year{year}.tif", [MAP + year], descriptions=["pm25"])
    with pytest.raises(InputError, match="differ"):
        open_grid(tmp_path)


def test_rasters_beside_downloads_are_passed_over(tmp_path):
    write(tmp_path / "terrain.tif", [MAP])
    (tmp_path / "2022").mkdir()
    xr.DataArray([[1.0]], {"lat": [5.0], "lon": [6.0]}, name="o3").to_netcdf(tmp_path / "2022" / "cams.nc")
    assert list(open_grid(tmp_path)) == ["o3"]


@pytest.mark.parametrize("options", [{"crs": None}, {"transform": rasterio.Affine(900, 100, 4e6, 100, -900, 3e6)}])
def test_a_raster_that_cannot_be_placed(options, tmp_path):
    with pytest.raises(InputError, match="gdalwarp"):
        open_grid(write(tmp_path / "a.tif", [MAP], **options))


def test_a_broken_raster_of_a_series_is_named(tmp_path):
    write(tmp_path / "a_20220101.tif", [MAP])
    (tmp_path / "a_20220102.tif").write_bytes(b"")
    with pytest.raises(InputError, match=r"a_20220102.tif cannot be read"):
        open_grid(tmp_path)
