"""What the two Gaussian baselines share: a value is a function of normal noise, and days are independent."""

from abc import abstractmethod

import numpy as np

from xexdf.models.base import Extremes, Request, ValueForecast
from xexdf.stats.noise import Noise


class GaussianForecast(ValueForecast):
    noise: Noise
    request: Request

    @abstractmethod
    def values(self, day: int, noise: np.ndarray) -> np.ndarray:
        """One day's draws on (place, draw), from `noise` that broadcasts to that."""

    def _normals(self) -> np.ndarray:
        """On (day, place or 1, draw)."""
        return self.noise.normal(self.request.days[self.request.wanted], self.request.draws).swapaxes(0, 1)

    def draw(self) -> np.ndarray:
        return np.transpose([self.values(day, of_day) for day, of_day in enumerate(self._normals())])

    def extreme_excesses(self, threshold: np.ndarray, present: np.ndarray) -> Extremes:
        noise = self._normals()
        smallest, largest = np.full((len(present), noise.shape[2]), np.inf), np.zeros((len(present), noise.shape[2]))
        for day, of_day in enumerate(noise):
            excess = self.values(day, of_day) - np.where(present[:, day], threshold, np.inf)[:, None]
            np.fmax(largest, excess, out=largest)
            np.minimum(smallest, np.where(excess > 0, excess, np.inf), out=smallest)
        return smallest, largest
