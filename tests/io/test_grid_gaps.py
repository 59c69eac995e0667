"""The ways in which a NetCDF grid marks a value as missing."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from xexdf.errors import XexdfWarning
from xexdf.grid.standard import background_field
from xexdf.io.grid import open_grid

pytestmark = pytest.mark.filterwarnings("error::xexdf.errors.XexdfWarning")
NAN = np.nan
OPENERS = [
    lambda path: path,
    lambda path: xr.open_dataset(path, chunks={"time": 2}),
    lambda path: xr.open_dataset(path, decode_cf=False),
]


def write(path, stored, dtype, flags=None, **attrs):
    """One cell's values as they are stored; None is never written."""
    with netCDF4.Dataset(path, "w") as file:
        for dim, values in {"time": np.arange(len(stored)), "lat": [48.0], "lon": [11.0]}.items():
            file.createDimension(dim, len(values))
            file.createVariable(dim, "f8", dim)[:] = values
        file["time"].units = "days since 2018-06-01"
        field = file.createVariable("o3", dtype, ("time", "lat", "lon"), fill_value=attrs.pop("_FillValue", None))
        field.set_auto_maskandscale(False)
        field.setncatts({"units": "ug m-3"} | attrs)
        for step, value in enumerate(stored):
            if value is not None:
                field[step] = value
        if flags:
            field.ancillary_variables = "o3_error o3_flag"
            file.createVariable("o3_flag", "i1", flags[0])[:] = np.reshape(flags[1], (-1, 1, 1)[: len(flags[0])])
            file["o3_flag"].setncatts(flags[2])
    return path


@pytest.mark.parametrize(
    ("stored", "dtype", "attrs", "expected"),
    [
        ([-3, 0, 400, 401], "f4", {"valid_range": [0.0, 400.0]}, [NAN, 0, 400, NAN]),
        ([-3, 5, 700], "f8", {"valid_min": "0"}, [NAN, 5, 700]),
        ([100, 3000, 3001], "i2", {"scale_factor": 0.1, "add_offset": 5, "valid_max": np.int16(3000)}, [15, 305, NAN]),
        ([100, 3000, 3001], "i2", {"scale_factor": 0.1, "valid_range": np.float32([0, 300])}, [10, 300, NAN]),
        ([100, 3000, 3001], "i2", {"scale_factor": 0.1, "valid_range": [0, 300]}, [10, 300, NAN]),
        ([10, -56, -2], "i1", {"_Unsigned": "true", "valid_range": np.int8([0, -6])}, [10, 200, NAN]),
        ([2e-8, 5e-6], "f4", {"units": "kg m-3", "valid_max": np.float32(1e-6)}, [20, NAN]),
        ([-100, None, 0], "i2", {"scale_factor": np.float32(0.002), "add_offset": np.float32(70)}, [69.8, NAN, 70]),
        ([7, None], "u4", {}, [7, NAN]),
        ([7, None], "f4", {"units": "ppm"}, [7, NAN]),
        ([7, 255], "u1", {}, [7, 255]),
        ([7, 65535, None], "u2", {"_FillValue": 0}, [7, 65535, NAN]),
        ([7, 9999.9, -999, 1e20, 99999, 999, 12000], "f4", {}, [7, NAN, NAN, NAN, NAN, 999, 12000]),
        ([7, 9999, -9999], "f4", {"units": "ppb"}, [7, NAN, NAN]),
        ([7, -1, -0.5], "f4", {"flag_values": -1.0, "flag_meanings": "cloud"}, [7, NAN, -0.5]),
    ],
)
def test_markers(stored, dtype, attrs, expected, tmp_path):
    path = write(tmp_path / "a.nc", stored, dtype, **attrs)
    for opener in OPENERS:
        np.testing.assert_allclose(open_grid(open_grid(opener(path)))["o3"].values.ravel(), expected, rtol=1e-6)


@pytest.mark.filterwarnings("error::xarray.SerializationWarning")
def test_several_fill_values(tmp_path):
    path = write(tmp_path / "a.nc", [50, 1, 2, 3], "i2", _FillValue=1, missing_value=np.int16([2, 3]), scale_factor=2.0)
    np.testing.assert_equal(open_grid(path)["o3"].values.ravel(), [100, NAN, NAN, NAN])


@pytest.mark.parametrize(
    "flags",
    [
        (("time", "lat", "lon"), [0, 2, 1], {"flag_values": [0, 1, 2], "flag_meanings": "no_error suspect bad_data"}),
        (
            ("time",),
            [1, 6, 4],
            {"flag_masks": [1, 2, 4], "flag_meanings": "land retrieval_failed missing_interpolated"},
        ),
    ],
)
def test_flags(flags, tmp_path):
    path = write(tmp_path / "a.nc", [30, 600, 50], "f4", flags)
    for grid in (open_grid(path), xr.open_dataset(path, chunks={"time": 2})):
        np.testing.assert_equal(background_field(grid).values.ravel(), [30, NAN, 50])


@pytest.mark.parametrize(
    ("name", "units", "expected"),
    [("dem", "", [NAN, NAN, -28]), ("z", "m", [NAN, NAN, -28]), ("people", "1", [9999, NAN, -28])],
)
def test_codes_in_a_field_without_time(name, units, expected):
    field = xr.DataArray([[9999, -32768, -28]], {"lat": [1.0], "lon": [1, 2, 3]}, name=name, attrs={"units": units})
    np.testing.assert_equal(open_grid(field)[name].values[0], expected)


@pytest.mark.parametrize("chunked", [False, True])
def test_a_range_left_over_from_other_units(chunked):
    attrs = {"units": "degC", "valid_range": [180.0, 340.0]}
    field = xr.DataArray([[11.0, 12.0, 14.0]], {"lat": [1.0], "lon": [1, 2, 3]}, name="t", attrs=attrs)
    with pytest.warns(XexdfWarning, match="180 to 340"):
        assert open_grid(field.chunk() if chunked else field)["t"].values.tolist() == [[11, 12, 14]]


def test_files_that_are_packed_differently_keep_their_extremes(tmp_path):
    packing = {"_FillValue": -32767, "missing_value": np.int16(-32767), "valid_range": np.int16([-32766, 32767])}
    write(tmp_path / "a.nc", [0], "i2", scale_factor=0.001, add_offset=42.767, **packing)
    write(tmp_path / "b.nc", [1000, 30000], "i2", scale_factor=0.01, **packing)
    first, second = (xr.open_dataset(tmp_path / name, chunks={}) for name in ("a.nc", "b.nc"))
    joined = xr.concat([first, second.assign_coords(time=second["time"] + np.timedelta64(1, "D"))], "time")
    np.testing.assert_allclose(open_grid(joined)["o3"].values.ravel(), [42.767, 10, 300])
