"""GausDF's predictive distribution at a place."""

import numpy as np
from scipy.special import ndtr, ndtri

from xexdf.models.base import Forecast, Places, Request, ValueForecast
from xexdf.models.fit import Fit
from xexdf.models.gausdf.kernel import draw_background
from xexdf.models.hierarchy.predictor import HierarchyPredictor
from xexdf.stats.basis import evaluate, gram_bands, project
from xexdf.stats.lanes import WIDTH


class GausdfForecast(ValueForecast):
    """Draws come from the posterior mixture; summaries from the lognormal with its mean and variance of logs."""

    def __init__(self, curves: np.ndarray, variance: np.ndarray, threshold: float, draws: int) -> None:
        self.curves, self.variance, self.threshold, self.draws = curves, variance, threshold, draws
        self.mean, self.sd = curves.mean(1), np.sqrt(curves.var(1) + variance.mean())

    def _score(self, limit: float) -> np.ndarray:
        return (self.mean - (np.log(limit) if limit > 0 else -np.inf)) / self.sd

    def exceedance(self) -> tuple[np.ndarray, np.ndarray]:
        score = self._score(self.threshold)
        return ndtr(score), np.maximum(self.value_mean() * ndtr(score + self.sd) - self.threshold * ndtr(score), 0)

    def survival(self, limit: float) -> np.ndarray:
        return ndtr(self._score(limit))

    def value_mean(self) -> np.ndarray:
        return np.exp(self.mean + self.sd**2 / 2)

    def value_quantile(self, levels: np.ndarray) -> np.ndarray:
        return np.exp(self.mean + self.sd * ndtri(levels)[:, None])

    def draw_values(self, rng: np.random.Generator) -> np.ndarray:
        noise = rng.standard_normal(self.curves.shape, np.float32) * np.sqrt(self.variance)
        return np.exp(self.curves.astype(np.float32) + noise).T[: self.draws]


class GausdfPredictor(HierarchyPredictor):
    """A new place's d is Gaussian given its background and each draw of variance_x."""

    def __init__(self, fit: Fit, request: Request) -> None:
        super().__init__(fit, request)
        self.floor = fit.settings["floor"]
        self.precision = 1 / self.draws["variance_x"].astype(float).reshape(-1, WIDTH)

    def draw_d(self, background: np.ndarray, threshold: float) -> np.ndarray:
        logs = np.log(np.maximum(background[None], self.floor)) - self.levels[1]
        gram = gram_bands(self.background_rows, np.isfinite(logs), self.size)[0]
        projection = project(self.background_rows, logs, self.size)[0]
        prior = self.priors.d_mean, self.priors.d_variance
        return draw_background(gram, projection, self.precision, *prior, self.stream.copy()).reshape(self.size, -1)

    def forecast(self, places: Places, place: int, c: np.ndarray, station: int, distance_km: np.ndarray) -> Forecast:
        curves = evaluate(*self.rows, np.ascontiguousarray(c))
        return GausdfForecast(curves, self.draws["variance_y"], places.threshold[place], self.request.draws)
