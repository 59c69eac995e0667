"""The hierarchy at a new place: d from its own background, alpha and beta by kriging, and so c."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from xexdf.models.base import Forecast, Places, Predictor, Request
from xexdf.models.fit import Fit
from xexdf.models.hierarchy.layout import period_rows
from xexdf.models.priors import Priors
from xexdf.prepare.pairs import days_of
from xexdf.stats.geometry import cartesian_km, chord_km
from xexdf.stats.jit import kernel
from xexdf.stats.kriging import krige, nearest
from xexdf.stats.lanes import WIDTH, new_stream

_REMEMBERED = 32  # background series whose d a block keeps, for the finer cells that share them


class HierarchyPredictor(Predictor):
    """Posterior draws run along the last axis of each array, padded to a whole number of lanes.

    All places use the same random numbers, so that differences on a map are not Monte Carlo noise.
    """

    def __init__(self, fit: Fit, request: Request) -> None:
        settings, data = fit.settings, fit.data
        self.request, self.size, self.levels = request, settings["basis_size"], settings["levels"]
        self.priors = Priors(**settings["priors"])
        fitted = days_of(data)
        self.inside = (request.days >= fitted[0]) & (request.days <= fitted[-1])
        self.background_rows = period_rows(request.days[self.inside], fitted, self.size)
        self.rows = period_rows(request.days[request.wanted], fitted, self.size)

        self.position_km = cartesian_km(data["longitude"], data["latitude"])
        self.ranges_km = settings["range_km"], settings["beta_range_km"]
        distance = chord_km(self.position_km, self.position_km)
        self.correlations = [np.exp(-distance / km) for km in self.ranges_km]

        rng = np.random.default_rng([request.seed, 1])
        count = -(-request.draws // WIDTH) * WIDTH
        posterior = fit.posterior.drop_vars("d")
        available = posterior.sizes["chain"] * posterior.sizes["draw"]
        chosen = rng.permutation(np.linspace(0, available, count, endpoint=False).astype(int))
        self.draws = {
            str(name): np.ascontiguousarray(
                np.moveaxis(values.values.reshape(available, *values.shape[2:])[chosen], 0, -1)
            )
            for name, values in posterior.items()
        }
        self.draws["beta"] -= 1  # kriging wants a field of mean zero
        self.noise = rng.standard_normal((self.size, count))
        self.stream = new_stream(request.seed, range(WIDTH))

    @abstractmethod
    def draw_d(self, background: np.ndarray, threshold: float) -> np.ndarray:
        """Draws of d on (basis, draw), measured from its level, given one background series on the fitted period."""

    @abstractmethod
    def forecast(self, places: Places, place: int, c: np.ndarray, station: int, distance_km: np.ndarray) -> Forecast:
        """The forecast with coefficients `c` (basis, draw) at one place, which is that `station` unless it is -1."""

    def forecasts(self, places: Places) -> Iterator[Forecast]:
        known: dict[tuple[bytes, float], np.ndarray] = {}
        distances = chord_km(places.position_km, self.position_km)
        for place, distance in enumerate(distances):
            station = -1 if places.station is None else int(places.station[place])
            if station >= 0:
                c = self.draws["c"][station].astype(float)
            else:
                series, threshold = places.background[place, self.inside], places.background_threshold[place]
                key = series.tobytes(), threshold
                if key not in known:
                    if len(known) == _REMEMBERED:
                        del known[next(iter(known))]
                    known[key] = self.draw_d(series, threshold)
                c = self._draw_c(distance, known[key])
            yield self.forecast(places, place, c, station, distance)

    def _draw_c(self, distance_km: np.ndarray, d: np.ndarray) -> np.ndarray:
        near = nearest(distance_km)
        (alpha, alpha_left), (beta, beta_left) = (
            krige(self.draws[name].reshape(len(distance_km), -1), correlation, near, distance_km, km)
            for name, correlation, km in zip(("alpha", "beta"), self.correlations, self.ranges_km, strict=True)
        )
        variances = alpha_left * self.draws["variance_alpha"], beta_left * self.draws["variance_beta"]
        fields = alpha.reshape(d.shape), beta.reshape(d.shape), d
        return _link(self.levels[0], *fields, *variances, self.draws["variance_c"], self.noise)


@kernel
def _link(
    level: float,
    alpha: np.ndarray,
    slope: np.ndarray,
    d: np.ndarray,
    variance_alpha: np.ndarray,
    variance_beta: np.ndarray,
    variance_c: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """c on (basis, draw), from the kriged alpha and beta - 1 and the variances that kriging leaves."""
    c = np.empty(d.shape)
    for r in range(d.shape[0]):
        for s in range(d.shape[1]):
            sd = np.sqrt(variance_c[s] + variance_alpha[s] + variance_beta[s] * d[r, s] ** 2)
            c[r, s] = level + alpha[r, s] + (1 + slope[r, s]) * d[r, s] + sd * noise[r, s]
    return c
