import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xexdf import InputError, read_stations
from xexdf.io.netcdf import write_netcdf

TIMES = pd.date_range("2022-01-13", periods=2, freq="h").to_numpy()
VALUES = np.array([[1.0, 2.0], [3.0, np.nan]])
EXPECTED = {"=A": {"2022-01-13": 1, "2022-01-13 01:00": 2}, "B": {"2022-01-13": 3}}
SITES = {
    "label": ("site", np.array([b"=A", b"B"]), {"cf_role": "timeseries_id"}),
    "a": ("site", [9.0, 10.0], {"standard_name": "longitude"}),
    "b": ("site", [45.0, 46.0], {"units": "degrees_north"}),
}
UNITS = {"units": "ug/m3"}
LAYOUTS = {
    "orthogonal": {"pm2p5": (("time", "site"), VALUES.T, UNITS), "time": ("time", TIMES)},
    "incomplete": {
        "pm2p5": (("site", "obs"), VALUES, UNITS),
        "time": (("site", "obs"), np.array([TIMES, [TIMES[0], np.datetime64("NaT")]], dtype=TIMES.dtype)),
    },
    "contiguous ragged": {
        "pm2p5": ("obs", [1.0, 2.0, 3.0], UNITS),
        "time": ("obs", TIMES[[0, 1, 0]]),
        "size": ("site", [2, 1], {"sample_dimension": "obs"}),
    },
    "indexed ragged": {
        "pm2p5": ("obs", [3.0, 1.0, 2.0], UNITS),
        "time": ("obs", TIMES[[0, 0, 1]]),
        "which": ("obs", [1, 0, 0], {"instance_dimension": "site"}),
    },
    "stamped at the end, with bounds": {
        "conc": (
            ("site", "time"),
            VALUES,
            UNITS | {"standard_name": "mass_concentration_of_pm2p5_ambient_aerosol_in_air"},
        ),
        "time": ("time", TIMES + np.timedelta64(1, "h"), {"bounds": "edges"}, {"units": "hours since 2022-01-01"}),
        "edges": (("time", "side"), np.stack([TIMES, TIMES + np.timedelta64(1, "h")], axis=1)),
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, listed, layout):
    xr.Dataset(LAYOUTS[layout] | SITES).to_netcdf(tmp_path / "series.nc")
    stations = read_stations(tmp_path / "series.nc", "pm25")
    assert (listed(stations), stations.units) == (EXPECTED, "ug m-3")
    assert (stations["longitude"].values.tolist(), stations["latitude"].values.tolist()) == ([9, 10], [45, 46])


def test_single_station(listed):
    stations = read_stations(xr.Dataset(LAYOUTS["orthogonal"] | SITES).isel(site=1))
    assert (listed(stations), stations["latitude"]) == ({"B": EXPECTED["B"]}, 46)


def test_our_own_files_come_back_unchanged(read, tmp_path):
    text = "site,name,lon,lat,altitude,date,pm25\nZ,Süd,9,45,3,2022-01-13,1.5\n007,Park,10,46,4,2022-01-14,2"
    stations = read(text, units="ug m-3")
    write_netcdf(stations, tmp_path / "series.nc")
    xr.testing.assert_identical(read_stations(tmp_path / "series.nc"), stations)
    xr.testing.assert_identical(read_stations(stations), stations)


def test_further_dimension_is_refused():
    dataset = xr.Dataset(LAYOUTS["orthogonal"] | SITES)
    with pytest.raises(InputError, match="also varies along 'height'"):
        read_stations(dataset.assign(pm2p5=dataset["pm2p5"].expand_dims(height=[2, 10])))
