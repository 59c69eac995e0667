"""The numbers behind the figures, against pandas, xarray and the predictive draws."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xexdf
from xexdf import plot


def test_matched_cells_are_the_nearest_and_none_outside(small_case):
    grid, stations = small_case
    stations = stations.assign_coords(longitude=stations["longitude"].where(stations["station"] != "E", 20.0))
    data = plot.station_map_data(grid, stations)
    nearest = grid.sel(longitude=stations["longitude"], latitude=stations["latitude"], method="nearest")
    np.testing.assert_allclose(data["cell_x"], [*nearest["longitude"].values[:4], np.nan])
    np.testing.assert_allclose(data["cell_y"], [*nearest["latitude"].values[:4], np.nan])


def test_summaries_cover_the_shared_days_in_the_stations_units(small_case):
    grid, stations = small_case
    stations = (stations.isel(time=slice(20, 90)) / 1000).assign_attrs(units="mg m-3")
    data = plot.summary_maps_data(grid, stations)
    background = grid["pm2p5"].sel(time=stations["time"]) * 1e6
    for name, method in {"minimum": "min", "median": "median", "maximum": "max"}.items():
        np.testing.assert_allclose(data["background"].sel(statistic=name), getattr(background, method)("time"), 1e-5)
        np.testing.assert_allclose(data["observed"].sel(statistic=name), getattr(stations, method)("time"))
    assert data["background"].attrs["units"] == "mg m-3"


@pytest.mark.parametrize("days", [slice(None), slice("2022-01-01", "2022-02-28")])
def test_comparison_measures_the_cubes_days_from_the_whole_periods_threshold(small_case, small_fit, days):
    grid, stations = small_case
    cube = grid.exdf.predict(small_fit, quantiles=(), draws=20, time=days)
    data = plot.comparison_maps_data(grid, cube, small_fit, statistics=["excess_range", "expected_shortfall"])
    for name, values in {"background": grid["pm2p5"].astype(float) * 1e9, "observed": stations}.items():
        excess = (values - values.quantile(0.8, "time")).sel(time=days)
        excess = excess.where(excess > 0)
        np.testing.assert_allclose(data[name], [excess.max("time") - excess.min("time"), excess.mean("time")], 1e-4)
    np.testing.assert_array_equal(data["fused"].sel(statistic="excess_range"), cube["excess_range"])


def test_comparison_on_finer_cells_and_from_a_file(small_case, small_fit, small_cube, tmp_path):
    grid = small_case[0]
    coarse = plot.comparison_maps_data(grid, small_cube, small_fit)
    grid.exdf.predict(small_fit, quantiles=(), draws=10, resolution=0.05).exdf.to_netcdf(tmp_path / "cube.nc")
    with xr.open_dataset(tmp_path / "cube.nc") as cube:
        fine = plot.comparison_maps_data(grid, cube.isel(latitude=slice(None, None, -1)), small_fit)
        np.testing.assert_array_equal(fine["fused"][0], cube["expected_shortfall"].sortby("latitude"))
    np.testing.assert_allclose(fine["background"], coarse["background"].values.repeat(2, 1).repeat(2, 2))


def test_boxes_match_pandas_and_default_to_the_worst_month(small_pairs):
    data = plot.daily_boxplots_data(small_pairs, "2022-02")
    described = small_pairs["background"].sel(time="2022-02").to_pandas().describe()
    np.testing.assert_allclose(data["background"], described.loc[["min", "25%", "50%", "75%", "max"]])
    assert plot.daily_boxplots_data(small_pairs)["observed"].max() == small_pairs["observed"].max()


def test_qq_sorts_only_the_days_that_both_sources_have():
    days = {"station": ["A"], "time": pd.date_range("2022-01-01", periods=4)}
    pairs = xr.Dataset(
        {
            "observed": xr.DataArray([[3, np.nan, 9, 5]], days),
            "background": xr.DataArray([[4, 99, 2, np.nan]], days),
        }
    ).assign_coords(longitude=("station", [0.0]), latitude=("station", [50.0]))
    data = plot.station_qq_data(pairs)
    assert (data["observed"].values.tolist(), data["background"].values.tolist()) == ([[9, 3]], [[4, 2]])


def test_fitted_series_agrees_with_predictive_draws(small_fit):
    data = plot.fitted_series_data(small_fit, "D", interval=0.8).squeeze("station")
    draws = small_fit.data.sel(station=["D"]).exdf.sample(small_fit, draws=4000)["excess"].squeeze("station").compute()
    assert data["fitted"].mean().item() == pytest.approx(draws.mean().item(), rel=0.05)
    assert (draws > data["upper"]).where(data["upper"] > 0).mean().item() == pytest.approx(0.1, abs=0.015)
    np.testing.assert_array_equal(data["observed"], small_fit.data["observed_excess"].sel(station="D"))


def test_values_need_a_model_of_the_whole_distribution(small_fit, small_gaussian_fit, small_pairs):
    data = plot.fitted_series_data(small_gaussian_fit, kind="value", time="2022-03")
    np.testing.assert_array_equal(data["observed"], small_pairs["observed"].sel(time="2022-03"))
    assert ((data["lower"] < data["fitted"]) & (data["fitted"] < data["upper"])).all()
    with pytest.raises(xexdf.InputError, match="kind='excess'"):
        plot.fitted_series_data(small_fit, kind="value")


def test_exceedances_keep_only_the_days_that_exceeded(small_fit, small_gaussian_fit):
    data = plot.fitted_exceedances_data({"mine": small_fit, "theirs": small_gaussian_fit})
    exceeded = small_fit.data["observed_excess"] > 0
    assert data["model"].values.tolist() == ["background", "mine", "theirs"]
    assert (data["fitted"].notnull() == exceeded).all()
    expected = plot.fitted_series_data(small_gaussian_fit)["fitted"].where(exceeded)
    np.testing.assert_allclose(data["fitted"].sel(model="theirs"), expected)


def test_densities_integrate_to_one_around_the_summary(small_fit):
    data = plot.posterior_data(small_fit, ["shape_y", "occurrence"], select={"station": "D"})
    assert data.sizes["parameter"] == 5
    value, density = data["value"].values[:, None], data["density"].values
    np.testing.assert_allclose(np.trapezoid(density, value), 1, atol=1e-3)
    summary = small_fit.summary(["shape_y", "occurrence"]).loc[data["parameter"].values]
    np.testing.assert_allclose(data[["mean", "lower", "upper"]].to_array().T, summary[["mean", "2.5%", "97.5%"]])
    centre = np.trapezoid(density * value, value).mean(axis=1)
    assert (abs(centre - summary["mean"]) < 0.02 * summary["sd"]).all()
