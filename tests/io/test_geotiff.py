import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr

import xexdf
from xexdf.io import geotiff
from xexdf.io.geotiff import write_geotiff

GRID, STATIONS = xexdf.synthetic_case(shape=(5, 7), days=3)
DAILY = (GRID["pm2p5"] * 1e9).assign_attrs(units="ug m-3", long_name="daily mean", model="exdf")
MAP = DAILY.mean("time", keep_attrs=True)


@pytest.fixture
def written(tmp_path):
    def write(data, **options):
        write_geotiff(data, tmp_path / "a.tif", **options)
        assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]
        return rasterio.open(tmp_path / "a.tif")

    return write


@pytest.mark.parametrize(
    "arrange",
    [
        lambda a: a,
        lambda a: a.isel(latitude=slice(None, None, -1), longitude=slice(None, None, -1)),
        lambda a: a.transpose("longitude", "time", "latitude").chunk(longitude=3, latitude=2, time=2),
        lambda a: a.isel(longitude=[3, 4, 5, 6, 0, 1, 2]).chunk(longitude=2),
        lambda a: a.rename(latitude="lat", longitude="lon"),
        lambda a: a.assign_coords(latitude=a.latitude.astype("f4"), longitude=a.longitude.astype("f4")),
    ],
)
def test_each_value_is_at_its_place_and_day(written, arrange):
    daily = DAILY.where(DAILY.max() != DAILY)
    with written(arrange(daily)) as file:
        assert tuple(file.transform)[:6] == pytest.approx((0.1, 0, -0.5, 0, -0.1, 51.75), abs=1e-12)
        assert file.crs == "EPSG:4326" and np.isnan(file.nodata)
        assert file.descriptions == ("2022-01-01", "2022-01-02", "2022-01-03")
        assert file.units == ("ug m-3",) * 3
        assert (file.tags()["model"], file.tags()["xexdf_version"]) == ("exdf", xexdf.__version__)
        cells = daily.stack(cell=["longitude", "latitude"])
        np.testing.assert_array_equal(list(file.sample(cells["cell"].values)), cells.T)


def test_bands_are_named_by_variable_and_label(written):
    by_limit = xr.concat([DAILY, 2 * DAILY], xr.DataArray([25.0, 37.5], dims="limit", name="limit"))
    with written(xr.Dataset({"threshold": MAP, "chance": by_limit}, attrs={"seed": 1}).chunk(time=2)) as file:
        assert file.descriptions[:2] == ("threshold", "chance limit=25 2022-01-01")
        assert file.descriptions[5] == "chance limit=37.5 2022-01-02"
        assert file.tags(6)["limit"] == "37.5" and file.tags()["seed"] == "1"
        np.testing.assert_array_equal(file.read(6)[::-1], 2 * DAILY[1])


@pytest.mark.parametrize("cog", [False, True])
def test_a_grid_of_many_tiles_and_chunks(written, monkeypatch, cog):
    monkeypatch.setattr(geotiff, "_BUFFER_BYTES", 600_000)
    daily = xexdf.synthetic_case(shape=(300, 270), days=5)[0]["pm2p5"]
    with written(daily.chunk(latitude=70, longitude=100, time=3), cog=cog) as file:
        np.testing.assert_array_equal(file.read()[:, ::-1], daily)
        assert (file.tags(ns="IMAGE_STRUCTURE").get("LAYOUT") == "COG") == cog
        assert bool(file.overviews(1)) == cog
        assert (file.descriptions[4], file.units[4]) == ("2022-01-05", "kg m-3")


def test_ten_years_of_bands_keep_their_names(written):
    with written(xexdf.synthetic_case(shape=(2, 2), days=3652)[0]["pm2p5"]) as file:
        assert file.descriptions[-1] == "2031-12-31"


@pytest.mark.parametrize("row", [0, [0]])
def test_one_row_has_square_cells(written, row):
    with written(MAP.isel(latitude=row)) as file:
        assert tuple(file.bounds) == pytest.approx((-0.5, 51.25, 0.2, 51.35))


def test_one_cell_needs_its_size(written):
    cell = MAP[:1, :1].copy()
    with pytest.raises(xexdf.InputError, match="resolution"):
        written(cell)
    cell["latitude"].attrs["resolution"], cell["longitude"].attrs["resolution"] = 0.2, 0.5
    with written(cell) as file:
        assert tuple(file.bounds) == pytest.approx((-0.7, 51.2, -0.2, 51.4))


@pytest.mark.parametrize(("units", "metres"), [("m", 1), ("km", 1000)])
def test_a_projected_grid(written, units, metres):
    axes = {"y": 2e5 + 1e3 * np.arange(5), "x": 5e5 + 1e3 * np.arange(7)}
    grid = MAP.rename(latitude="y", longitude="x")
    grid = grid.assign_coords({name: (name, axis / metres, {"units": units}) for name, axis in axes.items()})
    with pytest.raises(xexdf.InputError, match="no CRS"):
        written(grid)
    with written(grid.rio.write_crs(27700)) as file:
        assert file.crs == "EPSG:27700"
        assert tuple(file.bounds) == (499_500, 199_500, 506_500, 204_500)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (STATIONS, "station, time"),
        (MAP.isel(longitude=[0, 1, 3]), "even spacing"),
        (MAP.isel(longitude=[0, 0]), "even spacing"),
        (DAILY.chunk().expand_dims(draw=30_000), "90,000 bands"),
        (MAP.astype(str), "no map"),
    ],
)
def test_what_is_no_raster_is_refused(written, data, message):
    with pytest.raises(xexdf.InputError, match=message):
        written(data)
