import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xexdf.errors import InputError, XexdfWarning
from xexdf.prepare.daily import daily_mean


def refuse(*args, **kwargs):
    raise AssertionError("computed")


def stations(values, times):
    values = np.atleast_2d(values)
    return xr.DataArray(values, {"station": list("ABCDEF")[: len(values)], "time": times}, attrs={"units": "ug m-3"})


def hours(days):
    return pd.date_range("2024-01-01", periods=24 * days, freq="h")


@pytest.mark.parametrize("coverage", [0, 0.5, 0.75, 1])
@pytest.mark.parametrize("dim", ["station", "cell"])
def test_matches_pandas(coverage, dim):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((3, 24 * 40)) < [[0.02], [0.25], [0.4]], np.nan, rng.gamma(2, 8, (3, 24 * 40)))
    days = pd.DataFrame(values.T, hours(40)).resample("D")
    expected = days.mean().where(days.count() >= 24 * coverage)
    result = daily_mean(stations(values, hours(40)).rename(station=dim), coverage)
    np.testing.assert_allclose(result.values, expected.T, rtol=1e-14)
    assert result.dims == (dim, "time") and result.attrs == {
        "units": "ug m-3",
        "cell_methods": "time: mean",
        "utc_offset": 0,
    }
    assert (result["time"].values == expected.index).all()


@pytest.mark.parametrize("dim", ["station", "cell"])
@pytest.mark.parametrize("chunks", [(1, 7), (2, 24), (3, 100), (1, -1)])
def test_any_chunking_gives_the_same_bits(chunks, dim):
    rng = np.random.default_rng(1)
    values = np.where(rng.random((3, 240)) < 0.2, np.nan, rng.lognormal(0, 5, (3, 240))).astype("float32")
    array = stations(values, hours(10)).rename(station=dim).isel(time=slice(5, None))
    with dask.config.set(scheduler=refuse):
        lazy = daily_mean(array.chunk(dict(zip(array.dims, chunks, strict=True))))
    xr.testing.assert_identical(lazy.compute(), daily_mean(array))


def test_stations_with_different_steps():
    values = np.full((5, 24 * 12), np.nan)
    for row, step in enumerate([1, 3, 24, 72]):
        values[row, ::step] = row
    values[0, 25:48] = values[1, 24:33] = np.nan  # 1 of 24 and 5 of 8 on the second day
    values[4, 30] = 4.0  # a lone hour
    result = daily_mean(stations(values, hours(12)))
    assert result.count("time").values.tolist() == [11, 11, 12, 4, 0]


def test_station_that_changes_from_daily_to_hourly():
    values = np.ones(24 * 20)
    values[:240] = np.where(np.arange(240) % 24, np.nan, 2)
    np.testing.assert_array_equal(daily_mean(stations(values, hours(20)))[0], [2] * 10 + [1] * 10)


@pytest.mark.parametrize("hour", [0, 12, 23])
@pytest.mark.parametrize("dim", ["station", "cell"])
def test_daily_data_passes_through_and_absent_seasons_stay_absent(hour, dim):
    days = pd.to_datetime(["2020-02-27", "2020-02-28", "2020-12-01", "2020-12-04", "2200-01-01"])
    result = daily_mean(stations(np.arange(5), days + pd.Timedelta(hours=hour)).rename(station=dim))
    assert result.values.tolist() == [[0, 1, 2, 3, 4]] and (result["time"].values == days).all()


def test_uneven_model_steps_count_only_if_spread_over_the_day():
    stamps = np.datetime64("2024-01-01T00") + np.array([0, 6, 7, 8, 10, 14, 15, 20, 24, 25, 26, 27])
    result = daily_mean(xr.DataArray(np.arange(12.0), {"valid_time": stamps}))
    np.testing.assert_array_equal(result, [3.5, np.nan])


def test_zones_and_order():
    local = pd.date_range("2024-06-01 02:00", periods=48, freq="h", tz="Europe/Rome")
    result = daily_mean(stations(np.arange(48.0), local).isel(time=slice(None, None, -1)))
    assert result.values.tolist() == [[11.5, 35.5]]


def test_year_9999_is_left_out():
    days = np.array(["2024-01-01", "2024-01-02", "9999-01-01"], "datetime64[s]")
    with pytest.warns(XexdfWarning, match="1 of 3"):
        assert daily_mean(stations([1, 2, 3], days)).values.tolist() == [[1, 2]]


def test_refusals():
    array = stations(np.ones(24), hours(1))
    with pytest.raises(InputError, match="fraction"):
        daily_mean(array, 75)
    with pytest.raises(InputError, match="repeats"):
        daily_mean(array.isel(time=[0, 0, 1]))
    with pytest.raises(InputError, match="time dimension"):
        daily_mean(array.isel(time=0))
    with pytest.raises(InputError, match="no real date"):
        daily_mean(array.isel(time=[]))
    with pytest.raises(InputError, match="plain numbers"):
        daily_mean(array.assign_coords(time=np.arange(24)))


def test_unevenly_logged_days_count_by_their_hours():
    rng = np.random.default_rng(3)
    uneven = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.unique(rng.integers(0, 2 * 86400, 900)), "s")
    values = np.where((uneven.day == 2) & (uneven.hour > 15), np.nan, 4.0)
    np.testing.assert_array_equal(daily_mean(stations(values, uneven)), [[4, np.nan]])
    bursts = hours(2).union(hours(2) + pd.Timedelta("2min"))
    assert daily_mean(stations(np.full(96, 4.0), bursts)).values.tolist() == [[4, 4]]


def test_a_regular_series_still_counts_by_its_steps():
    quarters = pd.date_range("2024-01-01", periods=3 * 96, freq="15min")
    values = np.where((quarters.day == 2) & (quarters.minute > 15), np.nan, 4.0)
    np.testing.assert_array_equal(daily_mean(stations(values, quarters)), [[4, np.nan, 4]])
