"""The range of spatial correlation, from variograms of site-wise regressions."""

from typing import NamedTuple

import numpy as np


class Variogram(NamedTuple):
    """Binned semivariances of the regression intercepts and slopes, and exponential curves through them."""

    distance_km: np.ndarray  # (bin,), the mean distance of the pairs in the bin
    pairs: np.ndarray  # (bin,)
    semivariance: np.ndarray  # (2, bin): intercepts, slopes
    sill: np.ndarray  # (2,)
    range_km: float  # shared by both curves
    bounds_km: tuple[float, float]


def site_regressions(observed: np.ndarray, background: np.ndarray) -> np.ndarray:
    """Least-squares intercept and slope of `observed` on `background` at each station, on (2, station)."""
    both = np.isfinite(observed) & np.isfinite(background)
    count = np.maximum(both.sum(1), 1)
    y, x = np.where(both, observed, 0), np.where(both, background, 0)
    mean_y, mean_x = y.sum(1) / count, x.sum(1) / count
    centred = np.where(both, x - mean_x[:, None], 0)
    spread = (centred**2).sum(1)
    slope = np.divide((centred * y).sum(1), spread, out=np.zeros_like(spread), where=spread > 0)
    return np.array([mean_y - slope * mean_x, slope])


def range_bounds_km(distance_km: np.ndarray) -> tuple[float, float]:
    """What a network can resolve: from its typical spacing to its extent."""
    apart = np.where(distance_km > 0, distance_km, np.inf).min(1)
    if not np.isfinite(apart).all():  # every station stands at one spot
        return 1.0, 1.0
    return float(np.median(apart)), float(distance_km.max())


def fit_variogram(
    distance_km: np.ndarray, coefficients: np.ndarray, extents: tuple[float, float] = (1 / 3, 2)
) -> Variogram:
    """Fit sill * (1 - exp(-km / range)) to each row of `coefficients`, with one range, by weighted least squares.

    The range stays within `extents` times the network's extent. Noise in the coefficients looks like a short range,
    and kriging loses much by too short a range but little by too long a one.
    """
    first, second = np.triu_indices(len(distance_km), 1)
    km = distance_km[first, second]
    groups = np.array_split(np.argsort(km, kind="stable"), int(np.clip(np.sqrt(len(km)) / 1.5, 2, 15)))
    halves = (coefficients[:, first] - coefficients[:, second]) ** 2 / 2
    centres = np.array([km[group].mean() for group in groups])
    counts = np.array([len(group) for group in groups])
    semivariance = np.transpose([halves[:, group].mean(1) for group in groups])

    extent = range_bounds_km(distance_km)[1]
    bounds = extents[0] * extent, extents[1] * extent
    candidates = np.geomspace(*bounds, 60)
    curves = -np.expm1(-centres / candidates[:, None])
    sills = (curves * counts) @ semivariance.T / np.maximum((curves**2) @ counts, 1e-300)[:, None]
    residuals = semivariance - sills[:, :, None] * curves[:, None, :]
    level = np.maximum(semivariance.mean(1), 1e-150)  # so that intercepts and slopes count alike, in any unit
    best = np.argmin(((residuals / level[:, None]) ** 2 @ counts).sum(1))
    return Variogram(centres, counts, semivariance, sills[best], float(candidates[best]), bounds)
