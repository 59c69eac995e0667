"""What the two Gaussian baselines share: a value is a function of normal noise, and days are independent."""

from abc import abstractmethod

import numpy as np

from xexdf.models.base import Extremes, ValueForecast


class GaussianForecast(ValueForecast):
    @abstractmethod
    def noise(self, rng: np.random.Generator) -> np.ndarray:
        """Standard normals for one place, on (day, draw)."""

    @abstractmethod
    def values(self, day: int, noise: np.ndarray) -> np.ndarray:
        """One day's draws on (place, draw), from `noise` that broadcasts to that."""

    def draw(self, rngs: list[np.random.Generator]) -> np.ndarray:
        noise = np.stack([self.noise(rng) for rng in rngs], axis=1)
        return np.transpose([self.values(day, of_day) for day, of_day in enumerate(noise)])

    def extreme_excesses(self, rng: np.random.Generator, threshold: np.ndarray, present: np.ndarray) -> Extremes:
        noise = self.noise(rng)
        smallest, largest = np.full((len(present), noise.shape[1]), np.inf), np.zeros((len(present), noise.shape[1]))
        for day, of_day in enumerate(noise):
            excess = self.values(day, of_day) - np.where(present[:, day], threshold, np.inf)[:, None]
            np.fmax(largest, excess, out=largest)
            np.minimum(smallest, np.where(excess > 0, excess, np.inf), out=smallest)
        return smallest, largest
