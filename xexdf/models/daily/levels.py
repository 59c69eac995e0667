"""How high a place usually lies within the network, which is all that the stations can lend to a day without them."""

import numpy as np

from xexdf.models.daily.network import Network
from xexdf.stats.local_kriging import LocalKriging, nearest_first
from xexdf.stats.vecchia import usual_covariance

DAYS_TO_TRUST_A_MEAN = 10  # a mean over this many days counts half
_NEIGHBOURS = 16
_MOST_A_DAY = 1.0  # in roots: some days in a plume must not pass for a station's usual level
_ONE_DAY = np.zeros(1, np.int64)


class SiteLevels:
    """Each fitted station's mean departure from the network, in readings and in background, ready to be kriged."""

    def __init__(self, network: Network) -> None:
        self.position_km = network.position_km
        reporting, distance_km = network.reporting, network.distance_km
        shared = reporting & (reporting.sum(axis=1, keepdims=True) > 1)
        levels = []
        for values in (network.observed, network.background):
            departure = np.where(shared, values - network.daily_mean(values), 0.0).clip(-_MOST_A_DAY, _MOST_A_DAY)
            levels.append(departure.sum(axis=0) / (shared.sum(axis=0) + DAYS_TO_TRUST_A_MEAN))
        self._levels = np.column_stack(levels)
        everyone = np.ones((1, len(distance_km)), bool)
        covariance = usual_covariance(distance_km)
        self._kriging = LocalKriging(covariance, distance_km, self._levels[None], everyone, _NEIGHBOURS)

    def at(self, distance_km: np.ndarray, without: int = -1) -> np.ndarray:
        """The two levels at a place `distance_km` from each station."""
        lenders = nearest_first(distance_km, without)
        kriged = self._kriging.at(distance_km, lenders, _ONE_DAY)
        # Departures sum to zero, so without this centring the others would give away a held-out station's own.
        return kriged.fields[:, 0] - kriged.weight[0] * self._levels[lenders].mean(axis=0)
