"""Synthetic data from the models' own equations, written with SciPy and none of the package's maths."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.interpolate import BSpline
from scipy.special import expit

RANGE_KM = 55.0


def basis(days, size):
    knots = np.r_[[0] * 3, np.linspace(0, 1, size - 2), [1] * 3]
    return BSpline(knots, np.eye(size), 3)(np.linspace(0, 1, days))


def distances(longitude, latitude):
    lon, lat = np.radians(longitude), np.radians(latitude)
    haversine = np.sin((lat[:, None] - lat) / 2) ** 2
    haversine += np.cos(lat[:, None]) * np.cos(lat) * np.sin((lon[:, None] - lon) / 2) ** 2
    return 2 * 6371 * np.sqrt(haversine)


def draw_hierarchy(rng, priors, distance, size, ranges=(RANGE_KM, RANGE_KM), **fixed):
    truth = {}
    for name in ("alpha", "beta", "c", "y", "x"):
        shape, rate = getattr(priors, f"precision_{name}")
        truth[f"variance_{name}"] = 1 / rng.gamma(shape, 1 / rate)
    for name in ("shape_y", "shape_x"):
        truth[name] = 1.0
        while abs(truth[name]) >= 0.5:
            truth[name] = rng.laplace(getattr(priors, f"{name}_location"), getattr(priors, f"{name}_scale"))
    truth |= fixed
    stations = len(distance)
    for name, mean, km in zip(("alpha", "beta"), (0, 1), ranges, strict=True):
        root = np.linalg.cholesky(np.exp(-distance / km) + 1e-6 * np.eye(stations))
        truth[name] = mean + truth[f"variance_{name}"] ** 0.5 * root @ rng.normal(size=(stations, size))
    truth["d"] = rng.normal(priors.d_mean, priors.d_variance**0.5, (stations, size))
    truth["c"] = rng.normal(truth["alpha"] + truth["beta"] * truth["d"], truth["variance_c"] ** 0.5)
    truth["occurrence"] = rng.normal(priors.occurrence_mean, np.sqrt(priors.occurrence_variance), (stations, 4))
    return truth


def draw_curve(rng, priors, region, size):
    """The occurrence curves, on (region, spline)."""
    return {"occurrence_curve": rng.normal(0, priors.occurrence_curve_variance**0.5, (region.max() + 1, size))}


def draw_excesses(rng, truth, days, share=0.2, region=None):
    """Excesses on (source, station, day)."""
    stations, size = truth["c"].shape
    in_background = rng.permuted(np.tile(np.arange(days) < share * days, (stations, 1)), axis=1)
    padded = np.pad(in_background, ((0, 0), (1, 1)))
    design = np.stack([np.ones((stations, days)), padded[:, :-2], in_background, padded[:, 2:]], axis=-1)
    curve = 0 if region is None else truth["occurrence_curve"][region] @ basis(days, size).T
    at_stations = rng.random((stations, days)) < expit((design * truth["occurrence"][:, None]).sum(-1) + curve)
    scales = np.exp(np.array([truth["c"], truth["d"]]) @ basis(days, size).T)
    shapes = np.array([truth["shape_y"], truth["shape_x"]])[:, None, None]
    return np.array([at_stations, in_background]) * stats.genpareto.rvs(shapes, scale=scales, random_state=rng)


def draw_logs(rng, truth, days):
    """GausDF's log values on (source, station, day)."""
    curves = np.array([truth["c"], truth["d"]]) @ basis(days, truth["c"].shape[1]).T
    return rng.normal(curves, np.sqrt([truth["variance_y"], truth["variance_x"]])[:, None, None])


def as_pairs(values, longitude, latitude):
    coords = {
        "station": [f"synthetic-{k}" for k in range(len(longitude))],
        "time": pd.date_range("2021-01-01", periods=values.shape[2]),
        "longitude": ("station", longitude),
        "latitude": ("station", latitude),
    }
    series = [(("station", "time"), source, {"units": "ug m-3"}) for source in values]
    return xr.Dataset(dict(zip(("observed", "background"), series, strict=True)), coords)
