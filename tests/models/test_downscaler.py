"""The downscaler, on data from its own equations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xexdf  # noqa: F401
from xexdf.stats.geometry import cartesian_km, chord_km

LEVELS = [0.05, 0.5, 0.95]


@pytest.fixture(scope="module")
def case():
    """Pairs, and the covariance of their residuals. Station 0 is held out."""
    rng, dims = np.random.default_rng(0), ("station", "time")
    longitude, latitude = rng.uniform(9, 11, 21), rng.uniform(45, 46.5, 21)
    position = cartesian_km(longitude, latitude)
    covariance = 0.2 + 0.5 * np.exp(-chord_km(position, position) / 70) + 0.1 * np.eye(21)
    background = 25 * np.exp(0.4 * rng.normal(size=800) + 0.1 * rng.normal(size=(21, 800)))
    roots = 1 + 0.9 * np.sqrt(background) + rng.multivariate_normal(np.zeros(21), covariance, 800).T
    coords = {"station": [f"S{index}" for index in range(21)], "time": pd.date_range("2020", periods=800)}
    coords |= {"longitude": ("station", longitude), "latitude": ("station", latitude)}
    return xr.Dataset({"observed": (dims, roots**2), "background": (dims, background)}, coords), covariance


@pytest.fixture(scope="module")
def fit(case):
    return case[0].drop_isel(station=0).exdf.fit(model="downscaler", seed=1, progress=False)


@pytest.fixture(scope="module")
def target(case):
    return case[0][["background"]].isel(station=[0])


def test_matches_kriging_with_the_true_parameters(case, fit, target):
    pairs, covariance = case
    line = 1 + 0.9 * np.sqrt(pairs["background"].values)
    weights = np.linalg.solve(covariance[1:, 1:], covariance[0, 1:])
    mean = line[0] + weights @ (np.sqrt(pairs["observed"].values) - line)[1:]
    truth = stats.norm.ppf(np.c_[LEVELS], mean, np.sqrt(covariance[0, 0] - weights @ covariance[0, 1:])) ** 2
    ours = target.exdf.predict(fit, quantiles=LEVELS)["value_quantile"].isel(station=0).values
    assert np.abs(ours / truth - 1).mean() < 0.01
    assert fit.diagnostics["converged"]


def test_summaries_agree_with_the_draws(fit, target):
    cube = target.exdf.predict(fit, limits=[30]).compute()
    draws = target.exdf.sample(fit, draws=2000, seed=1).compute()
    assert float(draws["value"].mean()) == pytest.approx(float(cube["value_mean"].mean()), rel=1e-3)
    assert float(draws["excess"].mean()) == pytest.approx(float(cube["excess_mean"].mean()), rel=0.01)
    assert float((draws["value"] > 30).mean()) == pytest.approx(float(cube["limit_probability"].mean()), abs=0.002)


def test_without_stations_it_gives_the_line_and_the_whole_variance(fit, target):
    later = target.assign_coords(time=target["time"] + np.timedelta64(1000, "D"))
    low, middle, high = np.sqrt(later.exdf.predict(fit, quantiles=LEVELS)["value_quantile"].isel(station=0).values)
    assert np.abs(middle - 1 - 0.9 * np.sqrt(target["background"].values[0])).mean() < 0.05
    np.testing.assert_allclose(high - low, 2 * 1.645 * np.sqrt(0.8), rtol=0.05)
