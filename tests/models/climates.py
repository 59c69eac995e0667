"""Synthetic networks with seasons and episodes, whose return levels are known. None of the package's maths is used."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, signal, stats

from tests.models.simulation import distances

# Each turns a standard normal score into a value.
TAILS = {
    "light": lambda score: stats.weibull_min.isf(stats.norm.sf(score), 2.0),
    "lognormal": lambda score: np.exp(0.5 * score),
    "heavy": lambda score: stats.invweibull.isf(stats.norm.sf(score), 1 / 0.25),
}
_SEASON = np.exp(0.3 * np.cos(2 * np.pi * np.arange(365) / 365))


def _persistent(rng, days, series, correlation):
    shocks = rng.standard_normal((days, series))
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], shocks, axis=0).T


def network(tail, seed, stations=16, years=2):
    """Pairs with a coordinate `gain`. The background has half the season, a thinner tail, and some of the gains."""
    rng, days = np.random.default_rng(seed), 365 * years
    longitude, latitude = rng.uniform(9, 10.5, stations), rng.uniform(45, 46, stations)
    root = np.linalg.cholesky(0.8 * np.exp(-distances(longitude, latitude) / 50) + 0.2 * np.eye(stations))
    regional, season = _persistent(rng, days, 1, 0.7), np.tile(_SEASON, years)
    score = 0.85**0.5 * regional + 0.15**0.5 * root @ _persistent(rng, days, stations, 0.3)
    known, unknown = rng.standard_normal((2, stations)) @ root.T
    gain = 20 * np.exp(0.12 * known + 0.08 * unknown)
    modelled = 0.75 * score + 0.6 * _persistent(rng, days, 1, 0.5) + 0.15 * rng.standard_normal(score.shape)
    series = {
        "observed": gain[:, None] * season * TAILS[tail](score),
        "background": 16 * np.exp(0.12 * known[:, None] + 0.35 * modelled) * season**0.5,
    }
    coords = {"station": [f"synthetic-{at}" for at in range(stations)], "time": pd.date_range("2021", periods=days)}
    coords |= {"longitude": ("station", longitude), "latitude": ("station", latitude), "gain": ("station", gain)}
    return xr.Dataset({name: (("station", "time"), v, {"units": "ug m-3"}) for name, v in series.items()}, coords)


def true_level(tail, years):
    """The level, at a gain of one, that one day in so many years exceeds."""
    scores = np.linspace(-4, 7, 4000)
    values = TAILS[tail](scores)
    return optimize.brentq(lambda x: years * stats.norm.sf(np.interp(x / _SEASON, values, scores)).sum() - 1, 1, 500)


def held_out_ratios(model, tail, seed, periods, **options):
    """The 5, 50 and 95% quantiles of the levels over the truth, on (quantile, period, four unseen stations)."""
    pairs = network(tail, seed)
    fit = pairs.isel(station=slice(4, None)).exdf.fit(model=model, seed=seed, progress=False, **options)
    places = pairs[["background"]].isel(station=slice(4))
    levels = places.exdf.predict(fit, quantiles=[0.05, 0.5, 0.95], return_periods=periods)["return_level_quantile"]
    return levels.values / np.outer([true_level(tail, years) for years in periods], places["gain"])
