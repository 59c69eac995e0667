"""The main job from real files to maps."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.warp
import xarray as xr
from arviz_stats.base import array_stats

import xexdf


def assert_converged(fit):
    for name, draws in fit.posterior.items():
        assert array_stats.ess(draws.values, chain_axis=0, draw_axis=1).min() >= 400, name
        assert draws.ndim > 2 or array_stats.rhat(draws.values, chain_axis=0, draw_axis=1) <= 1.01, name


def assert_cf(path):
    checker = [sys.executable, Path(sys.executable).with_name("compliance-checker"), "-t", "cf:1.11", path]
    result = subprocess.run(checker, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def value_at(path, longitude, latitude):
    with rasterio.open(path) as raster:
        (x,), (y,) = rasterio.warp.transform("EPSG:4326", raster.crs, [longitude], [latitude])
        return next(raster.sample([(x, y)]))


def test_lombardy_from_files_to_maps(real_data, tmp_path):
    folder = real_data / "lombardy"
    cams = xexdf.open_grid([folder / "eac4_2016.nc"])
    stations = xexdf.read_stations(
        folder / "observations.csv", variable="pm25", sites=folder / "sites.csv", units="ug m-3"
    )
    with pytest.warns(xexdf.XexdfWarning, match="Dropped 8 of 47"):
        pairs = cams.exdf.collocate(stations, variable="pm2p5")
    expected = xr.load_dataset(real_data / "pairs" / "lombardy_2016.nc")
    np.testing.assert_array_equal(pairs["station"], expected["station"])
    np.testing.assert_array_equal(pairs["time"], expected["time"])
    for name in ("observed", "background", "longitude", "latitude"):
        np.testing.assert_allclose(pairs[name], expected[name], rtol=1e-6)

    fit = pairs.exdf.censor(quantile=0.8).exdf.fit(seed=1)
    assert_converged(fit)
    assert not fit.diagnostics["at_bound"]
    cube = cams.exdf.predict(fit, limits=[50], resolution=0.05).persist()
    cube.exdf.to_netcdf(tmp_path / "fused.nc")
    cube["expected_shortfall"].exdf.to_geotiff(tmp_path / "shortfall.tif")

    assert_cf(tmp_path / "fused.nc")
    stored = xr.load_dataset(tmp_path / "fused.nc")
    milan = stored["expected_shortfall"].sel(longitude=9.19, latitude=45.46, method="nearest")
    assert value_at(tmp_path / "shortfall.tif", 9.19, 45.46) == [milan]
    excess = fit.data["observed_excess"].where(fit.data["observed_excess"] > 0)
    assert excess.mean("time").min() / 2 < stored["expected_shortfall"].min()
    assert stored["expected_shortfall"].max() < 2 * excess.mean("time").max()
    assert stored["excess_quantile"].max() < 3 * excess.max()


def test_the_published_model_matches_the_reference_posterior(real_data):
    reference = xr.load_dataset(real_data / "pairs" / "twelve_sites_2017_posterior.nc")
    pairs = xr.load_dataset(real_data / "pairs" / "twelve_sites_2017.nc")
    with pytest.warns(xexdf.ConvergenceWarning, match="shape_y and shape_x sits at the bound"):
        fit = pairs.exdf.fit(priors=xexdf.Priors.paper(), basis_size=60, range_km=55, seed=1, progress=False)
    assert_converged(fit)
    for name in set(fit.posterior) - {"alpha", "beta"}:
        mean, sd = reference[name].values
        assert abs((fit.posterior[name].mean(("chain", "draw")) - mean) / sd).max() < 0.2, name
        np.testing.assert_allclose(fit.posterior[name].std(("chain", "draw")), sd, rtol=0.15, err_msg=name)


@pytest.mark.parametrize("model", ["exdf", "exdf-daily"])
def test_twenty_winters_of_rainfall(real_data, tmp_path, model):
    grid = xexdf.open_grid(real_data / "iberia" / "grid.nc")
    gauges = xexdf.read_stations(real_data / "iberia" / "stations.csv", units="mm/day")
    fit = grid.exdf.fit(gauges, model=model, quantile=0.9, seed=1, progress=False)
    assert fit.diagnostics["converged"]
    cube = grid.exdf.predict(fit, quantiles=(), return_periods=[20], draws=100).compute()
    cube["return_level"].exdf.to_geotiff(tmp_path / "rain.tif")

    assert cube.sizes["time"] == 1805
    assert cube["return_level"].attrs["units"] == "mm day-1"
    assert (cube["threshold"] >= 0).all()
    levels = [value_at(tmp_path / "rain.tif", float(gauge.longitude), float(gauge.latitude))[0] for gauge in gauges]
    assert 0.6 < np.median(levels / gauges.max("time")) < 1.6  # the wettest day in 20 years is about that level


@pytest.mark.parametrize("model", ["exdf", "gausdf", "exdf-daily"])
def test_a_projected_grid_with_stations_that_sample_every_third_day(real_data, tmp_path, model):
    grid = xexdf.open_grid(real_data / "us_southeast" / "grid.nc")
    stations = xexdf.read_stations(real_data / "us_southeast" / "stations.csv", units="ug m-3")
    fit = grid.exdf.fit(stations, model=model, min_coverage=0.15, seed=1, progress=False)
    assert fit.diagnostics["converged"]
    cube = grid.exdf.predict(fit, quantiles=0.5, draws=40).compute()
    cube["excess_mean"].exdf.to_geotiff(tmp_path / "days.tif", cog=True)
    cube.exdf.to_netcdf(tmp_path / "cube.nc")

    assert_cf(tmp_path / "cube.nc")
    assert (cube["excess_mean"] >= 0).all()
    assert cube["excess_quantile"].max() < 3 * stations.max()
    if model != "gausdf":  # whose lognormal mean is known to run high on a record this short: see docs/model.md
        assert cube["excess_mean"].max() < 3 * stations.max()
    cell = xr.load_dataset(real_data / "us_southeast" / "grid.nc").isel(y=31, x=12)
    expected = cube["excess_mean"].sel(y=float(cell.y), x=float(cell.x))
    np.testing.assert_array_equal(value_at(tmp_path / "days.tif", float(cell.lon), float(cell.lat)), expected)
