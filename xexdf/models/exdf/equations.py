"""The ExDF model of Cuba, Wilkie, Scott and Castro-Camilo (arXiv:2504.20268), written to be read.

No fit runs this file: the tests hold each move of the sampler to `log_posterior`. Indices are i for a station, t for a
day and r for a spline. Parameters have the names and axes of one draw of ``fit.posterior``.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, log_expit
from scipy.stats import laplace

from xexdf.models.priors import Priors
from xexdf.stats.gpd import SHAPE_BOUND
from xexdf.stats.kriging import JITTER


class Data(NamedTuple):
    """What the posterior is conditional on. An excess is 0 at or below its threshold, and NaN if missing."""

    y: np.ndarray  # (station, day), the stations' excesses
    x: np.ndarray  # (station, day), the background's
    days: np.ndarray  # (day,), dates
    basis: np.ndarray  # (day, spline), B
    distance_km: np.ndarray  # (station, station)
    ranges_km: tuple[float, float]  # of alpha and of beta
    levels: tuple[float, float] = (0.0, 0.0)  # what c and d are measured from; zero in the paper
    region: Any = None  # (station,), k(i)


def log_gpd(excess: np.ndarray, scale: np.ndarray, shape: float) -> np.ndarray:
    """log h(z) = -log sigma - (1 + 1 / xi) log(1 + xi z / sigma), where 1 + xi z / sigma > 0. Exponential at xi = 0."""
    ratio = excess / scale
    if shape == 0:
        return -np.log(scale) - ratio
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(shape * ratio > -1, -np.log(scale) - (1 + 1 / shape) * np.log1p(shape * ratio), -np.inf)


def log_excesses(excess: np.ndarray, basis: np.ndarray, coefficients: np.ndarray, shape: float) -> np.ndarray:
    """The sum of log h(z_it) over z_it > 0, with log sigma_it = B_t c_i (B_t d_i in the background)."""
    scale = np.exp(coefficients @ basis.T)
    return log_gpd(excess[excess > 0], scale[..., excess > 0], shape).sum(-1)


def occurrence_logit(x: np.ndarray, days: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """logit p_it = lambda_i0 + lambda_i1 [x_i,t-1 > 0] + lambda_i2 [x_it > 0] + lambda_i3 [x_i,t+1 > 0]."""
    lagged = [(x > 0) @ (days[:, None] == days + np.timedelta64(lag, "D")) for lag in (-1, 0, 1)]
    return np.einsum("...il,lit->...it", coefficients, np.array([np.ones(x.shape), *lagged]))


def occurrence_curve(basis: np.ndarray, coefficients: np.ndarray, region: np.ndarray) -> np.ndarray:
    """B_t g_k(i), which the defaults add to the logit. The published model has no such term."""
    return coefficients[..., region, :] @ basis.T


def log_occurrence(y: np.ndarray, x: np.ndarray, logit: np.ndarray) -> np.ndarray:
    """The sum of log p_it where y_it > 0 and log(1 - p_it) where y_it = 0, over the days that both sources have."""
    return log_expit(np.where(y > 0, logit, -logit))[..., np.isfinite(y + x)].sum(-1)


def log_normal(value: np.ndarray, mean: Any, variance: Any) -> np.ndarray:
    """The sum over the last two axes of log N(v; mu, s^2) = -(log(2 pi s^2) + (v - mu)^2 / s^2) / 2."""
    return -0.5 * (np.log(2 * np.pi * variance) + (value - mean) ** 2 / variance).sum((-2, -1))


def log_field(field: np.ndarray, mean: float, variance: float, distance_km: np.ndarray, range_km: float) -> np.ndarray:
    """The sum over r of log N(field_.r; mu, s^2 R), with R = exp(-distance / range) = L L'."""
    root = np.linalg.cholesky(np.exp(-distance_km / range_km) + JITTER * np.eye(len(distance_km)))
    independent = np.linalg.inv(root) @ (field - mean)
    return log_normal(independent, 0.0, variance) - field.shape[-1] * np.log(root.diagonal()).sum()


def log_shape_prior(shape: float, location: float, scale: Any) -> float:
    """log p(xi) = -|xi - mu| / b - log(2 b P) for |xi| < 1/2, where P is the Laplace law's mass on that interval."""
    below, above = laplace.cdf([-SHAPE_BOUND, SHAPE_BOUND], location, scale)
    return -abs(shape - location) / scale - np.log(2 * scale * (above - below)) if abs(shape) < SHAPE_BOUND else -np.inf


def log_variance_prior(variance: float, shape: float, rate: float) -> float:
    """log p(s^2) = a log b - log Gamma(a) - (a + 1) log s^2 - b / s^2, which is to say 1 / s^2 ~ Gamma(a, b)."""
    return shape * np.log(rate) - gammaln(shape) - (shape + 1) * np.log(variance) - rate / variance


def log_likelihood(draw: Mapping[str, Any], data: Data) -> np.ndarray:
    """y_it ~ (1 - p_it) delta_0 + p_it GPD(sigma_it, xi_y), the delta-GPD. Whether x_it exceeds is taken as given."""
    logit = occurrence_logit(data.x, data.days, draw["occurrence"])
    if "occurrence_curve" in draw:
        logit = logit + occurrence_curve(data.basis, draw["occurrence_curve"], data.region)
    return (
        log_occurrence(data.y, data.x, logit)
        + log_excesses(data.y, data.basis, draw["c"], draw["shape_y"])
        + log_excesses(data.x, data.basis, draw["d"], draw["shape_x"])
    )


def log_prior(draw: Mapping[str, Any], data: Data, priors: Priors) -> np.ndarray:
    """c ~ N(alpha + beta d, s_c^2), alpha ~ N(0, s_alpha^2 R), beta ~ N(1, s_beta^2 R); d, lambda and g are normal."""
    c, d = draw["c"] - data.levels[0], draw["d"] - data.levels[1]
    curve = draw.get("occurrence_curve")
    return (
        (0.0 if curve is None else log_normal(curve, 0.0, priors.occurrence_curve_variance))
        + log_normal(c, draw["alpha"] + draw["beta"] * d, draw["variance_c"])
        + log_normal(d, priors.d_mean, priors.d_variance)
        + log_field(draw["alpha"], 0.0, draw["variance_alpha"], data.distance_km, data.ranges_km[0])
        + log_field(draw["beta"], 1.0, draw["variance_beta"], data.distance_km, data.ranges_km[1])
        + log_normal(draw["occurrence"], np.array(priors.occurrence_mean), np.array(priors.occurrence_variance))
        + log_shape_prior(draw["shape_y"], priors.shape_y_location, priors.shape_y_scale)
        + log_shape_prior(draw["shape_x"], priors.shape_x_location, priors.shape_x_scale)
        + log_variance_prior(draw["variance_alpha"], *priors.precision_alpha)
        + log_variance_prior(draw["variance_beta"], *priors.precision_beta)
        + log_variance_prior(draw["variance_c"], *priors.precision_c)
    )


def log_posterior(draw: Mapping[str, Any], data: Data, priors: Priors) -> np.ndarray:
    """log p(parameters | y, x) + a constant. `priors` must give the shapes' scales, as those in a fit's settings do.

    The arrays of `draw` may have leading axes, which the result keeps.
    """
    return log_likelihood(draw, data) + log_prior(draw, data, priors)
