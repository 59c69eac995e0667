"""Regional models' output, and other grids that are placed by a projection or by each cell's position."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from xexdf.errors import InputError, XexdfWarning
from xexdf.grid.standard import background_field
from xexdf.grid.targets import positions
from xexdf.io.grid import open_grid
from xexdf.io.stations import read_stations

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The grid has . levels")
TIMES = pd.date_range("2019-12-31 23:00", periods=3, freq="h")
VALUES = np.random.default_rng(0).uniform(5, 90, (3, 2, 11, 14)).astype("f4")
WRF_DIMS = ("Time", "bottom_top", "south_north", "west_east")


def cells(projection, west, south, step):
    x, y = np.meshgrid(west + step * np.arange(14), south + step * np.arange(11))
    return np.array(pyproj.Transformer.from_crs(projection, 4326, always_xy=True).transform(x, y))


def assert_placed(grid, expected, degrees=1e-4):
    """The ground level is where it should be, at the right times."""
    field = background_field(grid, "pm25")
    np.testing.assert_array_equal(field["time"], TIMES)
    np.testing.assert_array_equal(field, VALUES[:, 0])
    np.testing.assert_allclose((np.array(positions(field)) - expected + 180) % 360, 180, rtol=0, atol=degrees)


def saved(dataset, tmp_path):
    dataset.to_netcdf(tmp_path / "output", format="NETCDF3_64BIT")
    return tmp_path / "output"


def wrf(lon, lat, **attrs):
    flat = ("Time", *WRF_DIMS[2:])
    text = TIMES.strftime("%Y-%m-%d_%H:%M:%S").to_numpy().astype("S19")
    variables = {"Times": ("Time", text), "PM2_5_DRY": (WRF_DIMS, VALUES, {"units": "ug m^-3"})}
    variables["U"] = ((*WRF_DIMS[:3], "west_east_stag"), np.zeros((3, 2, 11, 15), "f4"))
    coords = {
        "XLONG": (flat, np.stack([lon] * 3).astype("f4"), {"units": "degree_east"}),
        "XLAT": (flat, np.stack([lat] * 3).astype("f4"), {"units": "degree_north"}),
        "XTIME": ("Time", np.float32([0, 60, 120]), {"units": "minutes since 2019-12-31 23:00:00"}),
    }
    return xr.Dataset(variables, coords, {key: np.float32(value) for key, value in attrs.items()})


WRF = {
    "lambert": ("+proj=lcc +lat_1=-30 +lat_2=-60 +lat_0=-41 +lon_0=172", 1, -30, -60, -41, 172),
    "polar": ("+proj=stere +lat_0=90 +lat_ts=65 +lon_0=-150", 2, 65, 0, 70, -150),
    "mercator": ("+proj=merc +lat_ts=13 +lon_0=100", 3, 13, 0, 13, 100),
}


@pytest.mark.parametrize("kind", WRF)
def test_wrf(kind, tmp_path):
    projection, *numbers = WRF[kind]
    expected = cells(f"{projection} +R=6370000", 6e5, -9e5, 27e3)  # a nest, off the centre
    centre = cells(f"{projection} +R=6370000", 6e5 + 6.5 * 27e3, -9e5 + 5 * 27e3, 0)[:, 0, 0]
    attrs = dict(zip(("MAP_PROJ", "TRUELAT1", "TRUELAT2", "MOAD_CEN_LAT", "STAND_LON"), numbers, strict=True))
    attrs |= {"CEN_LON": centre[0], "CEN_LAT": centre[1], "DX": 27e3, "DY": 27e3}
    dataset = wrf(*expected, **attrs, **{"WEST-EAST_GRID_DIMENSION": 15, "SOUTH-NORTH_GRID_DIMENSION": 12})
    path = saved(dataset, tmp_path)
    grid = open_grid(path)
    np.testing.assert_allclose(np.diff(grid["x"]), 27e3, atol=0.5)
    xr.testing.assert_identical(open_grid(grid), grid)
    bare = dataset.drop_vars(["XLONG", "XLAT", "XTIME"])
    for each in (
        grid,
        xr.open_dataset(path, chunks={}),
        xr.open_dataset(path, decode_cf=False),
        dataset["PM2_5_DRY"],
        bare,
    ):
        assert_placed(each, expected, 1e-3)
    cut = open_grid(dataset.isel(west_east=slice(4, 9)))
    np.testing.assert_allclose(cut["x"], grid["x"][4:9], atol=2)
    with pytest.raises(InputError, match="5 of the 14 cells"):
        open_grid(bare.isel(west_east=slice(4, 9)))


def test_a_moving_nest_is_refused():
    dataset = wrf(*cells(3035, 4e6, 3e6, 9e3))
    dataset["XLONG"].values[-1] += 0.2
    with pytest.raises(InputError, match="moving nest"):
        open_grid(dataset)


def ioapi(kind, alpha, beta, gamma, centre, corner, step):
    flags = np.int32([[[2019365, 230000]], [[2020001, 0]], [[2020001, 10000]]])
    dims = ("TSTEP", "LAY", "ROW", "COL")
    variables = {"TFLAG": (("TSTEP", "VAR", "DATE-TIME"), flags), "PM25_TOT": (dims, VALUES, {"units": "ug/m**3    "})}
    variables["DENS"] = (dims, np.ones_like(VALUES), {"units": "kg/m**3  ", "var_desc": "total density of air"})
    attrs = {"GDTYP": kind, "P_ALP": alpha, "P_BET": beta, "P_GAM": gamma, "XCENT": centre[0], "YCENT": centre[1]}
    attrs |= {"XORIG": corner[0], "YORIG": corner[1], "XCELL": step, "YCELL": step, "NCOLS": 14, "NROWS": 11}
    return xr.Dataset(variables, attrs=attrs | {"SDATE": 2019365, "STIME": 230000, "TSTEP": 10000})


@pytest.mark.parametrize(
    ("header", "projection"),
    [
        (
            (2, 25, 40, 110, (110, 34), (-5e5, 2e5), 36e3),
            "+proj=lcc +lat_1=25 +lat_2=40 +lat_0=34 +lon_0=110 +R=6370000",
        ),
        ((6, 1, 45, -98, (-98, 90), (-3e6, -4e6), 108e3), "+proj=stere +lat_0=90 +lat_ts=45 +lon_0=-98 +R=6370000"),
        ((7, 20, 0, -157, (-157, 0), (-1e5, 2e6), 9e3), "+proj=merc +lat_ts=20 +lon_0=-157 +R=6370000"),
        ((5, 11, 0, 0, (0, 0), (3e5, 37e5), 4e3), 26911),
        ((1, 0, 0, 0, (0, 0), (-10, 35), 0.25), 4326),
    ],
)
def test_ioapi(header, projection, tmp_path):
    (west, south), step = header[-2:]
    grid = open_grid(saved(ioapi(*header), tmp_path))
    assert_placed(grid, cells(projection, west + step / 2, south + step / 2, step))
    assert grid["DENS"].max() == 1
    xr.testing.assert_identical(open_grid(grid), grid)


def test_ioapi_is_not_taken_for_stations(tmp_path):
    with pytest.raises(InputError, match="open_grid"):
        read_stations(saved(ioapi(2, 30, 60, -90, (-90, 40), (0, 0), 4e3), tmp_path))


def test_ioapi_whose_origin_is_off_the_central_meridian():
    grid = open_grid(ioapi(2, 30, 60, -90, (-85, 42), (-2e3, -2e3), 4e3))
    np.testing.assert_allclose([each[0, 0] for each in positions(grid)], [-85, 42])


def test_ioapi_that_was_cut_down():
    dataset = ioapi(2, 30, 60, -90, (-90, 40), (0, 0), 4e3)
    assert open_grid(dataset.isel(TSTEP=1))["time"].values == TIMES[1]
    with pytest.warns(XexdfWarning, match="no TFLAG"):
        np.testing.assert_array_equal(open_grid(dataset[["PM25_TOT"]])["time"], TIMES)
    with pytest.raises(InputError, match="4 of the 14 cells"):
        open_grid(dataset.isel(COL=slice(4)))
    with pytest.raises(InputError, match="GDTYP = 4"):
        open_grid(dataset.assign_attrs(GDTYP=4))


@pytest.mark.parametrize(
    ("projection", "west", "south", "step"),
    [
        ("+proj=lcc +lat_1=30 +lat_2=60 +lat_0=46 +lon_0=2 +R=6370000", -18e5, -15e5, 250e3),
        ("+proj=lcc +lat_1=-10 +lat_2=-40 +lat_0=-25 +lon_0=175 +ellps=GRS80", 0, 0, 100e3),
        ("+proj=stere +lat_0=90 +lat_ts=60 +lon_0=-32 +R=6370000", -2e6, -1e6, 300e3),
        ("+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18 +R=6371229", -25, -20, 3),
        (3035, 2e6, 1.5e6, 300e3),
        (32632, 2e5, 5e6, 50e3),
        (2154, 64e4, 685e4, 1e3),
    ],
)
def test_positions_alone_give_the_projection(projection, west, south, step):
    """As CHIMERE writes a curved domain."""
    expected = cells(projection, west, south, step)
    dataset = wrf(*expected).drop_vars(["XLONG", "XLAT", "XTIME"])
    dataset = dataset.assign(lon=(WRF_DIMS[2:], expected[0].astype("f4")), lat=(WRF_DIMS[2:], expected[1].astype("f4")))
    field = background_field(dataset)
    found, own = np.argsort(field.values[0], axis=None), np.argsort(VALUES[0, 0], axis=None)  # a polar map may turn
    places = [each.flat[found] for each in positions(field)] + [each.flat[own] for each in expected]
    apart = pyproj.Geod(ellps="WGS84").inv(*places)[2]
    assert apart.max() < 0.01 * (step if step > 10 else step * 111e3)


def test_positions_that_no_projection_straightens():
    lon, lat = cells(4326, 5, 50, 0.1)
    with pytest.raises(InputError, match="no usual projection"):
        open_grid(wrf(lon + 0.2 * np.sin(20 * lat), lat))


def in_kilometres(easting, northing, placed=True):
    """Cells of 5 km in transverse Mercator, whose false origin is (250, -5000) km."""
    mapping = {"grid_mapping_name": "transverse_mercator", "longitude_of_central_meridian": 15.0}
    mapping |= {"latitude_of_projection_origin": 0.0, "scale_factor_at_central_meridian": 1.0}
    mapping |= {"false_easting": easting, "false_northing": northing}
    expected = cells("+proj=tmerc +lon_0=15 +x_0=250000 +y_0=-5000000 +ellps=WGS84", 2e5, 3e5, 5e3)
    coords = {"time": TIMES, "x": ("x", 200 + 5 * np.arange(14), {"units": "km"}), "crs": ((), 0, mapping)}
    coords["y"] = ("y", 300 + 5 * np.arange(11), {"units": "km"})
    coords |= {"lon": (("y", "x"), expected[0]), "lat": (("y", "x"), expected[1])} if placed else {}
    return xr.Dataset({"pm25": (("time", "y", "x"), VALUES[:, 0], {"units": "ug m-3"})}, coords), expected


@pytest.mark.parametrize("placed", [True, False])
@pytest.mark.parametrize("origin", [(250.0, -5000.0), (250e3, -5000e3)], ids=["km", "m"])
def test_a_false_origin_in_either_unit(origin, placed):
    assert_placed(*in_kilometres(*origin, placed))


def test_the_cells_own_positions_overrule_the_crs():
    dataset, expected = in_kilometres(230.0, -5000.0)
    with pytest.warns(XexdfWarning, match="20 km from their own"):
        assert_placed(dataset, expected)
    dataset["lon"].values += 0.2 * np.sin(50 * expected[1])
    with pytest.raises(InputError, match="Correct the CRS"):
        open_grid(dataset)


def test_the_swiss_grid_opens_without_remark():
    dataset = in_kilometres(0, 0, placed=False)[0].assign_coords(crs=((), 0, {"crs_wkt": pyproj.CRS(21781).to_wkt()}))
    assert pyproj.CRS.from_cf(open_grid(dataset)["spatial_ref"].attrs).to_epsg() == 21781
