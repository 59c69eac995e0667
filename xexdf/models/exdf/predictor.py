"""ExDF's predictive distribution at a place."""

from functools import cached_property

import numpy as np
from scipy.special import expit

from xexdf.models.base import Forecast, Places, Request
from xexdf.models.exdf.background import sample_background
from xexdf.models.exdf.occurrence import PATTERNS, lag_patterns
from xexdf.models.fit import Fit
from xexdf.models.hierarchy.predictor import HierarchyPredictor
from xexdf.stats import delta_gpd
from xexdf.stats.geometry import chord_km
from xexdf.stats.jit import kernel
from xexdf.stats.lanes import WIDTH
from xexdf.stats.variogram import range_bounds_km

_SMALLEST_SHAPE = 1e-6  # the formulas divide by the shape, and this is the exponential to six digits
_FEWEST_SWEEPS = 100  # that a lane takes to walk through its shapes, however few they are


def _in_lanes(draws: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(draws, float).reshape(*draws.shape[:-1], -1, WIDTH)


def _off_zero(shape: np.ndarray) -> np.ndarray:
    return np.where(abs(shape) < _SMALLEST_SHAPE, _SMALLEST_SHAPE, shape.astype(float))


@kernel
def _borrow(probability: np.ndarray, odds: np.ndarray, lots: np.ndarray) -> np.ndarray:
    """From `probability` (station, pattern, draw), for each draw the station on which its lot in (0, 1) falls."""
    edges, result = np.cumsum(odds), np.empty(probability.shape[1:])
    for draw in range(len(lots)):
        station = np.searchsorted(edges, lots[draw] * edges[-1])
        for pattern in range(len(result)):
            result[pattern, draw] = probability[station, pattern, draw]
    return result


class ExdfForecast(Forecast):
    """A mixture of delta-GPDs."""

    def __init__(self, mixture: delta_gpd.Mixture, draws: int) -> None:
        self.mixture, self.draws = mixture, draws

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        return delta_gpd.moments(self.mixture)

    def exceedance(self) -> tuple[np.ndarray, np.ndarray]:
        return self._moments

    def excess_quantile(self, levels: np.ndarray) -> np.ndarray:
        return np.array([delta_gpd.quantile(self.mixture, level, *self._moments) for level in levels])

    def survival(self, limit: float) -> np.ndarray:
        return delta_gpd.survival(self.mixture, float(limit))

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        excess, value = delta_gpd.simulate(self.mixture, rng.bit_generator.random_raw((4, WIDTH)))
        return excess.reshape(len(excess), -1).T[: self.draws], value.reshape(len(value), -1).T[: self.draws]


class ExdfPredictor(HierarchyPredictor):
    """Each draw takes its occurrence coefficients whole from one station, a near one more often than a far one."""

    def __init__(self, fit: Fit, request: Request) -> None:
        super().__init__(fit, request)
        self.shape = _in_lanes(_off_zero(self.draws["shape_y"]))
        self.probability = expit(np.einsum("pt,std->spd", PATTERNS, self.draws["occurrence"]))
        self.spacing_km = range_bounds_km(chord_km(self.position_km, self.position_km))[0]
        count = self.shape.size
        self.lots = (np.random.default_rng([request.seed, 2]).permutation(count) + 0.5) / count

        order = np.argsort(self.draws["shape_x"], kind="stable").reshape(WIDTH, -1).T
        self.ascending_shapes = np.ascontiguousarray(_off_zero(self.draws["shape_x"])[order])
        self.unsort = np.argsort(order.ravel())
        # A vaguer prior leaves neighbouring coefficients more strongly correlated, so the chain needs longer.
        self.sweeps = max(int(np.ceil(2 * min(self.priors.d_variance, 100) ** 0.5)), _FEWEST_SWEEPS // len(order))

    def draw_d(self, background: np.ndarray, threshold: float) -> np.ndarray:
        exceeds = background > threshold
        excess = (background[exceeds] - threshold) / np.exp(self.levels[1])
        first, weights = (part[exceeds] for part in self.background_rows)
        prior = self.priors.d_mean, self.priors.d_variance
        d = sample_background(
            excess, first, weights, self.size, self.ascending_shapes, *prior, self.sweeps, self.stream.copy()
        )
        return d.reshape(self.size, -1).take(self.unsort, axis=1)

    def forecast(self, places: Places, place: int, c: np.ndarray, station: int, distance_km: np.ndarray) -> Forecast:
        if station >= 0:
            probability = self.probability[station]
        else:
            probability = _borrow(self.probability, 1 / (distance_km**2 + self.spacing_km**2), self.lots)
        exceeds = places.background[[place]] > places.background_threshold[place]
        pattern = lag_patterns(self.request.days, exceeds)[0, self.request.wanted]
        threshold = _in_lanes(np.resize(places.threshold_draws[place], self.shape.size))
        scale = delta_gpd.spline_scales(*self.rows, _in_lanes(c))
        mixture = delta_gpd.Mixture(scale, self.shape, _in_lanes(probability), pattern, threshold)
        return ExdfForecast(mixture, self.request.draws)
