"""ExDF's predictive distributions."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from xexdf.models.base import CensoredForecast, Extremes, Places, Request, Thresholds
from xexdf.models.exdf.background import Chain, sample_backgrounds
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
def _resample(probability: np.ndarray, weights: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """`probability` (station, pattern, draw) at each place: each draw's from one station, chosen by `weights`."""
    result = np.empty((len(weights), *probability.shape[1:]))
    for place in range(len(weights)):
        edges = np.cumsum(weights[place])
        for draw in range(len(uniforms)):
            station = np.searchsorted(edges, uniforms[draw] * edges[-1])
            for pattern in range(probability.shape[1]):
                result[place, pattern, draw] = probability[station, pattern, draw]
    return result


@dataclass(frozen=True)
class ExdfForecast(CensoredForecast):
    """Mixtures of delta-GPDs."""

    mixture: delta_gpd.Mixture
    threshold: np.ndarray
    draws: int

    def exceedance_probability(self) -> np.ndarray:
        return delta_gpd.exceedance_probability(self.mixture)

    def excess_mean(self) -> np.ndarray:
        return delta_gpd.mean(self.mixture)

    def excess_quantile(self, levels: np.ndarray, probability: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return delta_gpd.quantile(self.mixture, levels, probability, mean)

    def survival(self, limit: np.ndarray) -> np.ndarray:
        return delta_gpd.survival(self.mixture, np.where(limit >= self.threshold, limit, np.nan))

    def draw_excess(self, rngs: list[np.random.Generator]) -> np.ndarray:
        excess = delta_gpd.draw(self.mixture, np.array([rng.bit_generator.random_raw((4, WIDTH)) for rng in rngs]))
        return np.moveaxis(self._asked(excess), 2, 0)

    def extreme_excesses(self, rng: np.random.Generator, threshold: np.ndarray, present: np.ndarray) -> Extremes:
        smallest, largest = delta_gpd.extreme_excesses(self.mixture, rng.bit_generator.random_raw((4, WIDTH)), present)
        return self._asked(smallest), self._asked(largest)

    def _asked(self, in_lanes: np.ndarray) -> np.ndarray:
        return in_lanes.reshape(*in_lanes.shape[:-2], -1)[..., : self.draws]


class ExdfPredictor(HierarchyPredictor):
    """Each draw takes its occurrence coefficients whole from one station, a near one more often than a far one."""

    def __init__(self, fit: Fit, request: Request) -> None:
        super().__init__(fit, request)
        self.shape = _in_lanes(_off_zero(self.draws["shape_y"]))
        self.probability = expit(np.einsum("pt,std->spd", PATTERNS, self.draws["occurrence"]))
        self.spacing_km = range_bounds_km(chord_km(self.position_km, self.position_km))[0]
        count = self.shape.size
        self.uniforms = (np.random.default_rng([request.seed, 2]).permutation(count) + 0.5) / count

        order = np.argsort(self.draws["shape_x"], kind="stable").reshape(WIDTH, -1).T
        ascending = np.ascontiguousarray(_off_zero(self.draws["shape_x"])[order])
        self.unsort = np.argsort(order.ravel())
        # A vaguer prior leaves neighbouring coefficients more strongly correlated, so the chain needs longer.
        sweeps = max(int(np.ceil(2 * min(self.priors.d_variance, 100) ** 0.5)), _FEWEST_SWEEPS // len(order))
        self.chain = Chain(self.size, ascending, self.priors.d_mean, self.priors.d_variance, sweeps, self.stream)
        self.place_bytes += 8 * len(PATTERNS) * count

    def draw_d(self, series: np.ndarray) -> np.ndarray:
        return sample_backgrounds(series, self.background_rows, self.chain, self.splines).take(self.unsort, axis=2)

    def forecast(self, places: Places, thresholds: Thresholds | None) -> ExdfForecast:
        assert thresholds is not None
        excess = np.fmax(places.background - thresholds.background[:, None], 0.0)
        c = self.draw_c(places, excess.compress(self.inside, axis=1) / np.exp(self.levels[1]))
        weights = 1 / (chord_km(places.position_km, self.position_km) ** 2 + self.spacing_km**2)
        probability, fitted = _resample(self.probability, weights, self.uniforms), places.station >= 0
        probability[fitted] = self.probability[places.station[fitted]]
        pattern = lag_patterns(self.request.days, excess > 0).take(self.request.wanted, axis=1)
        threshold = _in_lanes(thresholds.draws.take(np.arange(self.shape.size), axis=1, mode="wrap"))
        mixture = delta_gpd.Mixture(*self.rows, _in_lanes(c), self.shape, _in_lanes(probability), pattern, threshold)
        return ExdfForecast(mixture, thresholds.median, self.request.draws)
