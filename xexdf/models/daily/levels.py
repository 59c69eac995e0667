"""How high a place usually lies within the network, which is all that the stations can say of a day without them."""

import numpy as np

from xexdf.models.daily.network import Network
from xexdf.stats.kriging import LocalKriging, Neighbours
from xexdf.stats.vecchia import usual_covariance

PRIOR_DAYS = 10  # a mean over this many days counts half
_NEIGHBOURS = 16
_MOST_A_DAY = 1.0  # in roots: some days in a plume must not pass for a station's usual level


class SiteLevels:
    """Each fitted station's mean departure from the network, in readings and in background, ready to be kriged."""

    def __init__(self, network: Network) -> None:
        self.position_km = network.position_km
        reporting, distance_km = network.reporting, network.distance_km
        shared = reporting & (reporting.sum(axis=1, keepdims=True) > 1)
        levels = []
        for values in (network.observed, network.background):
            departure = np.where(shared, values - network.daily_mean(values), 0.0).clip(-_MOST_A_DAY, _MOST_A_DAY)
            levels.append(departure.sum(axis=0) / (shared.sum(axis=0) + PRIOR_DAYS))
        self._levels = np.column_stack(levels)
        everyone = np.ones((1, len(distance_km)), bool)
        covariance = usual_covariance(distance_km)
        self._kriging = LocalKriging(covariance, distance_km, self._levels[None], everyone, _NEIGHBOURS)

    def at(self, neighbours: Neighbours) -> np.ndarray:
        """The two levels, on (place, 2)."""
        kriged, used = self._kriging.at(neighbours), np.isfinite(neighbours.distance_km)
        # Departures sum to zero, so without this centring the others would give away a held-out station's own.
        centre = np.column_stack([(used * level).sum(axis=1) / used.sum(axis=1) for level in self._levels.T])
        return kriged.fields[:, 0] - kriged.weight * centre
