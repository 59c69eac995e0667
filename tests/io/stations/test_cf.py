import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xexdf import InputError, XexdfWarning, read_stations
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


def with_series(values, attrs, **others):
    times = pd.date_range("2022-01-13", periods=len(values))
    return xr.Dataset({"no2": ("time", values, UNITS | attrs), **others}, {"time": times})


@pytest.mark.parametrize(
    ("stored", "attrs"),
    [
        (np.float32([0.1, 700, 30]), {"valid_min": 0.1, "valid_max": 600}),
        (np.int16([1, 7000, 300]), {"scale_factor": 0.1, "valid_range": np.int16([1, 6000])}),
        (np.uint16([1, 65535, 300]), {"scale_factor": 0.1}),
    ],
)
def test_valid_ranges_and_default_fills(tmp_path, stored, attrs):
    with_series(stored, attrs).to_netcdf(tmp_path / "a.nc")
    np.testing.assert_allclose(read_stations(tmp_path / "a.nc", missing=[]), [[0.1, np.nan, 30]], rtol=1e-6)


@pytest.mark.parametrize("kind", ["flag_values", "flag_masks"])
def test_flags(kind):
    flags = ("time", [1, 2, 4], {kind: [1, 2, 4], "flag_meanings": "good provisional instrument_failure"})
    dataset = with_series([5.0, 6.0, 400.0], {"ancillary_variables": "state"}, state=flags)
    assert read_stations(dataset).sum() == 11
    assert read_stations(dataset, reject_flags=["provisional", 4]).sum() == 5
    assert read_stations(dataset, reject_flags=[]).sum() == 411


def test_flags_without_meanings():
    dataset = with_series([5.0, 400.0], {}, no2_qc=("time", [0, 3]))
    with pytest.warns(XexdfWarning, match="'0', '3' were all kept"):
        assert read_stations(dataset).sum() == 405
    assert read_stations(dataset, reject_flags=[3]).sum() == 5


def test_bounds_give_the_day_and_show_longer_samples(listed):
    edges = pd.to_datetime(["2022-01-12 16:00", "2022-01-13 16:00", "2022-02-13 16:00"]).to_numpy()
    dataset = with_series([5.0, 6.0], {}, edges=(("time", "side"), np.stack([edges[:-1], edges[1:]], axis=1)))
    dataset["time"].attrs["bounds"] = "edges"
    with pytest.warns(XexdfWarning, match="longer than a day"):
        assert listed(read_stations(dataset)) == {"station": {"2022-01-13": 5}}


def test_named_sites_in_a_grid_of_one_row(listed):
    assert (
        listed(read_stations(xr.Dataset(LAYOUTS["orthogonal"] | SITES).rename(site="x").expand_dims("y"))) == EXPECTED
    )


def test_two_series_of_one_pollutant_are_named():
    series = ("time", [1.0], {"long_name": "ozone"})
    with pytest.raises(InputError, match=r"more than once.*'inlet_a', 'inlet_b'"):
        read_stations(with_series([5.0], {}, inlet_a=series, inlet_b=series), "o3")


def test_daily_values_keep_their_statistic_and_zone(tmp_path):
    coords = {"station": ["A"], "time": pd.date_range("2022-01-12 15:00", periods=48, freq="h")}
    hours = xr.DataArray([np.arange(48.0)], coords, name="o3", attrs=UNITS)
    hours = hours.assign_coords(longitude=("station", [139.0]), latitude=("station", [35.0]))
    hours.exdf.daily_mean(utc_offset=9, statistic="max").exdf.to_netcdf(tmp_path / "peaks.nc")
    peaks = read_stations(tmp_path / "peaks.nc")
    assert peaks.values.tolist() == [[23, 47]]
    assert peaks.attrs == {"units": "ug m-3", "cell_methods": "time: maximum", "utc_offset": 9}
    hours.assign_coords(station=["B"]).exdf.daily_mean().exdf.to_netcdf(tmp_path / "means.nc")
    with pytest.warns(XexdfWarning, match="The days differ"):
        assert read_stations(tmp_path).attrs == {"units": "ug m-3"}
