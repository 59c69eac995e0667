"""The daily Gaussian downscaler, a baseline: a line in square roots, plus each day's kriged residuals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from xexdf.models.base import Estimate, FitOptions, Model, Places, Predictor, Request, ValueForecast
from xexdf.models.daily.network import Network, Scales, conditioning_network, root
from xexdf.stats.geometry import chord_km
from xexdf.stats.local_kriging import Covariance, LocalKriging, nearest_first
from xexdf.stats.vecchia import fit_covariance

if TYPE_CHECKING:
    from xexdf.models.fit import Fit

_NEIGHBOURS = 32
_DRAWS = 1000


class DownscalerModel(Model):
    """Least squares for the line, and maximum likelihood for a common + exponential + nugget covariance.

    As is usual for a downscaler, predictions use the point estimates. The posterior only reports the line's
    uncertainty, as independent normal draws with errors clustered by day.
    """

    name = "downscaler"
    whole_distribution = True
    uses_same_day_readings = True
    options = frozenset[str]()

    def estimate(self, pairs: xr.Dataset, options: FitOptions) -> Estimate:
        scales = Scales.of(pairs)
        network = Network.of(pairs, scales).without(())
        reporting = network.reporting
        design = np.column_stack([np.ones(reporting.sum()), network.background[reporting]])
        inverse = np.linalg.pinv(design.T @ design)
        line = inverse @ design.T @ network.observed[reporting]
        residual = network.observed - line[0] - line[1] * network.background
        covariance, sill, _ = fit_covariance(network.distance_km, residual[..., None], reporting)

        day = np.nonzero(reporting)[0]
        influence = inverse @ [np.bincount(day, column * residual[reporting]) for column in design.T]
        factor = np.linalg.cholesky(influence @ influence.T + 1e-12 * np.eye(2))
        size = (options.chains, options.draws or _DRAWS)
        draws = line + np.random.default_rng(options.seed).standard_normal((*size, 2)) @ factor.T
        posterior = xr.Dataset(
            {"intercept": (("chain", "draw"), draws[..., 0]), "slope": (("chain", "draw"), draws[..., 1])},
            {"chain": range(size[0]), "draw": range(size[1])},
        )
        settings = {"scales": asdict(scales), "line": line.tolist(), "covariance": asdict(covariance), "sill": sill}
        return Estimate(posterior, {"inference": "independent draws from a normal approximation", **settings})

    def predictor(self, fit: Fit, request: Request) -> Predictor:
        return _Predictor(fit, request)


class _Predictor(Predictor):
    def __init__(self, fit: Fit, request: Request) -> None:
        self._scales, self._sill = Scales(**fit.settings["scales"]), fit.settings["sill"]
        self._intercept, self._slope = fit.settings["line"]
        self._wanted, self._draws = request.wanted, request.draws
        network = conditioning_network(fit.data, request.readings, request.days[request.wanted], self._scales)
        residual = (network.observed - self._intercept - self._slope * network.background)[..., None]
        covariance = Covariance(**fit.settings["covariance"])
        self._kriging = LocalKriging(covariance, network.distance_km, residual, network.reporting, _NEIGHBOURS)
        self._position_km = network.position_km

    def forecasts(self, places: Places) -> Iterator[ValueForecast]:
        days, unit = np.arange(len(self._wanted)), np.sqrt(self._scales.observed)
        for index, distance_km in enumerate(chord_km(places.position_km, self._position_km)):
            kriged = self._kriging.at(distance_km, nearest_first(distance_km), days)
            background = root(places.background[index, self._wanted].astype(float), self._scales.background)
            mean = unit * (self._intercept + self._slope * background + kriged.fields[0])
            sd = unit * np.sqrt(self._sill * kriged.variance)
            yield _SquaredNormal(mean, sd, float(places.threshold[index]), self._draws)


class _SquaredNormal(ValueForecast):
    """The distribution of max(Z, 0) ** 2 for a normal Z."""

    def __init__(self, mean: np.ndarray, sd: np.ndarray, threshold: float, draws: int) -> None:
        self._mean, self._sd, self.threshold, self._draws = mean, sd, threshold, draws

    def _mean_excess(self, limit: float) -> np.ndarray:
        mean, sd, edge = self._mean, self._sd, np.sqrt(max(limit, 0.0))
        score = (mean - edge) / sd
        density = np.exp(-0.5 * score**2) / np.sqrt(2 * np.pi)
        excess = (mean**2 + sd**2 - edge**2) * ndtr(score) + sd * (mean + edge) * density
        return np.maximum(excess, 0.0) - min(limit, 0.0)

    def survival(self, limit: float) -> np.ndarray:
        return np.ones_like(self._mean) if limit < 0 else ndtr((self._mean - np.sqrt(limit)) / self._sd)

    def exceedance(self) -> tuple[np.ndarray, np.ndarray]:
        return self.survival(self.threshold), self._mean_excess(self.threshold)

    def value_mean(self) -> np.ndarray:
        return self._mean_excess(0.0)

    def value_quantile(self, levels: np.ndarray) -> np.ndarray:
        return np.maximum(self._mean + self._sd * ndtri(levels)[:, None], 0.0) ** 2

    def draw_values(self, rng: np.random.Generator) -> np.ndarray:
        return np.maximum(self._mean + self._sd * rng.standard_normal((self._draws, len(self._mean))), 0.0) ** 2
