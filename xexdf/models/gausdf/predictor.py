"""GausDF's predictive distributions."""

import numpy as np
from scipy.special import ndtr, ndtri

from xexdf.models.base import Places, Request, Thresholds
from xexdf.models.fit import Fit
from xexdf.models.gausdf.kernel import draw_background
from xexdf.models.gaussian import GaussianForecast
from xexdf.models.hierarchy.predictor import HierarchyPredictor
from xexdf.stats.basis import ORDER, BasisRows, gram_bands, project
from xexdf.stats.lanes import WIDTH
from xexdf.stats.noise import Noise


class GausdfForecast(GaussianForecast):
    """Draws come from the posterior mixture; summaries from the lognormal with its mean and variance of logs."""

    def __init__(self, rows: BasisRows, c: np.ndarray, variance: np.ndarray, noise: Noise, request: Request) -> None:
        self.rows, self.c, self.variance, self.noise, self.request = rows, c, variance, noise, request
        level = c.mean(2)
        centred, size = c - level[..., None], c.shape[1]
        bands = [np.einsum("prs,prs->pr", centred[:, : size - k], centred[:, k:]) / c.shape[2] for k in range(ORDER)]
        weights, first = rows.weights.T, rows.first
        self.mean = sum(weights[a] * level.take(first + a, axis=1) for a in range(ORDER))
        curves = sum(
            weights[a] * weights[b] * bands[abs(a - b)].take(first + min(a, b), axis=1)
            for a, b in np.ndindex(ORDER, ORDER)
        )
        self.sd = np.sqrt(curves + variance.mean())

    def _score(self, limit: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return (self.mean - np.log(np.maximum(limit, 0.0))[:, None]) / self.sd

    def survival(self, limit: np.ndarray) -> np.ndarray:
        return ndtr(self._score(limit))

    def mean_excess(self, limit: np.ndarray) -> np.ndarray:
        score = self._score(limit)
        return np.maximum(np.exp(self.mean + self.sd**2 / 2) * ndtr(score + self.sd) - limit[:, None] * ndtr(score), 0)

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        return np.exp(self.mean + self.sd * ndtri(levels)[:, None, None])

    def values(self, day: int, noise: np.ndarray) -> np.ndarray:
        first, weights, draws = self.rows.first[day], self.rows.weights[day], self.request.draws
        curves = np.einsum("k,pks->ps", weights, self.c[:, first : first + ORDER, :draws])
        return np.exp((curves + noise * np.sqrt(self.variance[:draws])).astype(np.float32))


class GausdfPredictor(HierarchyPredictor):
    """A new place's d is Gaussian given its background and each draw of variance_x."""

    def __init__(self, fit: Fit, request: Request) -> None:
        super().__init__(fit, request)
        self.floor = fit.settings["floor"]
        self.precision = 1 / self.draws["variance_x"].astype(float).reshape(-1, WIDTH)

    def draw_d(self, series: np.ndarray) -> np.ndarray:
        gram = gram_bands(self.background_rows, np.isfinite(series), self.size)
        projection = project(self.background_rows, series, self.size)
        rest = self.precision, self.priors.d_mean, self.priors.d_variance
        d = [
            draw_background(*one, *rest, self.stream.copy())[self.splines] for one in zip(gram, projection, strict=True)
        ]
        return np.reshape(d, (len(d), -1, self.precision.size))

    def forecast(self, places: Places, thresholds: Thresholds | None) -> GausdfForecast:
        logs = np.log(np.maximum(places.background.compress(self.inside, axis=1), self.floor)) - self.levels[1]
        return GausdfForecast(
            self.rows, self.draw_c(places, logs), self.draws["variance_y"], places.noise, self.request
        )
