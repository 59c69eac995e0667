"""The threshold that a station would have at a new place.

Station thresholds are regressed on background thresholds, and the residuals kriged with a nugget. Both are on the
scale asinh(threshold / unit), which is the logarithm for ordinary thresholds and still works at zero and below.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import solve_triangular

from xexdf.stats.geometry import chord_km
from xexdf.stats.kriging import condition
from xexdf.stats.variogram import range_bounds_km

_SLOPE_VARIANCE = 0.25  # of the slope's prior, about one: the background's thresholds may hardly differ
_VAGUE = 1e3  # the intercept's prior variance, as a multiple of the residuals'
_REACH = 1.0  # how far beyond the stations' background thresholds the regression extends
_NUGGETS = (0.05, 0.15, 0.3, 0.5, 0.8)


@dataclass(frozen=True)
class ThresholdSurface:
    """A Gaussian process through the stations' thresholds."""

    position_km: np.ndarray
    observed: np.ndarray
    background: np.ndarray
    unit: float
    range_km: float
    nugget: float  # the share of the residual variance that is not spatial

    def _covariance(self, position_km: np.ndarray, predictor: np.ndarray) -> np.ndarray:
        spatial = (1 - self.nugget) * np.exp(-chord_km(position_km, self.position_km) / self.range_km)
        return spatial + _VAGUE + self._slope_variance() * predictor[:, None] * self._predictor(self.background)

    def _slope_variance(self) -> float:
        return _SLOPE_VARIANCE / max(float(np.arcsinh(self.observed / self.unit).var()), 1e-3)

    def _predictor(self, background: np.ndarray) -> np.ndarray:
        known = np.arcsinh(self.background / self.unit)
        return np.clip(np.arcsinh(background / self.unit), known.min() - _REACH, known.max() + _REACH) - known.mean()

    def factorise(self) -> tuple[np.ndarray, np.ndarray]:
        """The inverse Cholesky factor of the stations' covariance, and their residuals multiplied by it."""
        predictor, identity = self._predictor(self.background), np.eye(len(self.observed))
        root = np.linalg.cholesky(self._covariance(self.position_km, predictor) + self.nugget * identity)
        whitener = np.ascontiguousarray(solve_triangular(root, identity, lower=True))
        response = np.arcsinh(self.observed / self.unit)
        return whitener, whitener @ (response - response.mean() - predictor)

    def deviance(self) -> float:
        """Minus twice the log likelihood, with the residual variance at its best."""
        whitener, white = self.factorise()
        return float((len(white) - 1) * np.log(white @ white + 1e-300) - 2 * np.log(np.diag(whitener)).sum())

    def at(
        self,
        factors: tuple[np.ndarray, np.ndarray],
        position_km: np.ndarray,
        background: np.ndarray,
        scores: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The median threshold at each place, and on (place, draw) its values at the standard normal `scores`."""
        if np.ptp(self.observed) == 0:  # a fixed threshold is known everywhere
            median = np.full(len(background), self.observed[0])
            return median, np.repeat(median[:, None], len(scores), axis=1)
        whitener, white = factors
        predictor = self._predictor(background)
        residual, explained = condition(self._covariance(position_km, predictor), whitener, white)
        left = 1 + _VAGUE + self._slope_variance() * predictor**2 - explained
        sd = np.sqrt(left * (white**2).sum() / max(len(white) - 3, 1))
        mean = np.arcsinh(self.observed / self.unit).mean() + predictor + residual
        floor = 0.0 if self.observed.min() >= 0 else -np.inf
        draws = self.unit * np.sinh(mean[:, None] + sd[:, None] * scores)
        return np.maximum(self.unit * np.sinh(mean), floor), np.maximum(draws, floor)


def choose_surface(
    position_km: np.ndarray, observed: np.ndarray, background: np.ndarray, unit: float
) -> dict[str, float]:
    """The settings of the likeliest surface on a coarse grid of ranges and nuggets."""
    ranges = np.geomspace(*range_bounds_km(chord_km(position_km, position_km)), 5).tolist()
    options = [{"unit": unit, "range_km": km, "nugget": nugget} for km, nugget in product(ranges, _NUGGETS)]
    return min(options, key=lambda option: ThresholdSurface(position_km, observed, background, **option).deviance())
