"""Each layout holds the same synthetic field, and must give it back through `open_grid` and through xarray."""

import warnings

import dask
import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray  # noqa: F401
import xarray as xr

from xexdf.errors import InputError, XexdfWarning
from xexdf.grid.standard import standardise_grid
from xexdf.grid.targets import positions
from xexdf.io.grid import open_grid

pytestmark = pytest.mark.filterwarnings("error::xexdf.errors.XexdfWarning")
HOURS = 3 * np.arange(16)
TRUTH = xr.DataArray(
    np.random.default_rng(0).uniform(5, 90, (16, 3, 4)),
    {
        "time": np.datetime64("2024-01-01", "ns") + HOURS.astype("timedelta64[h]"),
        "latitude": [51.35, 51.45, 51.55],
        "longitude": [-0.15, -0.05, 0.05, 0.15],
    },
    name="pm2p5",
    attrs={"units": "ug m-3"},
)


def plain(path, **options):
    with warnings.catch_warnings(action="ignore"):
        dataset = xr.open_dataset(path, **options)
    if "lon" in dataset.data_vars:
        dataset["lon"].load(), dataset["lat"].load()  # two-dimensional positions have to be read
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        return standardise_grid(dataset)


OPENERS = {
    "open_grid": open_grid,
    "xarray": plain,
    "undecoded": lambda path: plain(path, decode_cf=False),
    "chunked": lambda path: plain(path, chunks=2, decode_timedelta=True),
}


@pytest.fixture(params=OPENERS)
def reopen(request, tmp_path):
    def save_and_open(data):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.nc"
        data.to_netcdf(path)
        return OPENERS[request.param](path)

    return save_and_open


def in_kilograms(field):
    return (field * 1e-9).assign_attrs(units="kg m**-3").isel(latitude=slice(None, None, -1))


def old_ads():
    field = in_kilograms(TRUTH).assign_coords({dim: in_kilograms(TRUTH)[dim].astype("f4") for dim in TRUTH.dims[1:]})
    field.encoding = {"dtype": "i2", "scale_factor": 2e-12, "add_offset": 5e-8, "_FillValue": -32767}
    field["time"].encoding = {"units": "hours since 1900-01-01 00:00:00.0", "dtype": "i4"}
    return field


def expver_axis():
    field = in_kilograms(TRUTH)
    early = field["time"] < field["time"][10]
    return xr.concat([field.where(early), field.where(~early)], pd.Index([1, 5], name="expver")).transpose("time", ...)


def new_ads():
    field = in_kilograms(TRUTH).rename(time="valid_time").astype("f4")
    return field.assign_coords(number=0, expver=("valid_time", ["0001"] * 16))


def forecast(run="forecast_reference_time", lead="forecast_period", valid=True):
    """Two runs of 12 steps, 4 steps apart. The older one is wrong where the newer one has begun."""
    values = np.stack([TRUTH.values[:12], TRUTH.values[4:]])
    values[0, 4:] = 999
    coords = {run: TRUTH["time"].values[[0, 4]], lead: HOURS[:12].astype("timedelta64[h]").astype("timedelta64[ns]")}
    field = xr.DataArray(values, coords | {dim: TRUTH[dim] for dim in TRUTH.dims[1:]}, (run, lead, *TRUTH.dims[1:]))
    field = in_kilograms(field.rename("pm2p5"))
    field = field.assign_coords(valid_time=field[run] + field[lead]) if valid else field
    return field.transpose(lead, run, ..., transpose_coords=False)


def europe(kind="FORECAST", long_name=True):
    field = TRUTH.expand_dims(level=[0.0], axis=1).assign_attrs(units="µg/m3")
    field = field.assign_coords(time=HOURS.astype("f4"), longitude=(TRUTH["longitude"] % 360).astype("f4"))
    field["time"].attrs = {"units": "hours"} | ({"long_name": f"{kind} time from 20240101"} if long_name else {})
    return field.to_dataset().assign_attrs({kind: "Europe, 20240101+[0H_45H]"})


def calendar(name):
    time = ("time", HOURS / 24, {"units": "days since 2024-01-01", "calendar": name})
    return TRUTH.assign_coords(time=time)


def marked_only_by_attributes():
    field = TRUTH.rename(time="when", latitude="a", longitude="b").transpose("b", "when", "a")
    field["a"].attrs["units"], field["b"].attrs["standard_name"] = "degrees_north", "longitude"
    return field


def two_dimensional_positions():
    lon, lat = np.meshgrid(TRUTH["longitude"], TRUTH["latitude"])
    variables = {"pm2p5": (("time", "j", "i"), TRUTH.values, TRUTH.attrs), "lon": (("j", "i"), lon)}
    return xr.Dataset(variables | {"lat": (("j", "i"), lat)}, {"time": TRUTH["time"]})


def stamped_at_the_end():
    ends = TRUTH["time"].values + np.timedelta64(3, "h")
    dataset = TRUTH.assign_coords(time=("time", ends, {"bounds": "time_bnds"})).to_dataset()
    dataset["time"].encoding["units"] = "hours since 2024-01-01"
    return dataset.assign(time_bnds=(("time", "nv"), np.column_stack([TRUTH["time"], ends])))


LAYOUTS = {
    "old ADS": old_ads,
    "expver axis": expver_axis,
    "new ADS": new_ads,
    "forecast": forecast,
    "forecast without valid_time": lambda: forecast(valid=False),
    "forecast from cfgrib": lambda: forecast("time", "step"),
    "forecast with a plain time and step": lambda: forecast("time", "step", valid=False),
    "Europe forecast": europe,
    "Europe analysis dated by a global attribute": lambda: europe("ANALYSIS", long_name=False),
    "Europe sorted 0..360": lambda: europe().sortby("longitude"),
    "Europe reanalysis": lambda: TRUTH.rename(latitude="lat", longitude="lon"),
    "noleap": lambda: calendar("noleap"),
    "360_day": lambda: calendar("360_day"),
    "times as text": lambda: TRUTH.assign_coords(time=TRUTH["time"].values.astype(str)),
    "shuffled": lambda: TRUTH.isel(time=np.random.default_rng(0).permutation(16), longitude=[3, 2, 1, 0]),
    "attributes only": marked_only_by_attributes,
    "2-D positions": two_dimensional_positions,
    "x and y in degrees": lambda: TRUTH.rename(latitude="y", longitude="x").rio.write_crs(4326),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout(layout, reopen):
    grid = reopen(LAYOUTS[layout]())
    assert list(grid.data_vars) == ["pm2p5"] and set(grid.coords) == {*TRUTH.dims, "spatial_ref"}
    assert grid["pm2p5"].chunks and grid["pm2p5"].attrs["units"] == "ug m-3" and not grid["pm2p5"].encoding
    assert grid.rio.crs == "EPSG:4326" and grid["pm2p5"].dims == TRUTH.dims
    for dim in TRUTH.dims:
        np.testing.assert_array_equal(grid[dim], TRUTH[dim])
    np.testing.assert_allclose(grid["pm2p5"], TRUTH, atol=1.1e-3 if layout == "old ADS" else 1e-5, rtol=0)
    xr.testing.assert_identical(standardise_grid(grid), grid)


@pytest.mark.parametrize(
    "selection", [{"latitude": [1]}, {"latitude": 1}, {"latitude": 1, "longitude": 2}, {"time": 3}]
)
def test_single_row_cell_or_step(selection, reopen):
    kept = {dim: np.atleast_1d(index) for dim, index in selection.items()}
    xr.testing.assert_equal(reopen(TRUTH.isel(selection))["pm2p5"].drop_vars("spatial_ref"), TRUTH.isel(kept))


@pytest.mark.parametrize(
    ("stored", "expected", "order"),
    [
        ([357.05, 357.15, 357.25, 357.35], [-2.95, -2.85, -2.75, -2.65], [0, 1, 2, 3]),
        ([178, 179, 180, 181], [-180, -179, 178, 179], [2, 3, 0, 1]),
        ([177, 178, 179, 180], [177, 178, 179, 180], [0, 1, 2, 3]),
        ([0, 120, 240, 360], [-120, 0, 120], [2, 0, 1]),
    ],
)
def test_longitudes(stored, expected, order):
    grid = standardise_grid(TRUTH.assign_coords(longitude=np.array(stored, "f4")))
    assert grid["longitude"].values.tolist() == expected
    np.testing.assert_array_equal(grid["pm2p5"], TRUTH[:, :, order])


@pytest.mark.parametrize(
    ("levels", "attrs"),
    [
        ([500.0, 0.0], {"units": "m"}),
        ([59, 60], {"long_name": "model_level_number"}),
        ([850, 1000], {"units": "millibars"}),
        ([2, 1], {"positive": "up"}),
        ([0.2, 0.9925], {"long_name": "hybrid level at midpoints ((A/P0)+B)", "positive": "up"}),
        ([3.6, 992.5], {"standard_name": "atmosphere_hybrid_sigma_pressure_coordinate", "positive": "up"}),
        ([0.1, 0.995], {"units": "sigma_level"}),
        ([0.9, 0.002], {"standard_name": "atmosphere_hybrid_height_coordinate", "positive": "up"}),
        ([72, 1], {"long_name": "hybrid level", "positive": "up"}),
    ],
)
def test_the_level_nearest_the_ground_is_taken(levels, attrs):
    field = xr.concat([TRUTH.copy(data=TRUTH.values + 1), TRUTH], "level").assign_coords(level=("level", levels, attrs))
    with pytest.warns(XexdfWarning, match=f"level={levels[1]:g}"):
        np.testing.assert_array_equal(standardise_grid(field)["pm2p5"], TRUTH)


def test_the_coefficients_of_numbered_levels_show_the_ground():
    attrs = {"long_name": "hybrid level", "formula_terms": "ap: hyam b: hybm ps: ps"}
    field = xr.concat([TRUTH, TRUTH + 1], "level").assign_coords(level=("level", [1, 2], attrs))
    with pytest.warns(XexdfWarning, match="level=1"):
        np.testing.assert_array_equal(
            standardise_grid(field.assign_coords(hybm=("level", [0.99, 0.1])))["pm2p5"], TRUTH
        )


@pytest.mark.parametrize(
    ("units", "stray"), [("days since 2024-01-01", 2_913_000.0), ("hours since 2024-01-01", np.nan)]
)
def test_a_stray_date_is_left_out(units, stray, reopen):
    numbers = np.append(HOURS[:-1] / (24 if units.startswith("days") else 1), stray)
    with pytest.warns(XexdfWarning, match="1 of 16"):
        grid = reopen(TRUTH.assign_coords(time=("time", numbers, {"units": units})))
    xr.testing.assert_equal(grid["pm2p5"].drop_vars("spatial_ref"), TRUTH[:-1])


@pytest.mark.parametrize("opener", OPENERS.values(), ids=OPENERS)
def test_a_mean_stamped_at_its_end_moves_to_its_start(opener, tmp_path):
    stamped_at_the_end().to_netcdf(tmp_path / "means.nc")
    np.testing.assert_array_equal(opener(tmp_path / "means.nc")["time"], TRUTH["time"])


def test_30_february_is_left_out(reopen):
    time = ("time", np.arange(16), {"units": "days since 2023-02-20", "calendar": "360_day"})
    with pytest.warns(XexdfWarning, match="2 of 16"):
        grid = reopen(TRUTH.assign_coords(time=time))
    np.testing.assert_array_equal(grid["pm2p5"].sel(time="2023-03-01"), TRUTH[11])


def test_projected_in_kilometres_with_a_static_field(reopen):
    field = TRUTH.rename(latitude="y", longitude="x").assign_attrs(grid_mapping="osgb")
    field = field.assign_coords(
        y=("y", [190, 180, 170], {"units": "km"}), x=("x", [500, 510, 520, 530], {"units": "km"})
    )
    altitude = xr.Variable(("x", "y"), np.arange(12, dtype="i2").reshape(4, 3), {"units": "m"})
    grid = reopen(xr.Dataset({"pm2p5": field, "altitude": altitude, "osgb": ((), 0, pyproj.CRS(27700).to_cf())}))
    assert grid.rio.crs == "EPSG:27700" and list(grid.data_vars) == ["pm2p5", "altitude"]
    assert grid["altitude"].dims == ("y", "x") and grid["altitude"].sel(x=510e3, y=190e3) == 3
    xr.testing.assert_identical(standardise_grid(grid), grid)


def test_rotated_pole():
    pole = {"grid_mapping_name": "rotated_latitude_longitude", "grid_north_pole_latitude": 40.0}
    field = TRUTH.rename(latitude="rlat", longitude="rlon").assign_coords(rlat=[0, 1, 2], rlon=[0, 1, 2, 3])
    grid = standardise_grid(field.assign_coords(pole=((), 0, pole | {"grid_north_pole_longitude": -170.0})))
    np.testing.assert_allclose([each[0, 0] for each in positions(grid)], [10, 50])
    xr.testing.assert_identical(standardise_grid(grid), grid)


def test_saving_after_arithmetic_keeps_the_values(reopen, tmp_path):
    reopen(old_ads()).to_netcdf(tmp_path / "again.nc")
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "again.nc")["pm2p5"], TRUTH, atol=1.1e-3)


def test_air_density_is_not_a_concentration():
    density = xr.full_like(TRUTH, 1.2).rename("den").assign_attrs(units="kg m-3", long_name="Air density")
    assert standardise_grid(density)["den"].max() == 1.2


def test_the_callers_dataset_is_unchanged():
    dataset = europe()
    before = dataset.copy(deep=True)
    standardise_grid(dataset).compute()
    xr.testing.assert_identical(dataset, before)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TRUTH.assign_attrs(units="kg m**-3"), "multiplied by 1e9"),
        (TRUTH.copy(data=TRUTH.values * 1e-9), "left in kg m-3"),
        (TRUTH.expand_dims(number=[0, 1]), "further dimension 'number'"),
        (TRUTH.expand_dims(z=2).assign_coords(z=("z", [0.9, 0.1], {"positive": "up"})), "further dimension 'z'"),
        (TRUTH.rename(latitude="y", longitude="x"), "write_crs"),
        (TRUTH.rename(latitude="a", longitude="b"), "no longitude and latitude"),
        (TRUTH.assign_coords(latitude=[0, 1, np.nan]), "impossible"),
        (TRUTH.assign_coords(latitude=[0, 1, 1]), "repeats"),
        (TRUTH.sel(latitude=slice(52, 51)), "no cells"),
        (TRUTH.stack(cell=TRUTH.dims[1:]).reset_index("cell"), "points"),
        (europe(long_name=False).drop_attrs(deep=False), "does not give"),
        (xr.concat([europe(), europe()], "time"), "repeats its hours"),
    ],
)
def test_refusals(data, message, tmp_path):
    data.to_netcdf(tmp_path / "odd.nc")
    for opener in (open_grid, plain):
        with pytest.raises(InputError, match=message):
            opener(tmp_path / "odd.nc")
