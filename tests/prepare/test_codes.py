"""Error codes are no readings and no heights, and real extremes stay."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xexdf
from xexdf import XexdfWarning
from xexdf.prepare.codes import error_codes
from xexdf.prepare.pairs import standard_pairs

pytestmark = pytest.mark.filterwarnings("error::xexdf.XexdfWarning")

AIR = [0.0, -4.0, 12.0, 31.5, 80.0]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("code", [999.9, 9999.99, 99999.9, 9998, 8888, 65535, 3276.7, 2e9, 9.97e36, -99, -150, -7999])
def test_codes(code, dtype):
    values = np.array([*AIR, code, code, np.nan], dtype)
    assert error_codes(values, "ug m-3").tolist() == [values[-2]]


@pytest.mark.parametrize(
    ("values", "units"),
    [
        ([*AIR, 1111, 2500], "ug m-3"),
        ([*AIR, 41_000], "ug m-3"),
        ([*AIR, 700, 999, 1300], "ug m-3"),
        ([-100, 300, 400], "ug m-3"),  # carbon monoxide, whose noise is larger
        ([-62, -55, -40], "degC"),
        ([998, 999, 1013], "hPa"),
        ([-300, 20, 150_000], None),
    ],
)
def test_real_values(values, units):
    assert error_codes(np.array(values, float), units).size == 0


def test_a_pollutant_without_a_unit_cannot_be_far_below_zero():
    assert error_codes(np.array([*AIR, -300]), None, "PM10").tolist() == [-300]


def test_missing_replaces_the_rule_in_files():
    frame = pd.DataFrame({"date": pd.date_range("2019-05-20", periods=3), "pm10": [20, 999.9, 985]})
    assert xexdf.read_stations(frame).count() == 3
    with pytest.warns(XexdfWarning, match="999.9 taken as missing"):
        assert xexdf.read_stations(frame[:2]).max() == 20
    assert xexdf.read_stations(frame, missing=[985]).max() == 999.9


@pytest.mark.parametrize("lazy", [False, True])
def test_an_hour_of_an_array_does_not_reach_its_day(lazy):
    hours = pd.date_range("2019-05-20", periods=24, freq="h")
    coords = {"station": ["A"], "time": hours, "longitude": ("station", [9.0]), "latitude": ("station", [45.0])}
    series = xr.DataArray([[6.0] * 23 + [-9999]], coords, ("station", "time"), attrs={"units": "ug/m3"})
    grid = xr.DataArray(np.full((24, 2, 2), 5.0), {"time": hours, "lat": [45, 46], "lon": [9, 10]}, attrs=series.attrs)
    series = series.chunk() if lazy else series
    with pytest.warns(XexdfWarning, match="codes for a gap or a fault.*-9999"):
        assert grid.exdf.collocate(series)["observed"] == 6
    with pytest.warns(XexdfWarning, match="codes for a gap or a fault"):
        assert standard_pairs(xr.Dataset({"observed": series, "background": series.clip(0)}))["observed"] == 6


def test_unknown_altitudes():
    sites = pd.DataFrame({"site": list("ABCD"), "lon": 35, "lat": 31, "elevation": [-999.9, 9999, -400, 999]})
    with pytest.warns(XexdfWarning, match="'altitude' was taken as unknown"):
        np.testing.assert_array_equal(xexdf.read_sites(sites)["altitude"], [np.nan, np.nan, -400, 999])
    stations = xexdf.synthetic_case(stations=3, shape=(2, 2), days=30)[1]
    pairs = xr.Dataset({"observed": stations, "background": stations, "altitude": ("station", [5, -32768, 7])})
    with pytest.warns(XexdfWarning, match="'altitude' of 1 stations"):
        np.testing.assert_array_equal(standard_pairs(pairs)["altitude"], [5, np.nan, 7])
